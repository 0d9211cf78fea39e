"""Damped Newton iteration for a batch of problems at once. A single fit is a batch of one."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sccsjax.engine.equations import solve_equations
from sccsjax.engine.lasso import LassoStep
from sccsjax.engine.solution import DRIFTING, FLAT, STEP_TOLERANCE, Problem, Solution, Status, Tolerances, find_aliases
from sccsjax.engine.sums import Derivatives

MAX_ITERATIONS = 100
_LONGEST_STEP = 5.0


def solve(problem: Problem, start: np.ndarray, held: np.ndarray | None = None, **options: Any) -> Solution:
    """One problem. `held` parameters keep their start."""

    def evaluate(theta: np.ndarray, which: np.ndarray) -> Any:
        return jax.tree.map(lambda part: np.asarray(part)[None], problem.derivatives(theta[0]))

    return jax.tree.map(lambda part: part[0], solve_batch(evaluate, problem, start[None], held, **options))


def solve_batch(
    evaluate: Callable[[np.ndarray, np.ndarray], Any],
    tolerances: Tolerances,
    start: np.ndarray,
    held: np.ndarray | None = None,
    *,
    aliases: bool = True,
    max_iterations: int | None = None,
) -> Solution:
    """`evaluate(theta, which)` gives the derivatives of the problems `which`, one row of `theta` each.

    Without `aliases` this is a refit: the caller has held the aliased parameters, and knows of the infinite ones.
    """
    held = np.broadcast_to(False if held is None else held, start.shape)
    if not tolerances.is_likelihood:
        return solve_equations(evaluate, tolerances, start, held, max_iterations)
    scale, count = tolerances.scale, len(start)
    theta, active = np.array(start, float), np.arange(count)
    now = Derivatives(*(np.array(part) for part in evaluate(theta, active)))
    first_information = now.information.copy()
    aliased = find_aliases(first_information, held, tolerances) if aliases else np.zeros_like(held)
    free = ~(held | aliased)
    status, iterations = np.full(count, Status.OUT_OF_ITERATIONS), np.zeros(count, int)
    step, damping, previous = np.zeros_like(theta), np.ones(count), np.full(count, np.inf)
    moved = active
    for _ in range(max_iterations or MAX_ITERATIONS):
        if (absolute := getattr(tolerances, "absolute", None)) is not None and len(moved):
            # The score whose Newton step is the lasso's.
            lasso = LassoStep(now.information[moved], absolute > 0, free[moved])
            wanted = lasso(now.score[moved], theta[moved], absolute, 1e-11)
            now.score[moved] = np.where(
                free[moved], (now.information[moved] @ wanted[:, :, None])[:, :, 0], now.score[moved]
            )
        step[moved] = newton_step(now.information[moved], now.score[moved], free[moved])
        length = np.abs(step * scale).max(1, initial=0)
        gain = (now.score * step).sum(1)
        status[active] = _verdict(gain, length, previous if aliases else 0, damping)[active]
        active = active[status[active] == Status.OUT_OF_ITERATIONS]
        if not len(active):
            break
        # Far out, as when a quantity separates events by a narrow margin, a step may double the distance.
        longest = np.abs(theta[active] * scale).max(1, initial=_LONGEST_STEP)
        move = step[active] * (damping[active] * np.minimum(1, longest / length[active]))[:, None]
        first = (iterations == 0) & (damping == 1) & (length < _LONGEST_STEP)
        move[first[active]] = _shortened(move[first[active]], scale)
        new = evaluate(theta[active] + move, active)
        better = _improves(Derivatives(*(part[active] for part in now)), new, move)
        moved = active[better]
        theta[moved] += move[better]
        previous[moved] = length[moved]
        for part, update in zip(now, new, strict=True):
            part[moved] = update[better]
        iterations[moved] += 1
        damping[active] = np.where(better, 1, damping[active] / 2)
    last = (status <= Status.DIVERGED) & (length < _LONGEST_STEP)
    theta[last] += step[last]
    now.value[last] += gain[last] / 2
    return Solution(theta, status, iterations, now, step, aliased, first_information)


def _verdict(gain: np.ndarray, length: np.ndarray, previous: np.ndarray | float, damping: np.ndarray) -> np.ndarray:
    """With nothing left to gain, a step that is refused has only met rounding error."""
    flat, refused, short = gain < FLAT, damping < 1, length < DRIFTING
    verdicts = {
        Status.CONVERGED: (length < STEP_TOLERANCE) | (short & ((gain < 1e-13) | (flat & refused))),
        Status.DIVERGED: flat & ~short & ((length > previous / 2) | refused),
        Status.STALLED: (damping < 1e-6) | ~np.isfinite(length),
    }
    return np.select(list(verdicts.values()), list(verdicts), Status.OUT_OF_ITERATIONS)


def _shortened(step: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """From a start at 0, Newton's step for a rare indicator is the ratio minus 1. Its logarithm is far nearer."""
    return np.where(step * scale > 0.5, np.log1p(np.abs(step * scale)) / scale, step)


def _improves(old: Derivatives, new: Derivatives, move: np.ndarray) -> np.ndarray:
    finite = np.isfinite(new.value) & np.isfinite(new.information).all((1, 2))
    wanted = 1e-4 * np.maximum((old.score * move).sum(1), 0) - FLAT / 10 - 1e-13 * np.abs(old.value)
    return finite & (new.value - old.value >= wanted)


def newton_step(information: np.ndarray, score: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solves information @ step = score for the free parameters. Where not concave, it still goes uphill."""
    information = np.where(free[:, :, None] & free[:, None, :], information, np.eye(free.shape[1]))
    unit = 1 / np.sqrt(np.maximum(np.abs(np.einsum("bii->bi", information)), 1e-100))
    matrix = np.nan_to_num(information * unit[:, :, None] * unit[:, None, :])
    target = (np.where(free, score, 0) * unit)[:, :, None]
    if not _positive_definite(matrix):
        values, vectors = np.linalg.eigh(matrix)
        step = vectors @ (vectors.mT @ target / np.maximum(np.abs(values), 1e-14)[:, :, None])
    else:
        step = np.linalg.solve(matrix + 1e-14 * np.eye(free.shape[1]), target)
    return np.where(free, step[:, :, 0] * unit, 0)


def _positive_definite(matrices: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
