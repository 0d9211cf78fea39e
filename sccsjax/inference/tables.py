"""A fit's tables: of its terms, of an effect's curve, and of a profile likelihood."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from sccsjax.design.terms import Curve
from sccsjax.errors import ConvergenceError, NotApplicableError, warn
from sccsjax.inference.carriers import Support, has_variance, shortfall, under_lasso
from sccsjax.inference.combinations import estimable
from sccsjax.inference.curves import curve_table, supported_points
from sccsjax.inference.hypotheses import likelihood_ratio_of_terms
from sccsjax.inference.profile import Bound, profile_bound, profile_values, settled_bounds
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.variances import (
    Variance,
    chosen_variance,
    covariance,
    deviance_scale,
    effective_df,
    generalised_covariance,
    is_sandwich,
)
from sccsjax.inference.wald import critical_value, wald_columns
from sccsjax.settings import finite_numbers, one_of

Interval = Variance | Literal["profile"]


def chosen_interval(solved: Solved, interval: Interval | None) -> Interval:
    if interval is None:
        interval = "profile" if solved.has_firth and chosen_variance(solved) == "wald" else chosen_variance(solved)
    one_of(interval, ("wald", "sandwich", "overdispersed", "profile"), "interval")
    return interval


def variance_behind(solved: Solved, interval: Interval) -> Variance:
    """That of the standard errors beside an interval. A profile allows for a dispersion, but not for clusters."""
    if interval != "profile":
        return interval
    return "overdispersed" if chosen_variance(solved) == "overdispersed" else "wald"


def profile_drop(solved: Solved, level: float) -> float:
    """How far the profile log-likelihood has fallen at a bound."""
    return deviance_scale(solved) * critical_value(level) ** 2 / 2


def terms(solved: Solved, level: float, interval: Interval) -> pd.DataFrame:
    model, reported = solved.model, solved.estimates.reported
    if interval == "profile":
        solved.require_likelihood("profile intervals", "Use the sandwich intervals, or bootstrap.")
    variance = np.diag(covariance(solved, variance_behind(solved, interval)))
    numbers = wald_columns(reported.copy(), np.sqrt(variance), level)
    support = solved.carriers.terms if is_sandwich(solved, interval) else np.zeros(len(reported), int)
    for column in ("lower", "upper", "p_value"):
        numbers[column][support != Support.ENOUGH] = np.nan
    instead = needs_profile(solved, support)
    profiled = instead | (has_variance(model, solved.estimates) & (interval == "profile"))
    if solved.is_likelihood:
        _find_bounds(solved, np.flatnonzero(profiled).tolist(), level)
    for j in np.flatnonzero(profiled).tolist():
        numbers["lower"][j], numbers["upper"][j] = profile_interval(solved, j, level)
        if solved.has_firth:  # with few events, Wald's test would often contradict this interval
            numbers["p_value"][j] = likelihood_ratio_of_terms(solved, j, variance_behind(solved, "profile")).p_value
    labels = {"effect": [term.effect for term in model.terms], "label": [term.label for term in model.terms]}
    counts = {"events": model.events, "time_at_risk": model.time_at_risk}
    return pd.DataFrame(labels | numbers | counts | {"status": statuses(solved, support, "sandwich")})


def penalties(solved: Solved) -> pd.DataFrame:
    df = effective_df(solved)
    rows = [
        (penalty.effect, penalty.kind, penalty.strength, df[penalty.terms].sum()) for penalty in solved.model.penalties
    ]
    return pd.DataFrame(rows, columns=["effect", "kind", "strength", "df"])


def needs_profile(solved: Solved, support: np.ndarray) -> np.ndarray:
    """The terms whose only interval is the profile likelihood's: those that are infinite, or but for a penalty."""
    infinite = np.isinf(solved.estimates.reported) & ~under_lasso(solved.model)
    return infinite | ((support == Support.EMPTY) & solved.is_likelihood)


def statuses(solved: Solved, support: np.ndarray, method: str) -> list[str]:
    """The fit's own, and for each term that too few cases carry, what became of its interval by this method."""
    written, profiled = list(solved.estimates.status), needs_profile(solved, support)
    for j in np.flatnonzero(support).tolist():
        reason = shortfall(support[j], method) + ": profile interval" * bool(profiled[j])
        written[j] = reason if written[j] == "ok" else f"{written[j]}; {reason}"
    return written


def curve(solved: Solved, effect: str, level: float, variance: Variance) -> pd.DataFrame:
    model = solved.model
    curves = model.curves()
    one_of(effect, [*model.steps, *curves], "effect")
    if effect in model.steps:
        return model.steps[effect].table(solved.theta)
    axes, effect_basis = curves[effect]
    basis = np.zeros((len(effect_basis), len(model.terms)))
    basis[:, [term.effect == effect for term in model.terms]] = np.where(np.abs(effect_basis) > 1e-12, effect_basis, 0)
    return combinations(solved, Curve(axes, basis), effect, level, variance).drop(columns="p_value")


def combinations(solved: Solved, points: Curve, effect: str, level: float, variance: Variance) -> pd.DataFrame:
    """The ratio and pointwise interval at each point. The basis has a column for each of the model's terms."""
    model, (axes, basis) = solved.model, points
    matrix, estimates = generalised_covariance(solved, variance), solved.estimates
    known = estimable(basis, estimates, model.objective.scale)
    banded = np.asarray(basis[:, ~estimates.held].any(1) | ~basis.any(1))
    if is_sandwich(solved, variance) and known.any():
        supported = supported_points(basis[known], solved.carriers)
        banded[known] &= supported
        if not supported.all():
            warn(f"Too few cases carry part of the curve of {effect} for the sandwich. It has no interval there.")
    return pd.DataFrame(axes).join(curve_table(basis, estimates.solution.theta, matrix, level, known, banded))


def profile(solved: Solved, term: TermKey, values: Sequence[float] | np.ndarray | None) -> pd.DataFrame:
    solved.require_likelihood("profiles", "Use the sandwich intervals, or bootstrap.")
    j = solved.index(term)
    if np.isnan(solved.estimates.reported[j]) or solved.estimates.held[j] or under_lasso(solved.model)[j]:
        raise NotApplicableError(f"{solved.names[j]} has no profile: it is {solved.estimates.status[j]}.")
    if values is None:
        scale = solved.model.objective.scale[j]
        lower, upper = np.multiply(_log_bounds(solved, j, 0.99), scale)
        ends = np.nan_to_num(lower, neginf=min(upper, 4) - 8), np.nan_to_num(upper, posinf=max(lower, -4) + 8)
        values = np.linspace(*ends, 41) / scale
    values = finite_numbers(values, "the values of a profile")
    found = profile_values(solved.model.objective, solved.estimates, j, np.asarray(values, float))
    with np.errstate(over="ignore"):
        return pd.DataFrame({"estimate": values, "ratio": np.exp(values), "log_likelihood": found})


def profile_interval(solved: Solved, j: int, level: float) -> list[float]:
    objective, reported = solved.model.objective, solved.estimates.reported[j]
    if not objective.is_likelihood:
        return [0 if reported < 0 else np.nan, np.inf if reported > 0 else np.nan]
    with np.errstate(over="ignore"):
        return np.exp(_log_bounds(solved, j, level)).tolist()


def _log_bounds(solved: Solved, j: int, level: float) -> list[float]:
    _find_bounds(solved, [j], level)
    return solved.memory["bounds", j, level]


def _find_bounds(solved: Solved, which: list[int], level: float) -> None:
    """Those of these terms that are not yet remembered, all together."""
    drop = profile_drop(solved, level)
    new = [j for j in which if ("bounds", j, level) not in solved.memory]
    wanted = [Bound(j, side) for j in new for side in (-1, 1)]
    if not wanted:
        return
    settled = settled_bounds(solved.model.objective, solved.estimates, wanted, drop)
    found = {bound: settled[bound] if bound in settled else _bound(solved, *bound, drop) for bound in wanted}
    solved.memory.update({("bounds", j, level): [found[Bound(j, -1)], found[Bound(j, 1)]] for j in new})


def _bound(solved: Solved, j: int, side: int, drop: float) -> float:
    """One bound that cannot be found does not cost the rest of the table."""
    try:
        return profile_bound(solved.model.objective, solved.estimates, j, side, drop)
    except ConvergenceError:
        warn(f"The {'lower' if side < 0 else 'upper'} profile bound of {solved.names[j]} was not found. It is blank.")
        return np.nan
