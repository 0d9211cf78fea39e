"""A start so near the maximum of a large problem that Newton's method needs the information of all cases only once."""

import numpy as np

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.solvers.newton import newton_step, solve
from sccsjax.engine.solvers.solution import STEP_TOLERANCE, longest_move
from sccsjax.engine.sums.objective import Objective

_FURTHEST = 3
"""A term that the sketch takes further may be infinite there alone."""
_LONGEST_STEP = 0.5
_MOST_STEPS = 6
_BEST_SHRINKAGE = 0.01
"""From one step to the next. A sketch's information is seldom nearer than this to the truth."""


def near_maximum(objective: Objective, start: Theta, held: TermMask) -> Theta:
    """From a sketch of the objective. A small one has none, and keeps `start`."""
    sketch = objective.sketch()
    if sketch is None:
        return start
    rough = solve(sketch, start, held, max_iterations=2)
    near = np.where(held, start, np.clip(rough.theta * sketch.scale, -_FURTHEST, _FURTHEST) / sketch.scale)
    if objective is not objective.plain or not objective.plain.has_quick_score():
        return near
    information = rough.final.information * objective.size / sketch.size
    return _by_scores(objective, near, information, ~(held | rough.aliased))


def _by_scores(objective: Objective, theta: Theta, information: TermMatrix, free: TermMask) -> Theta:
    """Quasi-Newton steps with the true score, for as long as they shrink quickly."""
    previous_length, score = np.inf, objective.score(theta)
    for _ in range(_MOST_STEPS):
        step = newton_step(information[None], score[None], free[None])[0]
        length = float(longest_move(step, objective.scale))
        shrinkage = max(length / previous_length, _BEST_SHRINKAGE)
        if not length < _LONGEST_STEP or shrinkage > 1 / 3:
            break
        theta, previous_length = theta + step, length
        if length * shrinkage < STEP_TOLERANCE:
            break
        previous_score, score = score, objective.score(theta)
        information = _updated(information, step, previous_score - score)
    return theta


def _updated(information: TermMatrix, step: Theta, fall: Theta) -> TermMatrix:
    """By the BFGS formula, so that information @ step is the `fall` that was seen in the score."""
    expected = information @ step
    if min(fall @ step, expected @ step) <= 0:
        return information
    return information + np.outer(fall, fall) / (fall @ step) - np.outer(expected, expected) / (expected @ step)
