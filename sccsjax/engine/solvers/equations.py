"""Roots of estimating equations U(theta) = 0 whose weights depend on theta, for a batch of problems at once.

Far from the root the Jacobian J may be singular, or point away from it. The information H with the weights held
cannot, so the step

    (J + mu H)^-1 U

has mu just large enough to go the way of H^-1 U, which is that of reweighting. Near the root mu is 0: Newton's method.
"""

import numpy as np

from sccsjax.arrays import PerReplicate, TermMask, TermMatrix, Theta
from sccsjax.engine.solvers.solution import (
    DRIFTING,
    FLAT,
    STEP_TOLERANCE,
    Evaluate,
    Solution,
    Status,
    first_verdict,
    longest_move,
)
from sccsjax.engine.sums.aliases import diagonals, find_aliases, free_block
from sccsjax.engine.sums.derivatives import Equations
from sccsjax.engine.sums.objective import Tolerances

_ITERATIONS = 300
_LONGEST_STEP = 2.0
_RUNAWAY = 16.0
"""An equation may have no root, and stay above 0 for ever. Its parameter is left here, which stands for infinity."""


def solve_equations(
    evaluate: Evaluate, tolerances: Tolerances, start: Theta, held: TermMask, max_iterations: int | None
) -> Solution:
    """The arguments are those of `newton.solve_batch`."""
    scale, problems = tolerances.scale, len(start)
    theta, active = np.array(start, float), np.arange(problems)
    now = Equations(*map(np.array, evaluate(theta, active)))
    first_information = now.held_information.copy()
    aliased = find_aliases(first_information, held, tolerances)
    free = ~(held | aliased)
    runaway_sign = np.zeros_like(theta)
    status, iterations = np.full(problems, Status.OUT_OF_ITERATIONS), np.zeros(problems, int)
    step, last_move, allowed = np.zeros_like(theta), np.zeros_like(theta), np.full(problems, _LONGEST_STEP)

    for _ in range(max_iterations or _ITERATIONS):
        step[active], is_steered = _step(Equations(*(part[active] for part in now)), free[active], scale)
        heads_outward = (np.abs(theta * scale) > _RUNAWAY) & (step * scale * np.sign(theta) > DRIFTING)
        runs_away = np.zeros_like(free)
        runs_away[active] = heads_outward[active] & is_steered[:, None]
        if runs_away.any():
            runaway_sign[runs_away] = np.sign(theta[runs_away])
            free = free & ~runs_away
            continue
        unsteered = active[~is_steered]
        length, previous_length = longest_move(step, scale), longest_move(last_move, scale)
        status[active] = _verdict(np.abs(now.score * step).sum(1), length, previous_length, allowed)[active]
        active = active[status[active] == Status.OUT_OF_ITERATIONS]
        if not len(active):
            break

        # With no value to climb, the sign of too long a step is that the next one turns back as far.
        overshot = ((step * last_move * scale**2).sum(1) < 0) & (length > previous_length / 2)
        # Far out, as when a spline closes in on a lone event, Newton's step may add half to the distance.
        ceiling = np.full(problems, _LONGEST_STEP)
        ceiling[unsteered] = longest_move(theta[unsteered] / 2, scale, _LONGEST_STEP)
        allowed = np.where(overshot, previous_length / 2, np.minimum(1.5 * allowed, ceiling))
        move = step[active] * np.minimum(1, allowed[active] / length[active])[:, None]
        trial = evaluate(theta[active] + move, active)
        usable = np.isfinite(trial.score).all(1) & np.isfinite(trial.information).all((1, 2))

        moved = active[usable]
        theta[moved] += move[usable]
        last_move[moved] = move[usable]
        iterations[moved] += 1
        for part, update in zip(now, trial, strict=True):
            part[moved] = update[usable]
        allowed[active[~usable]] /= 4

    theta[status == Status.CONVERGED] += step[status == Status.CONVERGED]
    if runaway_sign.any():
        _mark_as_diverged(now, step, status, runaway_sign / scale, free)
    return Solution(theta, status, iterations, now, step, aliased, first_information)


def _mark_as_diverged(now: Equations, step: Theta, status: np.ndarray, outward: Theta, free: TermMask) -> None:
    """In place: a problem with parameters left far out gets a step that points `outward`, with the others following."""
    is_out = outward != 0
    ran_away = is_out.any(1)
    # Weights may have grown so large that the other equations are lost in rounding, and determine nothing.
    lost = ran_away & (status > Status.DIVERGED)
    step[lost], now.information[lost] = 0, 0
    pull = -np.einsum("bij,bj->bi", now.information, outward)
    step[ran_away] += (outward + _solved(now.information, pull, free, now.held_information))[ran_away]
    now.information[is_out[:, :, None] | is_out[:, None, :]] = 0
    status[ran_away] = Status.DIVERGED


def _step(now: Equations, free: TermMask, scale: Theta) -> tuple[Theta, np.ndarray]:
    """The steps, and which of them are not Newton's."""
    jacobian, held_information = now.information, now.held_information
    reweighting_step = _solved(held_information, now.score, free, held_information)
    unit = _units(held_information, free)
    relative_jacobian = np.linalg.solve(_balanced(held_information, free, unit), _balanced(jacobian, free, unit))
    slowest = np.linalg.eigvals(relative_jacobian).real.min(1)
    mu = np.maximum(np.minimum(longest_move(reweighting_step, scale), 1) / 4 - slowest, 0)
    return _solved(jacobian + mu[:, None, None] * held_information, now.score, free, held_information), mu > 0


def _units(metric: TermMatrix, free: TermMask) -> Theta:
    """Those that give the metric a diagonal of 1."""
    return np.where(free, 1 / np.sqrt(np.maximum(np.abs(diagonals(metric)), 1e-100)), 0)


def _balanced(matrix: TermMatrix, free: TermMask, unit: Theta) -> TermMatrix:
    in_units = np.nan_to_num(matrix) * unit[:, :, None] * unit[:, None, :]
    return free_block(in_units, free) + 1e-13 * np.eye(free.shape[1])


def _solved(matrix: TermMatrix, target: Theta, free: TermMask, metric: TermMatrix) -> Theta:
    unit = _units(metric, free)
    return np.linalg.solve(_balanced(matrix, free, unit), (np.nan_to_num(target) * unit)[:, :, None])[:, :, 0] * unit


def _verdict(
    gain: PerReplicate, length: PerReplicate, previous_length: PerReplicate, allowed: PerReplicate
) -> np.ndarray:
    short = length < DRIFTING
    return first_verdict(
        {
            Status.CONVERGED: (length < STEP_TOLERANCE) | (short & (gain < 1e-13)),
            Status.DIVERGED: (gain < FLAT) & ~short & (length > previous_length / 2),
            Status.STALLED: (allowed < 1e-6) | ~np.isfinite(length),
        }
    )
