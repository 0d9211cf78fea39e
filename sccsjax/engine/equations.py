"""Roots of estimating equations U(theta) = 0 whose weights depend on theta, for a batch of problems at once.

Far from the root the Jacobian J may be singular, or point away from it. The information H with the weights held
cannot, so the step

    (J + mu H)^-1 U

has mu just large enough to go the way of H^-1 U, which is that of reweighting. Near the root mu is 0: Newton's method.
"""

from collections.abc import Callable

import numpy as np

from sccsjax.engine.solution import DRIFTING, FLAT, STEP_TOLERANCE, Solution, Status, Tolerances, find_aliases
from sccsjax.engine.sums import Equations

_ITERATIONS = 300
_LONGEST_STEP = 2.0
_RUNAWAY = 16.0
"""An equation may have no root, and stay above 0 for ever. Its parameter is left here, which stands for infinity."""


def solve_equations(
    evaluate: Callable[[np.ndarray, np.ndarray], Equations],
    tolerances: Tolerances,
    start: np.ndarray,
    held: np.ndarray,
    max_iterations: int | None,
) -> Solution:
    """The arguments are those of `newton.solve_batch`."""
    scale, count = tolerances.scale, len(start)
    theta, active = np.array(start, float), np.arange(count)
    now = Equations(*(np.array(part) for part in evaluate(theta, active)))
    first_information = now.held_information.copy()
    aliased = find_aliases(first_information, held, tolerances)
    free, gone = ~(held | aliased), np.zeros_like(theta)
    status, iterations = np.full(count, Status.OUT_OF_ITERATIONS), np.zeros(count, int)
    step, last_move, longest = np.zeros_like(theta), np.zeros_like(theta), np.full(count, _LONGEST_STEP)
    for _ in range(max_iterations or _ITERATIONS):
        step[active], steered = _step(Equations(*(part[active] for part in now)), free[active], scale)
        outward = (np.abs(theta * scale) > _RUNAWAY) & (step * scale * np.sign(theta) > DRIFTING)
        runaway, unsteered = np.zeros_like(free), active[~steered]
        runaway[active] = outward[active] & steered[:, None]
        if runaway.any():
            gone[runaway], free = np.sign(theta[runaway]), free & ~runaway
            continue
        length, previous = (np.abs(move * scale).max(1, initial=0) for move in (step, last_move))
        status[active] = _verdict(np.abs(now.score * step).sum(1), length, previous, longest)[active]
        active = active[status[active] == Status.OUT_OF_ITERATIONS]
        if not len(active):
            break
        # With no value to climb, the sign of too long a step is that the next one turns back as far.
        overshot = ((step * last_move * scale**2).sum(1) < 0) & (length > previous / 2)
        # Far out, as when a spline closes in on a lone event, Newton's step may add half to the distance.
        allowed = np.full(count, _LONGEST_STEP)
        allowed[unsteered] = np.abs(theta[unsteered] * scale / 2).max(1, initial=_LONGEST_STEP)
        longest = np.where(overshot, previous / 2, np.minimum(1.5 * longest, allowed))
        move = step[active] * np.minimum(1, longest[active] / length[active])[:, None]
        new = evaluate(theta[active] + move, active)
        usable = np.isfinite(new.score).all(1) & np.isfinite(new.information).all((1, 2))
        moved = active[usable]
        theta[moved] += move[usable]
        last_move[moved] = move[usable]
        iterations[moved] += 1
        for part, update in zip(now, new, strict=True):
            part[moved] = update[usable]
        longest[active[~usable]] /= 4
    theta[status == Status.CONVERGED] += step[status == Status.CONVERGED]
    if (ran_away := gone.any(1)).any():
        # Weights may have grown so large that the other equations are lost in rounding, and determine nothing.
        lost = ran_away & (status > Status.DIVERGED)
        step[lost], now.information[lost] = 0, 0
        # The other parameters follow those that are left far out, which have no equation any more.
        pull = -np.einsum("bij,bj->bi", now.information, gone / scale)
        step[ran_away] += (gone / scale + _solved(now.information, pull, free, now.held_information))[ran_away]
        now.information[(gone != 0)[:, :, None] | (gone != 0)[:, None, :]] = 0
        status[ran_away] = Status.DIVERGED
    return Solution(theta, status, iterations, now, step, aliased, first_information)


def _step(now: Equations, free: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and which of them are not Newton's."""
    held_information = now.held_information
    reweighting = _solved(held_information, now.score, free, held_information)
    jacobian, metric, _ = _balanced(now.information, free, held_information)
    slowest = np.linalg.eigvals(np.linalg.solve(metric, jacobian)).real.min(1)
    mu = np.maximum(np.minimum(np.abs(reweighting * scale).max(1), 1) / 4 - slowest, 0)
    return _solved(now.information + mu[:, None, None] * held_information, now.score, free, held_information), mu > 0


def _balanced(matrix: np.ndarray, free: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The free block of both matrices, in the units that give the metric a diagonal of 1; and those units."""
    identity, both = np.eye(free.shape[1]), free[:, :, None] & free[:, None, :]
    unit = np.where(free, 1 / np.sqrt(np.maximum(np.abs(np.einsum("bii->bi", metric)), 1e-100)), 0)
    matrix, metric = (
        np.where(both, np.nan_to_num(either) * unit[:, :, None] * unit[:, None, :], identity) + 1e-13 * identity
        for either in (matrix, metric)
    )
    return matrix, metric, unit


def _solved(matrix: np.ndarray, target: np.ndarray, free: np.ndarray, metric: np.ndarray) -> np.ndarray:
    matrix, _, unit = _balanced(matrix, free, metric)
    return np.linalg.solve(matrix, (np.nan_to_num(target) * unit)[:, :, None])[:, :, 0] * unit


def _verdict(gain: np.ndarray, length: np.ndarray, previous: np.ndarray, longest: np.ndarray) -> np.ndarray:
    short = length < DRIFTING
    verdicts = {
        Status.CONVERGED: (length < STEP_TOLERANCE) | (short & (gain < 1e-13)),
        Status.DIVERGED: (gain < FLAT) & ~short & (length > previous / 2),
        Status.STALLED: (longest < 1e-6) | ~np.isfinite(length),
    }
    return np.select(list(verdicts.values()), list(verdicts), Status.OUT_OF_ITERATIONS)
