"""The bivariate and conditional models of dependence, against sums over pairs of days."""

import itertools
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import chi2

import sccsjax as sccs
from sccsjax import limits
from sccsjax.api.fit import analysis_of
from tests.engine.test_invariance import compilations
from tests.reference import Case, Days, expand
from tests.studies import AGE, VACCINE, exposure, fit_cases, frames, simulate

CASES = simulate(3, 40, doses=1, spells=2, heaviest=3)
DELTA = 10
SHAPES = {"step": lambda gap: 1.0 * (gap <= DELTA), "gaussian": lambda gap: np.exp(-((gap / DELTA) ** 2) / 2)}


def fit(cases=CASES, method=sccs.diagonal_dependence, age=AGE, **settings):
    series = sccs.CaseSeries(**frames(cases), weight="weight")
    return method(series, exposure(VACCINE), age=sccs.Groups(**age), **{"delta": DELTA} | settings)


def days_of(case):
    return np.concatenate([np.arange(first, last + 1) for first, last in case.spells])


@cache
def expanded():
    return expand(CASES, [VACCINE], age=AGE)


def equation_10(point, kernel):
    """Weighted likelihoods of single events and of pairs, plus J. The package uses equation 13."""
    beta, theta, shape = point[:-1], point[-1], SHAPES[kernel]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    u, gaps = (nodes + 1) / 2, np.arange(130)[:, None]
    between_days = sum(np.exp(theta * shape(np.abs(gaps + side * u))) for side in (-1, 1)) @ (weights / 2 * (1 - u))
    if kernel == "gaussian":
        between_days = np.exp(theta * shape(gaps[:, 0])) * (gaps[:, 0] > 0)
    total = 0
    for case, x, y in zip(CASES, expanded().x, expanded().y, strict=True):
        days, rate, events, k = days_of(case), np.exp(x @ beta), np.flatnonzero(y), y.sum()
        value = np.log(rate[events] / rate.sum()).sum()
        if k > 1:
            r, s = np.array(list(itertools.combinations(events, 2))).T
            log_h = theta * shape(days[s] - days[r])
            pairs = np.log(rate[r] * rate[s] / (rate @ between_days[np.abs(days[:, None] - days)] @ rate)) + log_h
            value = (k - 2) / k * value + pairs.mean() + np.log(np.exp(log_h).mean()) - log_h.mean()
        total += case.weight * value
    return total


@pytest.mark.parametrize("kernel", SHAPES)
def test_the_maximum_of_equation_10(kernel):
    assert {len(case.events) for case in CASES} == {1, 2, 3, 4}
    assert max(len(case.spells) for case in CASES) == 2
    found = fit(kernel=kernel)
    point, information = found.estimates.to_numpy(), np.linalg.inv(found.covariance())
    top = equation_10(point, kernel)
    assert found.log_likelihood == approx(top, abs=1e-6)
    for step in 1e-3 * np.random.default_rng(0).normal(size=(15, 5)):
        up, down = equation_10(point + step, kernel), equation_10(point - step, kernel)
        assert up - down == approx(0, abs=1e-6)
        assert 2 * top - up - down == approx(step @ information @ step, rel=1e-4)


def test_structured_derivatives_are_those_of_plain_differentiation():
    found, point = fit(), np.array([0.4, -0.7, 0.2, 0.9, 1.3])
    structured, function = analysis_of(found).model.objective.derivatives(point), found.log_likelihood_function()
    with jax.enable_x64():
        assert_allclose(structured.information, -jax.jit(jax.hessian(function))(point), rtol=1e-9, atol=1e-9)
    slopes = [(equation_10(point + h, "step") - equation_10(point - h, "step")) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert_allclose(structured.score, slopes, atol=1e-5)
    assert_allclose(analysis_of(found).model.objective.score(point), slopes, atol=1e-5)


def test_a_sum_over_distinct_days_is_not_compared_with_the_standard_model():
    with pytest.raises(sccs.NotApplicableError, match="kind of likelihood"):
        fit(kernel="gaussian").likelihood_ratio_test(fit_cases(CASES, [VACCINE], age=AGE))


def test_theta_held_at_zero_is_the_standard_model():
    held, free, standard = fit(theta=0), fit(), fit_cases(CASES, [VACCINE], age=AGE)
    columns = ["estimate", "std_error", "events", "time_at_risk"]
    assert_allclose(held.table()[columns][:4], standard.table()[columns], atol=1e-7)
    assert held.table()["status"][4] == "held fixed"
    assert held.log_likelihood == approx(standard.log_likelihood, abs=1e-8)
    for test in (free.likelihood_ratio_test("dependence"), free.likelihood_ratio_test(standard)):
        assert (test.statistic, test.df) == (approx(2 * (free.log_likelihood - standard.log_likelihood), abs=1e-7), 1)


def test_profile_interval_for_theta():
    found = fit()
    for bound in np.log(found.table(interval="profile").loc[4, ["lower", "upper"]].to_numpy(float)):
        best = minimize(lambda beta, at: -equation_10(np.r_[beta, at], "step"), found.estimates[:4], (bound,), tol=1e-3)
        assert 2 * (found.log_likelihood + best.fun) == approx(chi2.ppf(0.95, 1), abs=1e-3)
        assert found.profile("dependence", [bound])["log_likelihood"][0] == approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("kernel", SHAPES)
def test_a_sweep_compiles_nothing(kernel):
    found = fit(kernel=kernel)
    with compilations() as seen:
        table = found.sweep(delta=[4, DELTA, 33])
    assert not seen
    assert table["log_likelihood"].nunique() == 3
    assert_allclose(table["estimate"][table["delta"] == DELTA], found.estimates)


def test_fractional_times_are_days_on_another_scale():
    frame = frames(CASES)["data"]
    frame[["start", "v"]] -= 1
    frame[["start", "end", "event", "v"]] /= 100
    series = sccs.CaseSeries(frame, weight="weight", fractional=True)
    vaccine = sccs.Exposure("v", start="v", windows=[(0, 0.07), (0.07, 0.21)])
    found, days = sccs.diagonal_dependence(series, vaccine, age=sccs.Groups([0.39, 0.74]), delta=DELTA / 100), fit()
    assert_allclose(found.table()[["estimate", "std_error"]], days.table()[["estimate", "std_error"]], atol=1e-6)
    assert found.log_likelihood == approx(days.log_likelihood + days.n_events * np.log(100))
    with pytest.raises(sccs.InputError, match="needs whole days"):
        sccs.conditional_dependence(series, vaccine, delta=0.1, kernel="gaussian")


def pairs_at(gap):
    starts = [days_of(case)[:-gap][7 * k % 30] for k, case in enumerate(CASES) if len(case.spells) == 1]
    whole = [case for case in CASES if len(case.spells) == 1]
    singles = [replace(case, events=case.events[:1]) for case in CASES]
    return singles + [replace(case, events=[day, day + gap]) for case, day in zip(whole, starts, strict=True)]


@pytest.mark.parametrize(("gap", "limit", "bound"), [(DELTA + 1, -np.inf, "upper"), (DELTA, np.inf, "lower")])
def test_no_close_pairs_or_only_close_pairs(gap, limit, bound):
    # The last case is seen for less than delta, so its pair says nothing about theta.
    cases = [*pairs_at(gap), Case([(37, 43)], [38, 42])]
    found = fit(cases)
    table = found.table()
    assert table["estimate"][4] == limit
    assert list(table["status"][:4]) == ["ok"] * 4
    at_bound = fit(cases, theta=np.log(table[bound][4]))
    assert 2 * (found.log_likelihood - at_bound.log_likelihood) == approx(chi2.ppf(0.95, 1), abs=1e-3)


def test_a_band_wider_than_observation_has_no_estimate():
    table = fit(delta=500).table()
    assert table["status"][4].startswith("not estimable")
    assert_allclose(table["estimate"][:4], expanded().fit(), atol=1e-6)


@pytest.mark.parametrize("kernel", SHAPES)
def test_conditional_method_against_equation_11(kernel):
    kept = [case for case in CASES if len(case.events) <= 2]
    whole, x, y = expand(kept, [VACCINE], age={"cuts": [60]}), [], []
    for case, terms, events in zip(kept, whole.x, whole.y, strict=True):
        gap, is_pair = days_of(case) - case.events[0], len(case.events) == 2
        rows = (gap > 0) | (not is_pair)
        x.append(np.c_[terms[:, :2], is_pair * SHAPES[kernel](gap), terms[:, 2]][rows])
        y.append(events[rows])
    days, found = Days(x, y, whole.weight), fit(method=sccs.conditional_dependence, age={"cuts": [60]}, kernel=kernel)
    theta = days.fit()
    assert_allclose(found.estimates, theta, atol=1e-6)
    assert_allclose(found.covariance(), np.linalg.inv(days.information(theta)), atol=1e-6)
    assert found.log_likelihood == approx(days.log_likelihood(theta))
    assert found.n_cases == found.n_events == whole.weight.sum()
    assert "more than two events" in found.attrition.to_string()
    held = fit(method=sccs.conditional_dependence, age={"cuts": [60]}, kernel=kernel, theta=0.5)
    assert_allclose(held.estimates, days.fit({2: 0.5}), atol=1e-6)


def test_conditional_gaussian_kernel_reaches_across_a_gap_in_observation():
    series = sccs.CaseSeries(**frames([Case([(1, 5), (15, 20)], [5, 17])]))
    found = sccs.conditional_dependence(series, delta=DELTA, kernel="gaussian", theta=2)
    rate = np.exp(2 * SHAPES["gaussian"](np.arange(10, 16)))
    assert found.log_likelihood == approx(np.log(rate[2] / rate.sum()))


@pytest.mark.parametrize("method", [sccs.diagonal_dependence, sccs.conditional_dependence])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delta": 0}, "delta"),
        ({"delta": np.nan}, "delta"),
        ({"delta": 2.5}, "whole days"),
        ({"kernel": "box"}, "kernel"),
        ({"theta": np.inf}, "finite number"),
        ({"cases": [replace(case, events=case.events[:1]) for case in CASES]}, "no case has .*two events"),
    ],
)
def test_refusals(method, settings, message):
    with pytest.raises(sccs.InputError, match=message):
        fit(method=method, **settings)


def test_the_conditional_method_needs_a_pair():
    with pytest.raises(sccs.InputError, match="exactly two events"):
        fit([case for case in CASES if len(case.events) > 2], sccs.conditional_dependence)


@pytest.mark.parametrize(("limit", "message"), [(3, "events in one case"), (4, "segments in a case")])
def test_limits(monkeypatch, limit, message):
    monkeypatch.setattr(limits, "PAIR_SIDE", limit)
    with pytest.raises(sccs.InputError, match=message):
        fit()
