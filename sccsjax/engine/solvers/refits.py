"""Solving many replicates of one problem, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.solvers.newton import solve_batch
from sccsjax.engine.solvers.solution import Solution, Status, longest_move
from sccsjax.engine.sums.aliases import diagonals, free_block
from sccsjax.engine.sums.chunks import power_of_two
from sccsjax.engine.sums.derivatives import Evaluation
from sccsjax.engine.sums.objective import Objective, Tolerances

_BROYDEN_STEPS = 25
_UNDETERMINED = 1e4
"""A variance on the log scale that only a direction without information has."""

ReplicateNumbers = Int[np.ndarray, " replicates"]
Result = TypeVar("Result")


class Refits(NamedTuple):
    estimates: Theta
    """Infinite where a term is, and NaN where it is not estimable or the replicate failed."""
    failed: Bool[np.ndarray, " replicates"]


def batch_size(cases: int) -> int:
    """How many Hessians to work out at once."""
    return int(np.clip(power_of_two(50_000 // cases), 4, 128))


@dataclass(frozen=True)
class Batches:
    """Any number of replicates, through batches of one `size`, so that one kernel serves them all."""

    objective_of: Callable[[ReplicateNumbers], Objective]
    size: int

    def evaluate(self, query: Callable[[Objective, Theta], Result], which: ReplicateNumbers, theta: Theta) -> Result:
        results = []
        for first in range(0, len(which), self.size):
            rows = np.minimum(np.arange(first, first + self.size), len(which) - 1)
            results.append(query(self.objective_of(which[rows]), theta[rows]))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(which)], *results)

    def solve(self, which: ReplicateNumbers, tolerances: Tolerances, start: Theta, held: TermMask) -> Solution:
        """By Newton's method, all from one start."""

        def derivatives(theta: Theta, active: ReplicateNumbers) -> Evaluation:
            return self.evaluate(lambda objective, theta: objective.derivatives(theta), which[active], theta)

        return solve_batch(derivatives, tolerances, np.tile(start, (len(which), 1)), held)


def broyden(objective: Objective, replicates: int, start: Theta, inverse: TermMatrix) -> tuple[Theta, np.ndarray]:
    """Broyden's method from one inverse information for all replicates, which needs only their scores.

    The first step is the one-step estimate. Returns the roots, and which replicates reached theirs. If steps go on
    shrinking as the last did, the distance that remains is the sum of a geometric series.
    """
    theta, inverses = np.tile(start, (replicates, 1)), np.tile(inverse, (replicates, 1, 1))
    going, reached = np.ones(replicates, bool), np.zeros(replicates, bool)
    step, previous_length = np.zeros_like(theta), np.full(replicates, 6.0)
    for _ in range(_BROYDEN_STEPS):
        proposal = np.einsum("bij,bj->bi", inverses, objective.score(theta))
        room = (step * (step - proposal)).sum(1)
        pull = np.divide(step, room[:, None], np.zeros_like(step), where=(going & (room > 0))[:, None])
        inverses += proposal[:, :, None] * np.einsum("bi,bij->bj", pull, inverses)[:, None]
        step = proposal * (1 + (pull * proposal).sum(1, keepdims=True))
        length = longest_move(step, objective.scale)
        going &= length < previous_length / 2
        theta[going] += step[going]
        reached |= going & (length * np.maximum(length / previous_length, 0.05) < 1e-7)
        going &= ~reached
        previous_length = np.maximum(length, 1e-300)
        if not going.any():
            break
    return theta, reached


def inverse_information(solution: Solution, held: TermMask, scale: Theta) -> TermMatrix:
    """For each replicate. A slight ridge gives whatever is not estimable a huge variance."""
    units = np.outer(scale, scale)
    scaled = free_block(np.nan_to_num(solution.final.information) / units, ~held)
    return np.linalg.inv(scaled + 1e-9 * np.eye(len(scale))) * np.outer(~held, ~held) / units


def refits(solution: Solution, held: TermMask, scale: Theta) -> Refits:
    irregular = (solution.status == Status.DIVERGED) | solution.aliased.any(1)
    variance = np.abs(diagonals(inverse_information(solution, held, scale))) * scale**2
    estimates = np.where(irregular[:, None] & (variance > _UNDETERMINED), np.nan, solution.theta)
    estimates = np.where(solution.drifting(scale), np.copysign(np.inf, solution.step), estimates)
    return Refits(np.where(solution.failed[:, None], np.nan, estimates), solution.failed)
