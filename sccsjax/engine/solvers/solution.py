"""What the solvers return, and the thresholds by which they stop."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sccsjax.arrays import PerReplicate, TermMask, TermMatrix, Theta
from sccsjax.engine.sums.derivatives import Evaluation
from sccsjax.errors import ConvergenceError

STEP_TOLERANCE = 1e-6
FLAT = 1e-6
"""A gain in log-likelihood that is nothing, yet still well above the rounding error at exp(20)."""
DRIFTING = 0.05
"""On an exponential tail each step has a length of about 1 for ever; near a finite root steps collapse."""

Evaluate = Callable[[Theta, Int[np.ndarray, " replicates"]], Evaluation]
"""From a row of parameters for each of some problems, and the numbers of those problems, to their derivatives."""


class Status(IntEnum):
    CONVERGED = 0
    DIVERGED = 1
    """The supremum is reached, but only as some parameters go to infinity. The others have converged."""
    OUT_OF_ITERATIONS = 2
    STALLED = 3
    """No step improves the fit."""


class Solution(NamedTuple):
    theta: Theta
    status: Int[np.ndarray, " *replicates"]
    iterations: Int[np.ndarray, " *replicates"]
    final: Evaluation
    step: Theta
    """The last step. When diverged it points along the way to infinity."""
    aliased: TermMask
    """The parameters that the earlier ones left nothing to estimate for. They stay at their start."""
    first_information: TermMatrix

    @property
    def failed(self) -> np.ndarray:
        return self.status > Status.DIVERGED

    def drifting(self, scale: Theta) -> TermMask:
        """The parameters that were still on their way to infinity."""
        return np.abs(self.step * scale) > DRIFTING


def first_verdict(verdicts: Mapping[Status, np.ndarray]) -> np.ndarray:
    """For each problem, the first status whose condition holds. With none it goes on."""
    return np.select(list(verdicts.values()), list(verdicts), Status.OUT_OF_ITERATIONS)


def longest_move(step: Theta, scale: Theta, at_least: float = 0) -> PerReplicate:
    """The most that a step changes any log rate by."""
    return np.abs(step * scale).max(-1, initial=at_least)


def require_convergence(solution: Solution) -> Solution:
    if solution.failed:
        cause = "no step improved it" if solution.status == Status.STALLED else "it ran out of steps"
        raise ConvergenceError(
            f"the fit did not converge: {cause}. The data may be too sparse for this model: "
            "merge windows or groups that have few events, or leave out a term."
        )
    return solution
