"""Contrasts of terms, and Wald and likelihood-ratio tests."""

import contextlib
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccsjax.design.settings import finite_numbers, listed
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, NotApplicableError, suggestion, warn
from sccsjax.inference.carriers import Support, shortfall, under_lasso
from sccsjax.inference.combinations import echelon, estimable, independent
from sccsjax.inference.nesting import is_nested
from sccsjax.inference.variances import Variance, generalised_covariance, is_sandwich
from sccsjax.inference.wald import ChiSquared, chi_squared, wald_table

if TYPE_CHECKING:
    from sccsjax.inference.fit import Fit

TermKey = int | str
"""A term: its row number, its label, or "effect: label"."""
Contrast = Mapping[TermKey, float] | Sequence[float]


def term_indices(terms: Sequence[Term], key: Any) -> list[int]:
    if isinstance(key, Integral) and -len(terms) <= int(key) < len(terms):
        return [int(key) % len(terms)]
    for field in ("name", "effect", "label"):
        if found := [j for j, term in enumerate(terms) if getattr(term, field) == key]:
            return found
    raise InputError(f"there is no term {key!r}. {suggestion(str(key), [term.name for term in terms])}")


def contrast(fit: "Fit", weights: Contrast, level: float, variance: Variance) -> pd.Series:
    rows, covariance = _rows(fit, [weights]), generalised_covariance(fit, variance)
    value, std_error = rows @ fit._estimates.solution.theta, np.sqrt(np.abs(rows @ covariance @ rows.T))[0]
    reason = _shrunk(fit, rows)
    if not reason and rows.any() and not rows[:, ~fit._estimates.held].any():
        reason = "its terms are held fixed"
    if not reason and is_sandwich(fit, variance) and (support := fit._carriers.contrasts(rows)[0]):
        reason = f"there are {shortfall(support, 'sandwich')}"
    if reason:
        warn(f"This contrast has no interval: {reason}.")
    return wald_table(value, std_error * (np.nan if reason else 1), level).iloc[0].rename("contrast")


def wald_test(fit: "Fit", hypothesis: TermKey | Sequence[TermKey | Contrast], variance: Variance) -> ChiSquared:
    contrasts: list[Any] = []
    for item in [hypothesis] if isinstance(hypothesis, Mapping) else listed(hypothesis):
        contrasts += [{j: 1} for j in term_indices(fit._model.terms, item)] if np.isscalar(item) else [item]
    rows, covariance = _rows(fit, contrasts), generalised_covariance(fit, variance)
    if reason := _shrunk(fit, rows):
        raise NotApplicableError(f"there is no Wald test here: {reason}. Exempt the terms from the penalty.")
    rows = _without_repeats(fit, rows)
    if is_sandwich(fit, variance) and (support := fit._carriers.together(rows, covariance)) != Support.ENOUGH:
        advice = "Use likelihood_ratio_test" if fit._model.objective.is_likelihood else "Merge windows or groups"
        raise NotApplicableError(
            f"there is no Wald test here: there are {shortfall(support, 'sandwich')}. {advice}, or test fewer terms."
        )
    rows = echelon(rows, ~fit._estimates.held / fit._model.objective.scale)
    rows /= np.sqrt(np.abs((rows @ covariance * rows).sum(1, keepdims=True)))
    value = rows @ fit._estimates.solution.theta
    return chi_squared(value @ np.linalg.solve(rows @ covariance @ rows.T, value), len(rows))


def dose_test(fit: "Fit", variance: Variance) -> ChiSquared:
    by_dose: dict[tuple[str, str], list[int]] = {}
    for j, term in enumerate(fit._model.terms):
        if term.dose is not None and fit._model.time_at_risk[j] > 0:
            by_dose.setdefault((term.effect, term.across_doses), []).append(j)
    contrasts: list[Any] = [{first: 1, j: -1} for first, *later in by_dose.values() for j in later]
    if not contrasts:
        raise NotApplicableError("there are no doses to compare. Fit an exposure of several doses with by_dose.")
    return fit.wald_test(contrasts, variance)


def without(fit: "Fit", keys: Any) -> "Fit":
    """The fit with some terms or effects held at 0."""
    dropped = [j for key in listed(keys) for j in term_indices(fit._model.terms, key)]
    if any(np.isin(penalty.terms, dropped).any() for penalty in fit._model.penalties):
        raise NotApplicableError("penalised terms have no likelihood-ratio test. Compare AIC, or use bands.")
    if moved := [j for j in dropped if fit._estimates.held[j] and fit._estimates.reported[j]]:
        raise NotApplicableError(f"{fit.names[moved[0]]} is held at another value, so it cannot be tested against 0.")
    smaller = fit.hold(dict.fromkeys(dropped, 0))
    if dropped and smaller._n_parameters == fit._n_parameters:
        raise NotApplicableError(f"there is nothing to test: {_reasons(fit, dropped)}.")
    return smaller


def likelihood_ratio_test(fit: "Fit", other: "Fit") -> ChiSquared:
    other._require_likelihood("likelihood-ratio tests", "Use wald_test.")
    if (fit.firth or other.firth) and fit._call is not other._call:
        raise NotApplicableError(
            "a fit with Firth's penalty cannot be compared with another fit, whose penalty differs or is absent. "
            "Name the effect or terms to test instead, which keeps the larger model's penalty."
        )
    if fit._model.data_key != other._model.data_key:
        raise NotApplicableError(
            "these fits differ in their cases, events, observation or kind of likelihood, "
            "so their likelihoods cannot be compared. Fit both to the same data."
        )
    small, large = sorted([fit, other], key=lambda either: either._n_parameters)
    statistic, df = (
        2 * (large._estimates.solution.final.value - small._estimates.solution.final.value),
        large._n_parameters - small._n_parameters,
    )
    if not df or statistic < -1e-5 - 1e-12 * abs(fit.log_likelihood):
        raise NotApplicableError("neither model is nested in the other. Compare their AIC instead.")
    if not is_nested(small._model, small._estimates, large._model, large._estimates):
        warn("The smaller model is not a special case of the larger, so this p-value does not hold. Compare their AIC.")
    return chi_squared(max(statistic, 0), df)


def own_tests(fit: "Fit") -> dict[str, ChiSquared]:
    """The tests that a model is fitted for."""
    terms, tests = fit._model.terms, {}
    if any(term.kind == "dependence" and free for term, free in zip(terms, fit._estimates.free, strict=True)):
        tests["Likelihood-ratio test of independence"] = fit.likelihood_ratio_test("dependence")
    if fit.method == "event_dependent_exposure":
        with contextlib.suppress(NotApplicableError):
            tests["Wald test that the doses share one effect"] = fit.dose_test()
    return tests


def _rows(fit: "Fit", contrasts: Sequence[Contrast]) -> np.ndarray:
    rows = np.zeros((len(contrasts), len(fit._model.terms)))
    for row, weights in zip(rows, contrasts, strict=True):
        if isinstance(weights, Mapping):
            np.add.at(row, [fit._index(key) for key in weights], finite_numbers(list(weights.values()), "weights"))
        elif len(numbers := finite_numbers(weights, "weights")) == len(row):
            row[:] = numbers
        else:
            raise InputError(f"a contrast needs {len(row)} weights, one for each term, or a dict of terms.")
    if not (known := estimable(rows, fit._estimates, fit._model.objective.scale)).all():
        involved = [j for j in np.flatnonzero(rows[~known].any(0)).tolist() if fit._estimates.status[j] != "ok"]
        raise NotApplicableError(
            f"there is no Wald estimate here: {_reasons(fit, involved)}. Use likelihood_ratio_test."
        )
    return rows


def _without_repeats(fit: "Fit", rows: np.ndarray) -> np.ndarray:
    """One row for each degree of freedom. A held term is a constant."""
    held, theta = fit._estimates.held, fit._estimates.solution.theta
    kept = independent(rows[:, ~held])
    if not len(kept):
        raise InputError("there is nothing to test: these terms are held fixed, or cancel.")
    if len(independent(np.c_[rows[:, ~held], rows[:, held] @ theta[held]])) > len(kept):
        involved = np.flatnonzero(rows.any(0) & held).tolist()
        raise InputError(f"these cannot all be 0: {_reasons(fit, involved)}. Test the other terms.")
    return rows[kept]


def _shrunk(fit: "Fit", rows: np.ndarray) -> str:
    """Says which terms of the rows the lasso shrank, if any."""
    return _reasons(fit, np.flatnonzero(rows.any(0) & under_lasso(fit._model) & ~fit._estimates.held).tolist())


def _reasons(fit: "Fit", terms: Sequence[int]) -> str:
    return "; ".join(f"{fit.names[j]} is {fit._estimates.status[j]}" for j in terms[:3])
