"""How far one parameter can go before the log-likelihood, maximised over the others, falls to a given level.

Each step solves the quadratic approximation for that parameter and the others at once, so no profile is maximised on
the way. It takes no care to converge: a point that does not is left to a slower search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sccsjax.arrays import PerReplicate, TermMask, Theta
from sccsjax.engine.solvers.newton import newton_steps
from sccsjax.engine.solvers.solution import longest_move
from sccsjax.engine.sums.derivatives import Evaluation

_STEPS = 12
_LONGEST_STEP = 2.0
_LONGEST_LAST_STEP = 0.3
_TOLERANCE = 2e-5
"""In a log rate. `Step.error` overstates at least sixfold for windows and groups."""
_STIFFENING = 1e-5
"""Information lent to infinite parameters. They then stay where they are, unless that much is left to gain."""

PerPoint = Int[np.ndarray, " replicates"]


class Contour(NamedTuple):
    level: float | np.ndarray
    free: TermMask
    infinite: TermMask
    scale: Theta


class Step(NamedTuple):
    move: Theta
    error: PerReplicate
    """At most about this far from the answer, in a log rate, after the move. NaN if no move leads there."""


def contour_points(
    evaluate: Callable[[Theta], Evaluation], contour: Contour, start: Theta, terms: PerPoint, sides: PerPoint
) -> PerReplicate:
    """For each row of `start`, its term's value at the contour on its side of the maximum. NaN if it was not found."""
    theta, found, active = start.copy(), np.full(len(start), np.nan), np.arange(len(start))
    for _ in range(_STEPS):
        now = evaluate(theta[active])
        with np.errstate(all="ignore"):
            move, error = _step(now, contour, terms[active], sides[active])
            length = longest_move(move, contour.scale)
            theta[active] += move * np.minimum(1, _LONGEST_STEP / length)[:, None]
        is_settled = (error < _TOLERANCE) & (length < _LONGEST_LAST_STEP)
        settled = active[is_settled]
        found[settled] = theta[settled, terms[settled]]
        active = active[~is_settled & np.isfinite(error)]
        if not len(active):
            break
    return found


def _step(now: Evaluation, contour: Contour, terms: PerPoint, sides: PerPoint) -> Step:
    scale, is_term = contour.scale, terms[:, None] == np.arange(len(contour.scale))
    is_usable = np.asarray(np.isfinite(now.information).all((1, 2)))
    information = np.where(is_usable[:, None, None], now.information, np.eye(len(scale)))
    stiffened = information + np.diag(_STIFFENING * scale**2 * contour.infinite)
    steps = newton_steps(stiffened, np.stack([now.score, -information[is_term]], 1), contour.free & ~is_term)
    to_profile, outwards = steps[:, 0], (steps[:, 1] + is_term) * (sides / scale[terms])[:, None]

    # Along `outwards` the profile is  height - slope x - bend x^2 / 2  above the level.
    gain = (now.score * to_profile).sum(1)
    height, slope = now.value + gain / 2 - contour.level, -(now.score * outwards).sum(1)
    bend = np.einsum("bi,bij,bj->b", outwards, information, outwards)
    slope_there = np.sqrt(np.maximum(slope**2 + 2 * bend * height, 0))
    distance = 2 * height / (slope + slope_there)
    move = to_profile + distance[:, None] * outwards

    # The approximation is out by its cubic term, which is less than its square term times the change in any log rate.
    square_term = np.abs(gain) + np.abs(bend) * distance**2
    change = np.maximum(longest_move(move, scale), np.sqrt(square_term))
    error = square_term * change / np.maximum(slope_there, 1e-12)
    return Step(move, np.where(is_usable & (slope > 0), np.where(slope_there > 0, error, 1), np.nan))
