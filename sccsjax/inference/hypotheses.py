"""Contrasts of terms, and Wald and likelihood-ratio tests."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sccsjax.errors import InputError, NotApplicableError, warn
from sccsjax.inference.carriers import Support, shortfall, under_lasso
from sccsjax.inference.combinations import echelon, estimable, independent
from sccsjax.inference.nesting import is_nested
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.variances import Variance, chosen_variance, deviance_scale, generalised_covariance, is_sandwich
from sccsjax.inference.wald import ChiSquared, chi_squared, wald_table
from sccsjax.models.strata_model import StrataModel
from sccsjax.settings import finite_numbers, listed

Contrast = Mapping[TermKey, float] | Sequence[float]


def contrast(solved: Solved, weights: Contrast, level: float, variance: Variance) -> pd.Series:
    rows, covariance = _rows(solved, [weights]), generalised_covariance(solved, variance)
    value, std_error = rows @ solved.theta, np.sqrt(np.abs(rows @ covariance @ rows.T))[0]
    reason = _shrunk(solved, rows)
    if not reason and rows.any() and not rows[:, ~solved.estimates.held].any():
        reason = "its terms are held fixed"
    if not reason and is_sandwich(solved, variance) and (support := solved.carriers.contrasts(rows)[0]):
        reason = f"there are {shortfall(support, 'sandwich')}"
    if reason:
        warn(f"This contrast has no interval: {reason}.")
    return wald_table(value, std_error * (np.nan if reason else 1), level).iloc[0].rename("contrast")


def wald_test(solved: Solved, hypothesis: TermKey | Sequence[TermKey | Contrast], variance: Variance) -> ChiSquared:
    contrasts: list[Any] = []
    for item in [hypothesis] if isinstance(hypothesis, Mapping) else listed(hypothesis):
        contrasts += [{j: 1} for j in solved.indices(item)] if np.isscalar(item) else [item]
    rows, covariance = _rows(solved, contrasts), generalised_covariance(solved, variance)
    if reason := _shrunk(solved, rows):
        raise NotApplicableError(f"there is no Wald test here: {reason}. Exempt the terms from the penalty.")
    rows = _without_repeats(solved, rows)
    if is_sandwich(solved, variance) and (support := solved.carriers.together(rows, covariance)) != Support.ENOUGH:
        advice = "Use likelihood_ratio_test" if solved.is_likelihood else "Merge windows or groups"
        raise NotApplicableError(
            f"there is no Wald test here: there are {shortfall(support, 'sandwich')}. {advice}, or test fewer terms."
        )
    rows = echelon(rows, ~solved.estimates.held / solved.model.objective.scale)
    rows /= np.sqrt(np.abs((rows @ covariance * rows).sum(1, keepdims=True)))
    value = rows @ solved.theta
    return chi_squared(value @ np.linalg.solve(rows @ covariance @ rows.T, value), len(rows))


def dose_test(solved: Solved, variance: Variance) -> ChiSquared:
    by_dose: dict[tuple[str, str], list[int]] = {}
    for j, term in enumerate(solved.model.terms):
        if term.dose is not None and solved.model.time_at_risk[j] > 0:
            by_dose.setdefault((term.effect, term.across_doses), []).append(j)
    contrasts: list[Any] = [{first: 1, j: -1} for first, *later in by_dose.values() for j in later]
    if not contrasts:
        raise NotApplicableError("there are no doses to compare. Fit an exposure of several doses with by_dose.")
    return wald_test(solved, contrasts, variance)


def likelihood_ratio_of_terms(
    solved: Solved, keys: TermKey | Sequence[TermKey], variance: Variance | None = None
) -> ChiSquared:
    """The likelihood-ratio test against the same model with some terms or effects held at 0."""
    solved.require_likelihood("likelihood-ratio tests", "Use wald_test.")
    dropped = [j for key in listed(keys) for j in solved.indices(key)]
    if any(np.isin(penalty.terms, dropped).any() for penalty in solved.model.penalties):
        raise NotApplicableError("penalised terms have no likelihood-ratio test. Compare AIC, or use bands.")
    if moved := [j for j in dropped if solved.estimates.held[j] and solved.estimates.reported[j]]:
        raise NotApplicableError(
            f"{solved.names[moved[0]]} is held at another value, so it cannot be tested against 0."
        )
    smaller = solved.holding(dict.fromkeys(dropped, 0.0))
    if dropped and smaller.n_parameters == solved.n_parameters:
        raise NotApplicableError(f"there is nothing to test: {_reasons(solved, dropped)}.")
    return _likelihood_ratio(smaller, solved, variance)


def likelihood_ratio_between(
    one: Solved, other: Solved, variance: Variance | None = None, *, one_call: bool
) -> ChiSquared:
    """The likelihood-ratio test of two fits. Those of `one_call` differ only in the terms that they hold."""
    one.require_likelihood("likelihood-ratio tests", "Use wald_test.")
    if one.model.penalties or other.model.penalties:
        raise NotApplicableError("penalised fits are not nested. Compare their AIC, or name the terms to test.")
    other.require_likelihood("likelihood-ratio tests", "Use wald_test.")
    if (one.has_firth or other.has_firth) and not one_call:
        raise NotApplicableError(
            "a fit with Firth's penalty cannot be compared with another fit, whose penalty differs or is absent. "
            "Name the effect or terms to test instead, which keeps the larger model's penalty."
        )
    if one.model.data_key != other.model.data_key:
        raise NotApplicableError(
            "these fits differ in their cases, events, observation or kind of likelihood, "
            "so their likelihoods cannot be compared. Fit both to the same data."
            + " Lags, offsets and clusters count. Or name the terms to test."
            * isinstance(one.model, StrataModel)
        )
    if variance is None and chosen_variance(one) != chosen_variance(other):
        raise NotApplicableError("only one of these fits is overdispersed. Say which `variance` the test is to have.")
    small, large = sorted([one, other], key=lambda either: either.n_parameters)
    return _likelihood_ratio(small, large, variance)


def _likelihood_ratio(small: Solved, large: Solved, variance: Variance | None) -> ChiSquared:
    """An overdispersed test is divided by the dispersion of the larger model."""
    if chosen_variance(large, variance) == "sandwich":
        raise NotApplicableError(
            'a likelihood ratio does not allow for clusters. Use wald_test, or ask for variance="wald" to ignore them.'
        )
    statistic, df = 2 * (large.maximum - small.maximum), large.n_parameters - small.n_parameters
    if df <= 0 or statistic < -1e-5 - 1e-12 * abs(large.maximum):
        raise NotApplicableError("neither model is nested in the other. Compare their AIC instead.")
    if not is_nested(small, large):
        warn("The smaller model is not a special case of the larger, so this p-value does not hold. Compare their AIC.")
    return chi_squared(max(statistic, 0) / deviance_scale(large, variance), df)


def customary_tests(solved: Solved, variance: Variance) -> dict[str, ChiSquared]:
    """The tests that a model is fitted for, by their titles."""
    tests = {}
    if any(
        term.kind == "dependence" and free for term, free in zip(solved.model.terms, solved.estimates.free, strict=True)
    ):
        tests["Likelihood-ratio test of independence"] = likelihood_ratio_of_terms(solved, "dependence")
    if solved.model.method == "event_dependent_exposure":
        with contextlib.suppress(NotApplicableError):
            tests["Wald test that the doses share one effect"] = dose_test(solved, "wald")
    if isinstance(solved.model, StrataModel):
        for keys in solved.model.tests:
            tests |= _requested_test(solved, keys, variance)
    return tests


def _requested_test(solved: Solved, keys: Sequence[str], variance: Variance) -> dict[str, ChiSquared]:
    """One that cannot be made does not cost the rest of the result."""
    names = " and ".join(keys)
    try:
        if variance == "sandwich":
            return {f"Wald test, by the sandwich, of {names}": wald_test(solved, keys, variance)}
        test = likelihood_ratio_of_terms(solved, keys, variance)
    except (NotApplicableError, InputError) as error:
        warn(f"The result has no test of {names}: {error}")
        return {}
    if variance == "overdispersed":
        return {f"Likelihood-ratio test, scaled by the dispersion, of {names}": test}
    return {f"Likelihood-ratio test of {names}": test}


def weights_by_term(solved: Solved, weights: Contrast) -> np.ndarray:
    row = np.zeros(len(solved.model.terms))
    if isinstance(weights, Mapping):
        np.add.at(row, [solved.index(key) for key in weights], finite_numbers(list(weights.values()), "weights"))
    elif len(numbers := finite_numbers(weights, "weights")) == len(row):
        row[:] = numbers
    else:
        raise InputError(f"a contrast needs {len(row)} weights, one for each term, or a dict of terms.")
    return row


def _rows(solved: Solved, contrasts: Sequence[Contrast]) -> np.ndarray:
    rows = np.reshape([weights_by_term(solved, weights) for weights in contrasts], (-1, len(solved.model.terms)))
    if not (known := estimable(rows, solved.estimates, solved.model.objective.scale)).all():
        involved = [j for j in np.flatnonzero(rows[~known].any(0)).tolist() if solved.estimates.status[j] != "ok"]
        raise NotApplicableError(
            f"there is no Wald estimate here: {_reasons(solved, involved)}. Use likelihood_ratio_test."
        )
    return rows


def _without_repeats(solved: Solved, rows: np.ndarray) -> np.ndarray:
    """One row for each degree of freedom. A held term is a constant."""
    held, theta = solved.estimates.held, solved.theta
    kept = independent(rows[:, ~held])
    if not len(kept):
        raise InputError("there is nothing to test: these terms are held fixed, or cancel.")
    if len(independent(np.c_[rows[:, ~held], rows[:, held] @ theta[held]])) > len(kept):
        involved = np.flatnonzero(rows.any(0) & held).tolist()
        raise InputError(f"these cannot all be 0: {_reasons(solved, involved)}. Test the other terms.")
    return rows[kept]


def _shrunk(solved: Solved, rows: np.ndarray) -> str:
    """Says which terms of the rows the lasso shrank, if any."""
    return _reasons(solved, np.flatnonzero(rows.any(0) & under_lasso(solved.model) & ~solved.estimates.held).tolist())


def _reasons(solved: Solved, terms: Sequence[int]) -> str:
    return "; ".join(f"{solved.names[j]} is {solved.estimates.status[j]}" for j in terms[:3])
