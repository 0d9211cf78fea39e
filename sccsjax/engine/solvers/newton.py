"""Damped Newton iteration,  theta += information^-1 score,  for a batch of problems. A single fit is a batch of one."""

import jax
import numpy as np

from sccsjax.arrays import Directions, PerReplicate, TermMask, TermMatrix, Theta
from sccsjax.engine.solvers.equations import solve_equations
from sccsjax.engine.solvers.lasso import LassoStep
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
from sccsjax.engine.sums.derivatives import Derivatives, Evaluation
from sccsjax.engine.sums.objective import Problem, Tolerances
from sccsjax.engine.sums.penalised import lasso_weights

MAX_ITERATIONS = 100
_LONGEST_STEP = 5.0


def solve(
    problem: Problem,
    start: Theta,
    held: TermMask | None = None,
    *,
    is_refit: bool = False,
    max_iterations: int | None = None,
    rising: Directions | None = None,
) -> Solution:
    """One problem. The other arguments are those of `solve_batch`."""

    def evaluate(theta: Theta, which: np.ndarray) -> Evaluation:
        return jax.tree.map(lambda part: np.asarray(part)[None], problem.derivatives(theta[0]))

    batch = solve_batch(
        evaluate, problem, start[None], held, is_refit=is_refit, max_iterations=max_iterations, rising=rising
    )
    return jax.tree.map(lambda part: part[0], batch)


def solve_batch(
    evaluate: Evaluate,
    tolerances: Tolerances,
    start: Theta,
    held: TermMask | None = None,
    *,
    is_refit: bool = False,
    max_iterations: int | None = None,
    rising: Directions | None = None,
    last_step: PerReplicate | float = STEP_TOLERANCE,
) -> Solution:
    """A problem for each row of `start`, where the `held` parameters stay.

    In a refit the caller has held the aliased parameters, and knows of the infinite ones. `rising` are
    directions along which the likelihood is known to rise for ever: the first step goes straight to their far end.
    A step shorter than `last_step` is taken without another look.
    """
    held = np.broadcast_to(False if held is None else held, start.shape)
    if not tolerances.is_likelihood:
        return solve_equations(evaluate, tolerances, start, held, max_iterations)
    scale, lasso, problems = tolerances.scale, lasso_weights(tolerances), len(start)
    theta = np.array(start, float)
    active = moved = np.arange(problems)
    now = Derivatives(*map(np.array, evaluate(theta, active)))
    first_information = now.information.copy()
    aliased = np.zeros_like(held) if is_refit else find_aliases(first_information, held, tolerances)
    free = ~(held | aliased)
    status, iterations = np.full(problems, Status.OUT_OF_ITERATIONS), np.zeros(problems, int)
    step, damping, previous_length = np.zeros_like(theta), np.ones(problems), np.full(problems, np.inf)
    has_waited = np.zeros(problems, bool)

    for _ in range(max_iterations or MAX_ITERATIONS):
        if lasso is not None and len(moved):
            now.score[moved] = _lasso_score(now.information[moved], now.score[moved], theta[moved], free[moved], lasso)
        step[moved] = newton_step(now.information[moved], now.score[moved], free[moved])
        length, gain = longest_move(step, scale), (now.score * step).sum(1)
        verdict = _verdict(gain, length, 0 if is_refit else previous_length, damping, last_step)
        if rising is not None and len(rising):
            # The walk that a leap spares also lets the finite parameters settle, so they may need one more step.
            finite_length = longest_move(step * (np.abs(step * scale) < DRIFTING), scale)
            is_settling = (verdict == Status.DIVERGED) & (finite_length > 10 * STEP_TOLERANCE) & ~has_waited
            verdict[is_settling], has_waited = Status.OUT_OF_ITERATIONS, has_waited | is_settling
        status[active] = verdict[active]
        active = active[status[active] == Status.OUT_OF_ITERATIONS]
        if not len(active):
            break

        # Far out, as when a quantity separates events by a narrow margin, a step may double the distance.
        allowed = longest_move(theta[active], scale, _LONGEST_STEP)
        move = step[active] * (damping[active] * np.minimum(1, allowed / length[active]))[:, None]
        is_first = ((iterations == 0) & (damping == 1) & (length < _LONGEST_STEP))[active]
        move[is_first] = _shortened(move[is_first], scale)
        if rising is not None and len(rising):
            is_untried = ((iterations == 0) & (damping == 1))[active]
            move[is_untried] += _leap(rising, now.score[active], free[active])[is_untried]
        trial = evaluate(theta[active] + move, active)
        better = _improves(now.value[active], now.score[active], trial, move)

        moved = active[better]
        theta[moved] += move[better]
        previous_length[moved] = length[moved]
        for part, update in zip(now, trial, strict=True):
            part[moved] = update[better]
        iterations[moved] += 1
        damping[active] = np.where(better, 1, damping[active] / 2)

    takes_last_step = (status <= Status.DIVERGED) & (length < _LONGEST_STEP)
    theta[takes_last_step] += step[takes_last_step]
    now.value[takes_last_step] += gain[takes_last_step] / 2
    return Solution(theta, status, iterations, now, step, aliased, first_information)


def newton_step(information: TermMatrix, score: Theta, free: TermMask) -> Theta:
    """Solves information @ step = score for the free parameters. Where not concave, it still goes uphill."""
    return newton_steps(information, score[:, None], free)[:, 0]


def newton_steps(information: TermMatrix, scores: Directions, free: TermMask) -> Directions:
    """As `newton_step`, for several scores of each problem."""
    information = free_block(information, free)
    unit = 1 / np.sqrt(np.maximum(np.abs(diagonals(information)), 1e-100))
    matrix = np.nan_to_num(information * unit[:, :, None] * unit[:, None, :])
    target = (np.where(free[:, None], scores, 0) * unit[:, None]).mT
    if _is_positive_definite(matrix):
        step = np.linalg.solve(matrix + 1e-14 * np.eye(free.shape[1]), target)
    else:
        values, vectors = np.linalg.eigh(matrix)
        step = vectors @ (vectors.mT @ target / np.maximum(np.abs(values), 1e-14)[:, :, None])
    return np.where(free[:, None], step.mT * unit[:, None], 0)


def _lasso_score(information: TermMatrix, score: Theta, theta: Theta, free: TermMask, weights: Theta) -> Theta:
    """The score whose Newton step is the lasso's."""
    step = LassoStep(information, weights > 0, free)(score, theta, weights, 1e-11)
    return np.where(free, (information @ step[:, :, None])[:, :, 0], score)


def _verdict(
    gain: PerReplicate,
    length: PerReplicate,
    previous_length: PerReplicate | float,
    damping: PerReplicate,
    last_step: PerReplicate | float,
) -> np.ndarray:
    """With nothing left to gain, a step that is refused has only met rounding error."""
    flat, refused, short = gain < FLAT, damping < 1, length < DRIFTING
    return first_verdict(
        {
            Status.CONVERGED: (length < last_step) | (short & ((gain < 1e-13) | (flat & refused))),
            Status.DIVERGED: flat & ~short & ((length > previous_length / 2) | refused),
            Status.STALLED: (damping < 1e-6) | ~np.isfinite(length),
        }
    )


def _shortened(step: Theta, scale: Theta) -> Theta:
    """From a start at 0, Newton's step for a rare indicator is the ratio minus 1. Its logarithm is far nearer."""
    return np.where(step * scale > 0.5, np.log1p(np.abs(step * scale)) / scale, step)


def _leap(rising: Directions, score: Theta, free: TermMask) -> Theta:
    """What is left to gain along such a direction equals its slope, and falls by a factor e with each unit."""
    is_free = (free[:, None] | (rising == 0)).all(-1)
    distance = np.log(np.maximum(score @ rising.T / FLAT, 1))
    return (distance * is_free) @ rising


def _improves(value: PerReplicate, score: Theta, trial: Evaluation, move: Theta) -> np.ndarray:
    """Armijo's rule, less an allowance for rounding error."""
    finite = np.isfinite(trial.value) & np.isfinite(trial.information).all((1, 2))
    wanted = 1e-4 * np.maximum((score * move).sum(1), 0) - FLAT / 10 - 1e-13 * np.abs(value)
    return finite & (trial.value - value >= wanted)


def _is_positive_definite(matrices: TermMatrix) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
