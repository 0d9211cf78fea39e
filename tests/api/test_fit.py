"""Intervals, contrasts and tests against the reference and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import chi2, norm

import sccsjax as sccs
from tests.reference import expand
from tests.studies import AGE, VACCINE, fit_cases, simulate

CASES = simulate(20, 30, heaviest=2)
DAYS = expand(CASES, [VACCINE], age=AGE)
THETA = DAYS.fit()
COVARIANCE = {"wald": np.linalg.inv(DAYS.information(THETA)), "sandwich": DAYS.sandwich(THETA)}


@pytest.fixture(scope="module")
def fit():
    return fit_cases(CASES, [VACCINE], age=AGE)


@pytest.mark.parametrize("variance", COVARIANCE)
def test_table(fit, variance):
    table, error = fit.table(0.9, variance), np.sqrt(np.diag(COVARIANCE[variance]))
    assert_allclose(fit.covariance(variance), COVARIANCE[variance], rtol=1e-4)
    assert_allclose(np.log(table[["lower", "upper"]]).T, norm.interval(0.9, THETA, error), atol=1e-5)
    assert_allclose(table["p_value"], 2 * norm.sf(np.abs(THETA / error)), rtol=1e-4)
    assert table["effect"].tolist() == ["v", "v", "age", "age"]
    assert fit.aic == approx(8 - 2 * DAYS.log_likelihood(THETA))


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_profile_intervals(fit, level):
    for j, bounds in enumerate(np.log(fit.table(level, "profile")[["lower", "upper"]].to_numpy())):
        drops = [DAYS.log_likelihood(THETA) - DAYS.log_likelihood(DAYS.fit({j: bound})) for bound in bounds]
        assert drops == approx([chi2.ppf(level, 1) / 2] * 2, abs=1e-4)
        assert bounds[0] < THETA[j] < bounds[1]


def test_profile_and_hold(fit):
    expected = [DAYS.log_likelihood(DAYS.fit({1: value})) for value in (-1, 2)]
    assert fit.profile(1, [-1, 2])["log_likelihood"].tolist() == approx(expected, abs=1e-6)
    held = fit.hold({"days 7 to 20": 2})
    assert_allclose(held.estimates, DAYS.fit({1: 2}), atol=1e-6)
    assert held.n_parameters == 3


@pytest.mark.parametrize("variance", COVARIANCE)
def test_contrast(fit, variance):
    weights = np.array([1, -1, 0, 0])
    expected = weights @ THETA, np.sqrt(weights @ COVARIANCE[variance] @ weights)
    for given in (weights.tolist(), {"days 0 to 6": 1, "v: days 7 to 20": -1}, {0: 1, 1: -1}):
        assert tuple(fit.contrast(given, variance=variance)[["estimate", "std_error"]]) == approx(expected, rel=1e-4)


@pytest.mark.parametrize("variance", COVARIANCE)
def test_wald_test(fit, variance):
    statistic = THETA[2:] @ np.linalg.solve(COVARIANCE[variance][2:, 2:], THETA[2:])
    for hypothesis in ("age", [2, 3], [2, 3, {2: 1, 3: -1}]):
        assert fit.wald_test(hypothesis, variance) == approx((statistic, 2, chi2.sf(statistic, 2)), rel=1e-4)


def test_likelihood_ratio_test(fit):
    statistic = 2 * (DAYS.log_likelihood(THETA) - DAYS.log_likelihood(DAYS.fit({2: 0, 3: 0})))
    smaller = fit_cases(CASES, [VACCINE])
    for larger, other in ((fit, "age"), (fit, smaller), (smaller, fit)):
        assert larger.likelihood_ratio_test(other) == approx((statistic, 2, chi2.sf(statistic, 2)), rel=1e-5)


def test_fits_that_cannot_be_compared(fit):
    with pytest.raises(sccs.NotApplicableError, match="same data"):
        fit.likelihood_ratio_test(fit_cases(CASES[1:], [VACCINE]))
    with pytest.raises(sccs.NotApplicableError, match="nested"):
        fit.likelihood_ratio_test(fit_cases(CASES, [replace(VACCINE, windows=[(0, 3), (4, 9)])], age=AGE))


def test_results_cannot_be_changed_from_outside(fit):
    before = fit.table().copy(deep=True)
    for result in (fit.table(), fit.covariance(), fit.covariance("sandwich")):
        result.iloc[:, 2:-1] = 0.0
    estimates = fit.estimates
    estimates.iloc[:] = 0.0
    assert fit.table().equals(before)
    assert_allclose(fit.covariance("sandwich"), COVARIANCE["sandwich"], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.table(95), "level"),
        (lambda fit: fit.table(interval="profil"), "profile"),
        (lambda fit: fit.contrast({"v: days 0 to 7": 1}), "days 0 to 6"),
        (lambda fit: fit.contrast([1, -1]), "4 weights"),
        (lambda fit: fit.profile("age"), "2 terms"),
        (lambda fit: fit.hold({0: np.inf}), "finite"),
        (lambda fit: fit.log_likelihood_function()(np.zeros(3)), "4 parameters"),
    ],
)
def test_bad_arguments(fit, call, words):
    with pytest.raises(sccs.InputError, match=words):
        call(fit)
