"""What a fit has to say about one term: its profile likelihood where that is the evidence, or else a normal curve."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.api.analysis import Analysis
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.masking import hides_events
from sccsjax.api.saved import SavedFit
from sccsjax.errors import InputError, NotApplicableError, SccsWarning
from sccsjax.evidence.fit_terms import AnyFit, chosen_term, is_basis, shrunk_terms, terms_of
from sccsjax.inference.carriers import under_lasso
from sccsjax.inference.profile_grid import profile_grid
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.variances import chosen_variance, deviance_scale, is_sandwich
from sccsjax.inference.views import view

MASKED_SLOPE = "this term's count is masked, and the slope of its profile would give it away."


class Normal(NamedTuple):
    estimate: float
    std_error: float


class Tabulated(NamedTuple):
    curve: Float[np.ndarray, "3 points"] | Normal
    """Points, values and derivatives."""
    note: str


class NoInformationError(NotApplicableError):
    """The data say nothing about a term. Among several sites or controls, this one is left out for its `reason`."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name} has no profile ({reason}).")
        self.reason = reason


def is_telling(fit: AnyFit, term: TermKey | None) -> bool:
    """Whether the term's profile would give away a masked count."""
    if not isinstance(fit, Fit) or _has_sandwich(analysis_of(fit).solved):
        return False
    return hides_events(analysis_of(fit), chosen_term(fit, term))


def tabulated(fit: AnyFit, term: TermKey | None, *, despite_mask: bool = False) -> Tabulated:
    """With `despite_mask` the caller answers for what becomes of a profile that `is_telling`."""
    if not isinstance(fit, AnyFit):
        raise InputError(f"this needs a fitted model, not {type(fit).__name__}.")
    j = chosen_term(fit, term)
    if not despite_mask and is_telling(fit, j):
        raise NotApplicableError(MASKED_SLOPE)
    name = fit.names[j]
    if shrunk_terms(fit)[j]:
        raise NotApplicableError(f"{name} is penalised, which would count once for each fit. Exempt it.")
    if is_basis(terms_of(fit)[j]):
        raise NotApplicableError(f"{name} is no ratio: its meaning depends on the fit's own data. Use a window.")
    if isinstance(fit, SavedFit):
        if fit.firth:
            raise NotApplicableError("a saved fit's estimates cannot be freed of Firth's penalty. Fit the study again.")
        return _normal(fit, j, "a saved fit has no profile")
    analysis = analysis_of(fit)
    if _has_sandwich(analysis.solved):
        return _normal(fit, j, "the variance is the sandwich")
    with analysis.messages():
        return analysis.solved.remembered(("whole profile", j), lambda: _profiled(analysis, j))


def _has_sandwich(solved: Solved) -> bool:
    return is_sandwich(solved, chosen_variance(solved))


def _require_information(name: str, estimate: float, status: str) -> None:
    if status == "held fixed":
        raise NotApplicableError(f"{name} has no profile: it is held fixed.")
    # A term that carries the effect of another, collinear one has an estimate but a flat profile.
    if np.isnan(estimate) or "includes the effect of" in status:
        raise NoInformationError(name, status)


def _normal(fit: AnyFit, j: int, why: str) -> Tabulated:
    row = fit.table().iloc[j]
    _require_information(fit.names[j], row.estimate, row.status)
    if not (np.isfinite(row.estimate) and 0 < row.std_error < np.inf):
        raise NoInformationError(fit.names[j], f"{why}, and there is no standard error: {row.status}")
    return Tabulated(Normal(float(row.estimate), float(row.std_error)), f"normal approximation: {why}")


def _profiled(analysis: Analysis, j: int) -> Tabulated:
    solved, notes = analysis.solved, []
    if solved.has_firth:
        solved = solved.remembered("without Firth", lambda: _without_firth(analysis))
        notes.append("without Firth's penalty")
    _require_information(solved.names[j], solved.estimates.reported[j], solved.estimates.status[j])
    seen, has_lasso = view(solved), bool(under_lasso(solved.model).any())
    points, values, slopes = profile_grid(seen.solved, seen.solved.index(seen.term(j)), has_lasso=has_lasso)
    dispersion = deviance_scale(solved)
    if not 0 < dispersion < np.inf:
        raise NoInformationError(solved.names[j], "the dispersion cannot be estimated")
    if chosen_variance(solved) == "overdispersed":
        notes.append("divided by the dispersion")
    return Tabulated(np.array([points, values / dispersion, slopes / dispersion]), "; ".join(notes))


def _without_firth(analysis: Analysis) -> Solved:
    """The penalty is a prior, worth about half an event. A sum of K profiles would have it K times."""
    with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the fit gave the same ones
        return Solved.of(analysis.call.changed(firth=False).model(), analysis.solved.held_values)
