"""Replicates against single refits with the same weights, and intervals against their definitions."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.bootstrap import contents_of
from sccsjax.cli import run
from sccsjax.engine.placement import resources
from sccsjax.engine.solvers import newton
from sccsjax.engine.sums import shards
from sccsjax.inference.bootstrap import _acceleration
from sccsjax.inference.resampling import resampled_weights

VACCINE = sccs.Exposure("vaccine", start="dose", windows=[(0, 7), (8, 28)])
AGE = sccs.Groups([457, 548, 639])
FRAME = demo.data()
PAIRS = FRAME.assign(case=FRAME.case // 2, dose=FRAME.dose.groupby(FRAME.case // 2).transform("first"))
ROWS = pd.DataFrame({"case": np.arange(400) // 8, "x": np.random.default_rng(0).normal(size=400)})
ROWS["y"] = (np.arange(400) % 8 < 3).astype(int)


def series(frame):
    return sccs.CaseSeries(frame, weight="w")


def strata(frame):
    return sccs.Strata(frame, stratum="case", outcome="y", weight="w")


MODELS = {
    "standard": (FRAME, lambda f: sccs.standard(series(f), VACCINE, age=AGE)),
    "semiparametric": (FRAME, lambda f: sccs.semiparametric(series(f), VACCINE)),
    "exposure": (FRAME, lambda f: sccs.event_dependent_exposure(series(f), VACCINE, age=AGE)),
    "dependence": (PAIRS, lambda f: sccs.diagonal_dependence(series(f), VACCINE, delta=30)),
    "poisson": (ROWS, lambda f: sccs.conditional_poisson(strata(f), "x")),
    "logit": (ROWS, lambda f: sccs.conditional_logit(strata(f), "x")),
}


def refit(frame, fitter, weights):
    return fitter(frame.assign(w=weights.astype(int)[pd.factorize(frame.case, sort=True)[0]])).estimates.to_numpy()


@pytest.mark.parametrize("name", MODELS)
def test_each_replicate_is_the_converged_refit(name):
    frame, fitter = MODELS[name]
    result = fitter(frame.assign(w=1)).bootstrap(5, seed=3)
    weights = resampled_weights(np.ones(frame.case.nunique()), 3, range(5))
    for replicate in (0, 4):
        assert result.estimates[replicate] == approx(refit(frame, fitter, weights[replicate]), abs=1e-6)


def test_large_studies_iterate_to_the_refit_whatever_the_blocks_and_cores(monkeypatch):
    frame, fitter = MODELS["standard"]
    fit = fitter(frame.assign(w=20))
    estimates = fit.bootstrap(70, seed=1).estimates
    weights = resampled_weights(np.full(500, 20.0), 1, range(69, 70))[0]
    assert weights.sum() == 10_000
    assert estimates[69] == approx(refit(frame, fitter, weights), abs=1e-6)
    monkeypatch.setattr(resources, "cores", lambda: 5)
    monkeypatch.setattr(shards, "_WORTH_A_THREAD", 1)
    assert fitter(frame.assign(w=20)).bootstrap(70, seed=1, block_size=24).estimates == approx(estimates, abs=1e-9)
    assert not np.allclose(fit.bootstrap(70, seed=2).estimates, estimates, atol=1e-3)


def one_window(inside, outside):
    """Ten days at risk of 100: the estimate is a binomial log odds plus log 9."""
    frame = pd.DataFrame({"start": 1, "end": 100, "dose": 1, "event": [5] * inside + [50] * outside})
    exposure = sccs.Exposure("v", start="dose", windows=[(0, 9)])
    return sccs.standard(sccs.CaseSeries(frame.rename_axis("case").reset_index()), exposure)


def test_intervals_follow_their_definitions():
    fit = one_window(20, 40)
    result, estimate, z = fit.bootstrap(999, seed=5), np.log(4.5), norm.ppf([0.025, 0.975])
    inside = resampled_weights(np.ones(60), 5, range(999))[:, :20].sum(1)
    values = np.log(9 * inside / (60 - inside))
    assert result.estimates[:, 0] == approx(values, abs=1e-6)
    bias = norm.ppf((inside < 20).mean() + (inside == 20).mean() / 2)
    acceleration = (1 - 2 / 3) / (6 * np.sqrt(60 * 2 / 9))
    expected = {
        "percentile": np.quantile(values, [0.025, 0.975]),
        "normal": estimate + z * values.std(ddof=1),
        "bias_corrected": np.quantile(values, norm.cdf(2 * bias + z)),
        "bca": np.quantile(values, norm.cdf(bias + (bias + z) / (1 - acceleration * (bias + z)))),
    }
    for interval, bounds in expected.items():
        assert result.table(interval=interval).loc[0, ["lower", "upper"]].tolist() == approx(np.exp(bounds), rel=1e-5)
    assert _acceleration(contents_of(result)[0].solved) == approx([acceleration])


def test_infinite_replicates_are_counted_and_kept():
    with pytest.warns(sccs.SccsWarning, match="infinite"):
        result = one_window(1, 59).bootstrap(200, seed=0)
    empty = resampled_weights(np.ones(60), 0, range(200))[:, 0] == 0
    assert np.array_equal(result.estimates[:, 0] == -np.inf, empty)
    row = result.table().iloc[0]
    assert (row.infinite, row.missing, row.std_error) == (empty.sum(), 0, np.inf)


def test_infinite_replicates_take_their_place_among_the_quantiles():
    with pytest.warns(sccs.SccsWarning, match="infinite"):
        result = one_window(4, 56).bootstrap(400, seed=0)
    assert result.table(0.999).lower[0] == 0 < result.table(0.8).lower[0]


def test_failed_replicates_are_counted(monkeypatch):
    fit = one_window(20, 40)
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(sccs.SccsWarning, match="failed to converge"):
        result = fit.bootstrap(50, seed=0)
    assert result.failed.sum() == result.table().missing[0] == np.isnan(result.estimates).sum() > 30


def test_too_many_replicates_are_refused():
    with pytest.raises(sccs.InputError, match="replicates"):
        one_window(20, 40).bootstrap(10**9)


def test_command(capsys):
    assert run(["demo", "--json", "--bootstrap", "200", "--seed", "4", "--bootstrap-interval", "bca"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["bootstrap"]["terms"][0]["std_error"] == approx(found["terms"][0]["std_error"], rel=0.2)
