"""Firth's penalty against its closed form, SciPy, and a known truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

import sccsjax as sccs
from sccsjax import simulate
from sccsjax.inference.resampling import resampled_weights

WINDOW = sccs.Exposure("v", start="dose", windows=[(0, 9)])
STUDY = {"method": "standard", "exposure": [{"name": "v", "start": "dose", "windows": [[0, 9]]}]}
DROP = stats.chi2.ppf(0.95, 1) / 2


def shared_window(inside, outside):
    """Everybody is at risk on 10 days of 100."""
    events = [45] * inside + [5] * outside
    return pd.DataFrame({"case": range(len(events)), "start": 1, "end": 100, "event": events, "dose": 41})


def closed_form(inside, outside, share=0.1):
    return np.log((inside + 0.5) / (outside + 0.5)) - special.logit(share)


@pytest.mark.parametrize(("inside", "outside"), [(0, 20), (3, 17), (6, 0), (1, 0), (0, 5000)])
def test_one_shared_window_adds_a_half_to_each_count(inside, outside):
    row = sccs.standard(sccs.CaseSeries(shared_window(inside, outside)), WINDOW, firth=True).table().iloc[0]
    assert row.status == "ok"
    assert row.estimate == approx(closed_form(inside, outside), abs=1e-6)
    assert row.std_error**2 == approx(1 / (inside + 0.5) + 1 / (outside + 0.5), rel=1e-4)

    def penalised(beta):
        return (inside + 0.5) * beta - (inside + outside + 1) * np.log(0.1 * np.exp(beta) + 0.9)

    assert penalised(row.estimate) - penalised(np.log([row.lower, row.upper])) == approx([DROP] * 2, abs=1e-4)
    assert row.p_value == approx(stats.chi2.sf(2 * (penalised(row.estimate) - penalised(0)), 1), rel=1e-4)


def test_scri_and_the_study_file():
    exposure = STUDY["exposure"][0] | {"control": [[-40, -11]]}
    fit = sccs.fit_study({"method": "scri", "exposure": [exposure], "model": {"firth": True}}, shared_window(0, 8))
    assert fit.estimates.iloc[0] == approx(closed_form(0, 8, 0.25), abs=1e-6)
    assert "Firth" in repr(fit)


def scipy_solution(choices, observed):
    """`choices` has each stratum's possible sufficient statistics. Returns the maximum and the function."""

    def penalised(beta):
        chance = special.softmax(choices @ beta, axis=1)
        spread = choices - np.einsum("sc,sct->st", chance, choices)[:, None]
        information = np.einsum("sc,sct,scu->tu", chance, spread, spread)
        return observed @ beta - special.logsumexp(choices @ beta, axis=1).sum() + np.linalg.slogdet(information)[1] / 2

    return optimize.minimize(lambda beta: -penalised(beta), np.zeros(len(observed)), tol=1e-9).x, penalised


def test_windows_and_age_groups_equal_scipy():
    rng, days = np.random.default_rng(3), np.arange(1, 101)
    dose = rng.integers(20, 70, 15)
    event = np.where(np.arange(15) < 4, dose + 1, rng.integers(1, 20, 15))
    lag = days - dose[:, None]
    rows = np.stack([(lag >= 0) & (lag <= 6), (lag >= 7) & (lag <= 20), days + 0 * lag >= 40], -1).astype(float)
    expected, penalised = scipy_solution(rows, rows[np.arange(15), event - 1].sum(0))

    series = sccs.CaseSeries(pd.DataFrame({"case": range(15), "start": 1, "end": 100, "event": event, "dose": dose}))
    exposure = sccs.Exposure("v", start="dose", windows=[(0, 6), (7, 20)])
    fit = sccs.standard(series, exposure, age=sccs.Groups([40]), firth=True)
    assert fit.estimates.to_numpy() == approx(expected, abs=1e-5)
    assert fit.log_likelihood == approx(penalised(expected), abs=1e-7)

    def profile(value):
        return -optimize.minimize(lambda rest: -penalised(np.insert(rest, 1, value)), [0, 0]).fun

    for bound in np.log(fit.table().loc[1, ["lower", "upper"]].to_numpy(float)):
        assert penalised(expected) - profile(bound) == approx(DROP, abs=1e-4)
    assert fit.likelihood_ratio_test(1).statistic == approx(2 * (penalised(expected) - profile(0)), abs=1e-5)


@pytest.mark.parametrize(("method", "ones"), [(sccs.conditional_poisson, 1), (sccs.conditional_logit, 2)])
def test_separated_strata_equal_scipy(method, ones):
    x = np.sort(np.random.default_rng(1).normal(size=(8, 4)), axis=1) * 30
    frame = pd.DataFrame({"s": np.repeat(range(8), 4), "x": x.ravel(), "y": np.tile(np.arange(4) >= 4 - ones, 8) * 1})
    fit = method(sccs.Strata(frame, stratum="s", outcome="y"), "x", firth=True)
    choices = x[:, list(itertools.combinations(range(4), ones))].sum(-1)[..., None]
    assert fit.estimates.to_numpy() == approx(scipy_solution(choices, choices[:, -1].sum(0))[0], rel=1e-4)


@pytest.mark.filterwarnings("ignore:No case is exposed to 'late'")
def test_terms_that_are_not_estimable_stay_so():
    twin, late = (sccs.Exposure(name, start="dose", windows=[w]) for name, w in [("twin", (0, 9)), ("late", (90, 99))])
    other = sccs.Exposure("other", start="dose", windows=[(10, 19)])
    series = sccs.CaseSeries(shared_window(3, 17))
    table = sccs.standard(series, WINDOW, twin, late, other, firth=True).table()
    assert table.status.str.startswith("not estimable").tolist() == [True, True, True, False]
    assert table.ratio[3] == approx(0.5 / 17.5 * 8, rel=1e-6)


def test_other_fits_are_not_compared():
    series = sccs.CaseSeries(shared_window(3, 17))
    penalised, plain = sccs.standard(series, WINDOW, firth=True), sccs.standard(series, WINDOW).hold({0: 0})
    for ask in (lambda: penalised.likelihood_ratio_test(plain), lambda: plain.likelihood_ratio_test(penalised)):
        with pytest.raises(sccs.NotApplicableError, match="Firth"):
            ask()
    with pytest.raises(sccs.NotApplicableError, match="no AIC"):
        _ = penalised.aic
    with pytest.raises(sccs.InputError, match="true or false"):
        sccs.standard(series, WINDOW, firth="no")


def test_bootstrap_replicates_have_the_closed_form():
    result = sccs.standard(sccs.CaseSeries(shared_window(1, 19)), WINDOW, firth=True).bootstrap(50, seed=2)
    inside = resampled_weights(np.ones(20), 2, range(50))[:, 0].astype(float)
    assert (inside == 0).any()
    assert result.estimates[:, 0] == approx(closed_form(inside, 20 - inside), abs=1e-6)


def test_simulated_sparse_studies_have_little_bias_and_nominal_coverage():
    people = pd.DataFrame({"case": range(20), "start": 1, "end": 100, "event": np.nan, "dose": range(1, 81, 4)})
    scenario = simulate.Cases(sccs.CaseSeries(people), WINDOW, ratios={"v": 2})
    study = STUDY | {"model": {"firth": True}}
    summary = simulate.study(scenario, {"firth": study}, 256, seed=1, progress=False).table().iloc[0]
    assert abs(summary.bias) < 0.1

    inside = np.random.default_rng(1).binomial(20, 2 / 11, 2000)
    tables = {k: sccs.fit_study(study, shared_window(k, 20 - k)).table().iloc[0] for k in set(inside.tolist())}
    assert 0.93 < np.mean([tables[k].lower < 2 < tables[k].upper for k in inside]) < 0.98
