"""The bias from analysing a first or unique outcome as if it could recur (Whitaker, Steer and Farrington 2018)."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.planning.inputs import check_shorter, row, single
from sccsjax.settings import positive

# Section 4.3: at most this cumulative incidence within an age group keeps the relative bias to about 5%.
RARE = 0.1


@dataclass(frozen=True)
class RareOutcomeBias:
    """The large-sample bias of an analysis without age effects, and whether the age groups are fine enough.

    Attributes:
        limit: The relative incidence that the estimate tends to.
        exact: The relative bias, limit / ratio - 1.
        first_order: The relative bias to first order in the cumulative incidence.
        bound: The largest size of `first_order`, wherever the risk period lies. `exact` can exceed it.
        cumulative_incidence: Over the time observed, with the exposure's effect.
        group_incidence: The most that one age group can hold; without groups, `cumulative_incidence`.
        widest_group: The longest age group that is sure to hold no more than 0.1.
        rare: Whether `group_incidence` is at most 0.1.
        advice: What follows, in words.
    """

    limit: float
    exact: float
    first_order: float
    bound: float
    cumulative_incidence: float
    group_incidence: float
    widest_group: float
    rare: bool
    advice: str

    def __str__(self) -> str:
        return (
            f"Cumulative incidence, with the exposure's effect: {self.cumulative_incidence:.3g}\n"
            f"Without age effects the estimate tends to {self.limit:.4g}\n"
            f"Relative bias: {self.exact:+.1%} exact, {self.first_order:+.1%} to first order "
            f"(first-order bound {self.bound:.1%})\n{self.advice}"
        )


def rare_outcome_bias(
    incidence: float, ratio: float, *, risk: float, observed: ArrayLike = 1.0, before: float = 0.0
) -> RareOutcomeBias:
    """The bias with a constant hazard lambda, observation (0, b] and one risk period (c, c + d]: section 3.

    With Lambda = lambda (rho d + b - d), the relative bias is about Lambda (1 - 2 c / (b - d)) / 2.

    Args:
        incidence: The baseline cumulative incidence per person over all the time observed, lambda b.
        ratio: The true relative incidence, rho.
        risk: The length of the risk period, d. With `observed` left at 1, its share of the time observed.
        observed: The length of observation, or of each age group. Age groups change the advice, not the bias.
        before: The time observed before the risk period, c. The default gives the largest upward bias.

    Returns:
        The bias, exact and to first order, and whether the outcome is rare enough. Print it for a summary.

    Raises:
        InputError: A number is out of range, the risk period does not fit in the time observed, or the cumulative
            incidence is above 100.
    """
    groups = row(observed, "observed")
    rho = positive(ratio, "ratio")
    b = float(groups.sum())
    c = single(before, "before")
    d = positive(risk, "risk")
    hazard = positive(incidence, "incidence") / b
    check_shorter(d, b, "risk")
    if c + d > b * (1 + 1e-9):
        raise InputError(f"the risk period ends at before + risk = {c + d:g}, after the time observed, {b:g}.")
    total = hazard * (rho * d + b - d)
    if total > 100:
        raise InputError(f"the cumulative incidence comes to {total:g}. Give `incidence` per person, as in 0.05.")
    odds = _odds_in_risk_period(before=hazard * c, during=hazard * rho * d, after=hazard * max(b - c - d, 0))
    limit = odds * (b - d) / d
    # At worst the longest age group holds all that it can of a harmful risk period, and none of a protective one.
    peak, longest = max(rho, 1.0), float(groups.max())
    in_group = total if len(groups) == 1 else hazard * (longest + (peak - 1) * min(d, longest))
    widest = max(RARE / (hazard * peak), RARE / hazard - (peak - 1) * d)
    rare = in_group <= RARE * (1 + 1e-9)
    return RareOutcomeBias(
        limit=limit,
        exact=limit / rho - 1,
        first_order=total / 2 * (1 - 2 * c / (b - d)),
        bound=total / 2,
        cumulative_incidence=total,
        group_incidence=in_group,
        widest_group=widest,
        rare=rare,
        advice=_advice(rare, in_group, len(groups) > 1, widest),
    )


def _odds_in_risk_period(before: float, during: float, after: float) -> float:
    """P1 / P0, from the cumulative hazards of the three periods. `expm1` keeps its digits for very rare outcomes."""
    inside = math.exp(-before) * -math.expm1(-during)
    outside = -math.expm1(-before) + math.exp(-before - during) * -math.expm1(-after)
    return inside / outside


def _advice(rare: bool, incidence: float, grouped: bool, widest: float) -> str:
    where = "within an age group is up to" if grouped else "over the time observed is"
    finding = f"the cumulative incidence {where} {incidence:.3g}"
    if rare:
        proviso = " if these age groups are in the model" if grouped else ""
        return f"Rare enough: {finding}, so the relative bias should be about 5% or less{proviso}."
    return (
        f"Not rare enough: {finding}, above {RARE}, so the relative bias may exceed 5%. "
        f"Use age groups no longer than {widest:.4g}, a spline or the semiparametric model, "
        "or control time of equal length on both sides of the risk period."
    )
