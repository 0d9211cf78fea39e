"""Penalties, interactions and covariates against SciPy on day-by-day sums."""

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import logsumexp

import sccsjax as sccs
from sccsjax.inference.resampling import resampled_weights
from sccsjax.packing import patterns

DAYS, DRUGS = np.arange(1, 121), 12
TRUTH = np.r_[np.log(2), 1.2, np.zeros(DRUGS - 2)]
AGE = sccs.Groups([60])


def draw(seed, count=300):
    """Drug 0 is of interest. Drug 1, a strong cause, often comes with it."""
    rng = np.random.default_rng(seed)
    start, used = (
        rng.integers(1, 100, (count, DRUGS)),
        rng.random((count, DRUGS)) < np.r_[0.8, 0.6, [0.2] * (DRUGS - 2)],
    )
    start[:, 1] = np.where(rng.random(count) < 0.6, start[:, 0] + 5, start[:, 1])
    on = used[:, None] & (start[:, None] <= DAYS[:, None]) & (DAYS[:, None] < start[:, None] + 20)
    event = DAYS[(on @ TRUTH + rng.gumbel(size=on.shape[:2])).argmax(1)]
    case, drug = np.nonzero(used)
    eras = pd.DataFrame({"case": case, "drug": drug, "from": start[used], "to": start[used] + 19})
    covariates = np.concatenate([on, np.broadcast_to((DAYS >= 60)[:, None], (count, 120, 1))], 2) * 1.0
    return pd.DataFrame({"case": range(count), "start": 1, "end": 120, "event": event}), eras, covariates


def fit_drugs(cases, eras, penalty, **settings):
    drugs = sccs.Exposure(
        "drugs", start="from", end="to", windows=[(0, "end")], by="drug", overlap="multiply", penalty=penalty
    )
    return sccs.standard(sccs.CaseSeries(cases, exposures=eras, **settings), drugs, age=AGE)


def plain(cases, covariates, lasso=0.0, ridge=0.0):
    """Each term is a positive part less a negative part, which makes the lasso smooth."""
    terms = covariates.shape[2]
    at_event, penalised = covariates[cases.index, cases.event - 1].sum(0), np.r_[0, np.ones(terms - 2), 0]

    def loss(parts):
        theta = parts[:terms] - parts[terms:]
        log_total = logsumexp(covariates @ theta, 1)
        slope = np.einsum("cd,cdt->t", np.exp(covariates @ theta - log_total[:, None]), covariates) - at_event
        slope, weight = slope + ridge * penalised * theta, lasso * np.tile(penalised, 2)
        value = log_total.sum() - at_event @ theta + ridge * penalised @ theta**2 / 2 + weight @ parts
        return value, np.r_[slope, -slope] + weight

    options = {"ftol": 1e-15, "gtol": 1e-9}
    parts = minimize(loss, np.zeros(2 * terms), jac=True, bounds=[(0, None)] * 2 * terms, options=options).x
    return parts[:terms] - parts[terms:]


@pytest.fixture
def sparse(monkeypatch):
    monkeypatch.setattr(patterns, "_LARGEST_DENSE", 0)


@pytest.mark.parametrize("kind", ["lasso", "ridge"])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_penalised_fits_equal_scipy(kind, storage, request):
    if storage == "sparse":
        request.getfixturevalue("sparse")
    cases, eras, covariates = draw(0)
    table = fit_drugs(cases, eras, sccs.Penalty(kind, strength=2, exempt=[0])).table()
    expected = plain(cases, covariates, **{kind: 2})
    assert table.estimate.to_numpy() == approx(expected, abs=1e-5)
    assert table.status.str.startswith("set to 0").tolist() == (expected == 0).tolist()
    assert table.std_error[1:DRUGS].isna().all() == (kind == "lasso")


@pytest.mark.parametrize("fractional", [False, True])
def test_sparse_information_equals_automatic_differentiation(sparse, fractional):
    cases, eras, _ = draw(0)
    fit = fit_drugs(cases.assign(start=0), eras, None, fractional=fractional)
    with jax.enable_x64():
        hessian = np.asarray(jax.jit(jax.hessian(fit.log_likelihood_function()))(fit.estimates.to_numpy()))
    assert fit.covariance().to_numpy() == approx(np.linalg.inv(-hessian), abs=1e-6)


def test_a_lasso_replicate_is_the_refit(sparse):
    (cases, eras, _), penalty = draw(0), sccs.Penalty("lasso", strength=2, exempt=[0])
    replicates = fit_drugs(cases, eras, penalty).bootstrap(3, seed=1).estimates
    weighted = cases.assign(w=resampled_weights(np.ones(300), 1, range(2, 3))[0].astype(int))
    assert replicates[2] == approx(fit_drugs(weighted, eras, penalty, weight="w").estimates.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("kind", ["lasso", "ridge"])
def test_cross_validation_removes_confounding_with_about_nominal_coverage(kind):
    errors = []
    for seed in range(20):
        fit = fit_drugs(*draw(seed, 600)[:2], sccs.Penalty(kind, exempt=[0]))
        errors.append((fit.estimates.iloc[0] - TRUTH[0]) / fit.table().std_error[0])
    assert np.mean(np.abs(errors) < 1.96) >= 0.8
    assert abs(np.mean(errors)) < 1
    assert 0.1 < fit.penalties.strength[0] < 30


def test_interactions_and_a_time_varying_covariate():
    cases, eras, covariates = draw(1)
    tables = {name: eras[eras.drug == k] for k, name in enumerate("ab")}
    readings = np.random.default_rng(0).normal(130, 15, (300, 3)).round(1)
    tables["pressure"] = pd.DataFrame(
        {"case": np.repeat(range(300), 3), "from": [1, 41, 81] * 300, "mm": readings.ravel()}
    )
    exposures = [sccs.Exposure(name, start="from", end="to", windows=[(0, "end")]) for name in "ab"]
    pressure = sccs.Exposure("pressure", start="from", windows=[(0, "end")], value="mm")
    fit = sccs.standard(sccs.CaseSeries(cases, exposures=tables), *exposures, pressure, interactions=[("a", "b")])
    a, b = covariates[..., 0], covariates[..., 1]
    expected = plain(cases, np.stack([a, b, readings.repeat(40, 1) / 100, a * b], 2)) / [1, 1, 100, 1]
    assert fit.estimates.to_numpy() == approx(expected, abs=1e-5)
    assert fit.table().iloc[3][["effect", "time_at_risk"]].tolist() == ["a x b", (a * b).sum()]


def test_an_unknown_exempt_level_is_refused():
    with pytest.raises(sccs.InputError, match="'99' to exempt"):
        fit_drugs(*draw(0)[:2], sccs.Penalty("lasso", exempt=[99]))
