"""Profile likelihood: the largest log-likelihood with one term held at a value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sccsjax.arrays import Directions, PerReplicate, TermMask
from sccsjax.engine.solvers.contours import Contour, contour_points
from sccsjax.engine.solvers.newton import newton_step, solve, solve_batch
from sccsjax.engine.solvers.solution import Solution, require_convergence
from sccsjax.engine.sums.objective import Objective, Problem
from sccsjax.engine.sums.penalised import lasso_weights
from sccsjax.engine.sums.points import Points
from sccsjax.errors import ConvergenceError
from sccsjax.inference.estimates import Estimates

_FARTHEST = 40.0
"""A bound not met this far from the estimate, on the log scale, is infinite."""


class Bound(NamedTuple):
    term: int
    side: int
    """-1 below the estimate, +1 above it."""


def profile_at(problem: Problem, estimates: Estimates, j: int, value: float) -> Solution:
    """Starts where the quadratic approximation at the maximum puts the other parameters."""
    (start,), held = _starts(estimates, j, np.array([value]))
    return require_convergence(solve(problem, start, held, is_refit=True))


def profile_values(objective: Objective, estimates: Estimates, j: int, values: PerReplicate) -> PerReplicate:
    """The profile at each value. Those that a batch does not settle are solved alone."""
    points, found = Points.of(objective, len(values)), np.full(len(values), np.nan)
    if points.together > 1:
        start, held = _starts(estimates, j, values)
        for rows in points.batches(len(values)):
            batch = solve_batch(lambda theta, _: points.derivatives(theta), objective, start[rows], held, is_refit=True)
            found[rows] = np.where(batch.failed, np.nan, batch.final.value)
    for k in np.flatnonzero(np.isnan(found)):
        found[k] = profile_at(objective, estimates, j, values[k]).final.value
    return found


def _starts(estimates: Estimates, j: int, values: PerReplicate) -> tuple[Float[np.ndarray, "values terms"], TermMask]:
    """And the parameters that stay there."""
    theta = estimates.solution.theta
    start = theta + following(estimates, np.array([j])) * (values - theta[j])[:, None]
    start[:, j] = values
    return start, ~estimates.free | (np.arange(len(theta)) == j)


def following(estimates: Estimates, terms: Int[np.ndarray, " directions"]) -> Directions:
    """At the maximum, how the parameters move as each of these terms rises by 1."""
    information, is_term = estimates.solution.final.information, terms[:, None] == np.arange(len(estimates.free))
    return is_term + newton_step(information[None], -information.T[terms], estimates.free & ~is_term)


def settled_bounds(
    objective: Objective, estimates: Estimates, bounds: Sequence[Bound], drop: float
) -> dict[Bound, float]:
    """Those of the bounds that Newton's method finds from a good start. `profile_bound` finds any of them, slowly."""
    reported = estimates.reported
    bounds = [bound for bound in bounds if bound.side * reported[bound.term] < np.inf and estimates.free[bound.term]]
    if not bounds or lasso_weights(objective) is not None:
        return {}
    points, found = Points.of(objective, len(bounds)), np.full(len(bounds), np.nan)
    contour = Contour(estimates.solution.final.value - drop, estimates.free, ~np.isfinite(reported), objective.scale)
    for rows in points.batches(len(bounds)):
        terms, sides = np.transpose(bounds[rows])
        start = _near_bounds(estimates, terms, sides / objective.scale[terms], drop)
        found[rows] = contour_points(points.derivatives, contour, start, terms, sides)
    return {bound: float(value) for bound, value in zip(bounds, found, strict=True) if np.isfinite(value)}


def _near_bounds(estimates: Estimates, terms: np.ndarray, unit: PerReplicate, drop: float) -> Directions:
    """A start for each bound. `unit` is a move of 1 in the log rate, towards it.

    The fall from a finite estimate is about quadratic. From an infinite one it is the number of events expected where
    there are none. That equals the information, and grows by a factor e with each unit.
    """
    best, direction = estimates.solution, following(estimates, terms) * unit[:, None]
    information = np.maximum((direction @ best.final.information * direction).sum(1), 1e-12)
    # The information is that of the point before the last step.
    from_infinity = np.log(drop / information) - best.step[terms] / unit
    from_finite = np.minimum(np.sqrt(2 * drop / information), 5)
    return best.theta + direction * np.where(np.isinf(estimates.reported[terms]), from_infinity, from_finite)[:, None]


def profile_bound(problem: Problem, estimates: Estimates, j: int, side: int, drop: float) -> float:
    """Where the profile has fallen by `drop`, below the estimate (`side` -1) or above it (+1).

    Newton's method on the logarithm of the fall, which is linear along the way to an infinite estimate.
    """
    best, unit = estimates.solution, 1 / problem.scale[j]
    if np.isnan(estimates.reported[j]) or estimates.reported[j] == side * np.inf:
        return float(estimates.reported[j])
    infinite = np.isinf(estimates.reported[j])
    distance = 12 * unit if infinite else min(np.sqrt(2 * drop * abs(estimates.bread()[j, j])), 5 * unit)
    farthest = _FARTHEST * unit + (
        2 * abs(best.theta[j]) if infinite else _FARTHEST * np.sqrt(abs(estimates.bread()[j, j]))
    )
    inside, outside = 0.0, np.inf
    for _ in range(100):
        found = profile_at(problem, estimates, j, best.theta[j] + side * distance)
        fall = best.final.value - found.final.value
        slope = -side * (found.final.score[j] - found.final.information[j] @ found.step)
        inside, outside = (distance, outside) if fall < drop else (inside, distance)
        step = np.log(drop / fall) * fall / slope if fall > 1e-5 and slope > 0 else np.inf
        if abs(step) < 1e-5 * unit:
            return float(best.theta[j] + side * (distance + step))
        if inside > farthest:
            return side * np.inf
        distance += min(step, max(5 * unit, distance / 2))
        if not inside < distance < outside:
            distance = (inside + outside) / 2
    raise ConvergenceError("the search for a profile-likelihood bound did not converge. Use Wald intervals.")
