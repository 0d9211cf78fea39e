"""A fit's tables: of its terms, of an effect's curve, and of a profile likelihood."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from sccsjax.design.settings import finite_numbers, one_of
from sccsjax.errors import ConvergenceError, NotApplicableError, warn
from sccsjax.inference.carriers import Support, has_variance, shortfall, under_lasso
from sccsjax.inference.combinations import estimable
from sccsjax.inference.curves import curve_table, supported_points
from sccsjax.inference.hypotheses import TermKey
from sccsjax.inference.profile import profile_at, profile_bound
from sccsjax.inference.variances import Variance, covariance, generalised_covariance, is_sandwich
from sccsjax.inference.wald import critical_value, wald_columns

if TYPE_CHECKING:
    from sccsjax.inference.fit import Fit

Interval = Variance | Literal["profile"]


def chosen_interval(fit: "Fit", interval: Interval | None) -> Interval:
    interval = ("profile" if fit.firth else "wald") if interval is None else interval
    one_of(interval, ("wald", "sandwich", "overdispersed", "profile"), "interval")
    return interval


def terms(fit: "Fit", level: float, interval: Interval) -> pd.DataFrame:
    model, reported = fit._model, fit._estimates.reported
    if interval == "profile":
        fit._require_likelihood("profile intervals", "Use the sandwich intervals, or bootstrap.")
    variance = np.diag(covariance(fit, "wald" if interval == "profile" else interval))
    numbers = wald_columns(reported.copy(), np.sqrt(variance), level)
    support = fit._carriers.terms if is_sandwich(fit, interval) else np.zeros(len(reported), int)
    for column in ("lower", "upper", "p_value"):
        numbers[column][support != Support.ENOUGH] = np.nan
    instead = needs_profile(fit, support)
    profiled = instead | (has_variance(model, fit._estimates) & (interval == "profile"))
    for j in np.flatnonzero(profiled).tolist():
        numbers["lower"][j], numbers["upper"][j] = profile_interval(fit, j, level)
        if fit.firth:  # with few events, Wald's test would often contradict this interval
            numbers["p_value"][j] = fit.likelihood_ratio_test(j).p_value
    labels = {"effect": [term.effect for term in model.terms], "label": [term.label for term in model.terms]}
    counts = {"events": model.events, "time_at_risk": model.time_at_risk}
    return pd.DataFrame(labels | numbers | counts | {"status": statuses(fit, support, "sandwich")})


def needs_profile(fit: "Fit", support: np.ndarray) -> np.ndarray:
    """The terms whose only interval is the profile likelihood's: those that are infinite, or but for a penalty."""
    infinite = np.isinf(fit._estimates.reported) & ~under_lasso(fit._model)
    return infinite | ((support == Support.EMPTY) & fit._model.objective.is_likelihood)


def statuses(fit: "Fit", support: np.ndarray, method: str) -> list[str]:
    """The fit's own, and for each term that too few cases carry, what became of its interval by this method."""
    written, profiled = list(fit._estimates.status), needs_profile(fit, support)
    for j in np.flatnonzero(support).tolist():
        reason = shortfall(support[j], method) + ": profile interval" * bool(profiled[j])
        written[j] = reason if written[j] == "ok" else f"{written[j]}; {reason}"
    return written


def curve(fit: "Fit", effect: str, level: float, variance: Variance) -> pd.DataFrame:
    model = fit._model
    curves = model.curves()
    one_of(effect, [*model.steps, *curves], "effect")
    if effect in model.steps:
        return model.steps[effect](fit._estimates.solution.theta)
    axes, effect_basis = curves[effect]
    basis = np.zeros((len(effect_basis), len(model.terms)))
    basis[:, [term.effect == effect for term in model.terms]] = np.where(np.abs(effect_basis) > 1e-12, effect_basis, 0)
    matrix, estimates = generalised_covariance(fit, variance), fit._estimates
    known = estimable(basis, estimates, model.objective.scale)
    banded = np.asarray(basis[:, ~estimates.held].any(1) | ~basis.any(1))
    if is_sandwich(fit, variance) and known.any():
        supported = supported_points(basis[known], fit._carriers)
        banded[known] &= supported
        if not supported.all():
            warn(f"Too few cases carry part of the curve of {effect} for the sandwich. It has no interval there.")
    return pd.DataFrame(axes).join(curve_table(basis, estimates.solution.theta, matrix, level, known, banded))


def profile(fit: "Fit", term: TermKey, values: Sequence[float] | np.ndarray | None) -> pd.DataFrame:
    fit._require_likelihood("profiles", "Use the sandwich intervals, or bootstrap.")
    j = fit._index(term)
    if np.isnan(fit._estimates.reported[j]) or fit._estimates.held[j] or under_lasso(fit._model)[j]:
        raise NotApplicableError(f"{fit.names[j]} has no profile: it is {fit._estimates.status[j]}.")
    if values is None:
        scale = fit._model.objective.scale[j]
        lower, upper = np.multiply(_log_bounds(fit, j, 0.99), scale)
        ends = np.nan_to_num(lower, neginf=min(upper, 4) - 8), np.nan_to_num(upper, posinf=max(lower, -4) + 8)
        values = np.linspace(*ends, 41) / scale
    values = finite_numbers(values, "the values of a profile")
    found = [float(profile_at(fit._model.objective, fit._estimates, j, value).final.value) for value in values]
    with np.errstate(over="ignore"):
        return pd.DataFrame({"estimate": values, "ratio": np.exp(values), "log_likelihood": found})


def profile_interval(fit: "Fit", j: int, level: float) -> list[float]:
    objective, reported = fit._model.objective, fit._estimates.reported[j]
    if not objective.is_likelihood:
        return [0 if reported < 0 else np.nan, np.inf if reported > 0 else np.nan]
    with np.errstate(over="ignore"):
        return np.exp(_log_bounds(fit, j, level)).tolist()


def _log_bounds(fit: "Fit", j: int, level: float) -> list[float]:
    if (j, level) not in fit._bounds:
        drop = critical_value(level) ** 2 / 2
        fit._bounds[j, level] = [_bound(fit, j, side, drop) for side in (-1, 1)]
    return fit._bounds[j, level]


def _bound(fit: "Fit", j: int, side: int, drop: float) -> float:
    """One bound that cannot be found does not cost the rest of the table."""
    try:
        return profile_bound(fit._model.objective, fit._estimates, j, side, drop)
    except ConvergenceError:
        warn(f"The {'lower' if side < 0 else 'upper'} profile bound of {fit.names[j]} was not found. It is blank.")
        return np.nan
