"""Solving many replicates of one problem, a block at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from sccsjax.engine.chunks import power_of_two
from sccsjax.engine.newton import solve_batch
from sccsjax.engine.solution import DRIFTING, Solution, Status, Tolerances
from sccsjax.engine.sums import Derivatives

Batch = Callable[[np.ndarray], Any]
"""From the numbers of some replicates to their objective."""

_BROYDEN_STEPS = 25
_UNDETERMINED = 1e4
"""A variance on the log scale that only a direction without information has."""


class Refits(NamedTuple):
    estimates: np.ndarray
    """Infinite where a term is, and NaN where it is not estimable or the replicate failed."""
    failed: np.ndarray


def batch_size(cases: int) -> int:
    """How many Hessians to work out at once."""
    return int(np.clip(power_of_two(50_000 // cases), 4, 128))


def in_batches(batch: Batch, size: int, which: np.ndarray, theta: np.ndarray, name: str) -> Any:
    """The objective's method `name` for any number of replicates, through batches of one size."""
    results = []
    for first in range(0, len(which), size):
        rows = np.minimum(np.arange(first, first + size), len(which) - 1)
        results.append(getattr(batch(which[rows]), name)(theta[rows]))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(which)], *results)


def newton(
    batch: Batch, size: int, which: np.ndarray, problem: Tolerances, start: np.ndarray, held: np.ndarray
) -> Solution:
    def evaluate(theta: np.ndarray, active: np.ndarray) -> Derivatives:
        return in_batches(batch, size, which[active], theta, "derivatives")

    return solve_batch(evaluate, problem, np.tile(start, (len(which), 1)), held)


def broyden(objective: Any, count: int, start: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Broyden's method from one inverse information for all replicates, which needs only their scores.

    The first step is the one-step estimate. Returns the roots, and which replicates reached theirs. If steps go on
    shrinking as the last did, the distance that remains is the sum of a geometric series.
    """
    theta, inverses = np.tile(start, (count, 1)), np.tile(inverse, (count, 1, 1))
    going, reached = np.ones(count, bool), np.zeros(count, bool)
    step, previous = np.zeros_like(theta), np.full(count, 6.0)
    for _ in range(_BROYDEN_STEPS):
        proposal = np.einsum("bij,bj->bi", inverses, objective.score(theta))
        room = (step * (step - proposal)).sum(1)
        pull = np.divide(step, room[:, None], np.zeros_like(step), where=(going & (room > 0))[:, None])
        inverses += proposal[:, :, None] * np.einsum("bi,bij->bj", pull, inverses)[:, None]
        step = proposal * (1 + (pull * proposal).sum(1, keepdims=True))
        length = np.abs(step * objective.scale).max(1)
        going &= length < previous / 2
        theta[going] += step[going]
        reached |= going & (length * np.maximum(length / previous, 0.05) < 1e-7)
        going, previous = going & ~reached, np.maximum(length, 1e-300)
        if not going.any():
            break
    return theta, reached


def inverse_information(solution: Solution, held: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For each replicate. A slight ridge gives whatever is not estimable a huge variance."""
    both, identity = np.outer(~held, ~held), np.eye(len(scale))
    scaled = np.where(both, np.nan_to_num(solution.final.information) / np.outer(scale, scale), identity)
    return np.linalg.inv(scaled + 1e-9 * identity) * both / np.outer(scale, scale)


def refits(solution: Solution, held: np.ndarray, scale: np.ndarray) -> Refits:
    failed, drift = solution.status > Status.DIVERGED, solution.step * scale
    irregular = (solution.status == Status.DIVERGED) | solution.aliased.any(1)
    variance = np.abs(np.einsum("bii->bi", inverse_information(solution, held, scale))) * scale**2
    estimates = np.where(irregular[:, None] & (variance > _UNDETERMINED), np.nan, solution.theta)
    estimates = np.where(np.abs(drift) > DRIFTING, np.copysign(np.inf, drift), estimates)
    return Refits(np.where(failed[:, None], np.nan, estimates), failed)
