"""Solving a block of replicates at once: as weights on kinds of case, or each with cases of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Real

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.solvers.newton import solve_batch
from sccsjax.engine.solvers.refits import Batches, ReplicateNumbers, batch_size
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import padded
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.replicates import compact, reweighted, separated
from sccsjax.models.model import Model
from sccsjax.simulate.merging import merged

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class BlockSolver(NamedTuple):
    solve: Callable[[Theta, TermMask], Solution]
    """From one start, and the terms that are held there."""
    score_variance: Callable[[Theta], TermMatrix]


@dataclass(frozen=True)
class ModelOfKinds:
    """A model of all kinds of case, whose replicates differ in their weights."""

    model: Model
    over_cases: CaseSum
    over_units: CaseSum
    """The same sum, with equal units merged."""
    units_of_cases: "csr_array"
    """Turns the weights of cases into those of distinct units."""

    @classmethod
    def of(cls, model: Model) -> "ModelOfKinds":
        with jax.enable_x64():
            over_cases = compact(model.objective.plain)
        return cls(model, over_cases, *merged(over_cases))

    def solver(self, counts: Real[np.ndarray, "replicates kinds"]) -> BlockSolver:
        objective = self.model.objective
        case_weights = np.asarray(counts.take(self.model.ids, axis=1), float)
        unit_weights = case_weights @ self.units_of_cases
        replicates = np.arange(len(counts))
        tolerances = replace(objective.plain, size=case_weights.sum(1).max(), scale=objective.scale)
        # Few units make a replicate so cheap that only large batches repay a call.
        unit_batches = self._batches(self.over_units, unit_weights, 4 * batch_size(unit_weights.shape[1]))
        case_batches = self._batches(self.over_cases, case_weights, batch_size(case_weights.shape[1]))

        def solve(start: Theta, held: TermMask) -> Solution:
            return unit_batches.solve(replicates, tolerances, start, held)

        def score_variance(theta: Theta) -> TermMatrix:
            return case_batches.evaluate(lambda batch, theta: batch.plain.score_variance(theta), replicates, theta)

        return BlockSolver(solve, score_variance)

    def _batches(self, plain: CaseSum, weights: Float[np.ndarray, "replicates cases"], size: int) -> Batches:
        # Until some replicates converge, each step of Newton's method asks for the same batches.
        @lru_cache(8)
        def objective_of(replicates: bytes) -> Objective:
            return self.model.objective.over(reweighted(plain, weights[np.frombuffer(replicates, int)]))

        return Batches(lambda replicates: objective_of(replicates.tobytes()), size)


def separate_solver(model: Model, ids_per_replicate: int, block_size: int, replicates: int) -> BlockSolver:
    """For a model of several replicates' cases, one replicate after another.

    A last, short block has the shape of the others, with no cases in the replicates that it lacks.
    """
    replicate_of_case = model.ids // ids_per_replicate
    objective = model.objective.over(separated(model.objective.plain, replicate_of_case, block_size))
    latest = np.zeros((block_size, len(model.terms)))

    def derivatives(theta: Theta, active: ReplicateNumbers) -> Derivatives:
        latest[active] = theta
        return jax.tree.map(lambda part: part[active], objective.derivatives(latest.copy()))

    def solve(start: Theta, held: TermMask) -> Solution:
        return solve_batch(derivatives, objective, np.tile(start, (replicates, 1)), held)

    def score_variance(theta: Theta) -> TermMatrix:
        return objective.plain.score_variance(padded(theta, block_size))[:replicates]

    return BlockSolver(solve, score_variance)
