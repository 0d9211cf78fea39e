"""Profile likelihood: the largest log-likelihood with one term held at a value."""

import numpy as np

from sccsjax.engine.solvers.newton import newton_step, solve
from sccsjax.engine.solvers.solution import Solution, require_convergence
from sccsjax.engine.sums.objective import Problem
from sccsjax.errors import ConvergenceError
from sccsjax.inference.estimates import Estimates

_FARTHEST = 40.0
"""A bound not met this far from the estimate, on the log scale, is infinite."""


def profile_at(problem: Problem, estimates: Estimates, j: int, value: float) -> Solution:
    """Starts where the quadratic approximation at the maximum puts the other parameters."""
    best, free = estimates.solution, estimates.free.copy()
    free[j] = False
    information = best.final.information
    follow = newton_step(information[None], -information[None, :, j], free[None])[0]
    start = best.theta + follow * (value - best.theta[j])
    start[j] = value
    return require_convergence(solve(problem, start, ~free, is_refit=True))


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
