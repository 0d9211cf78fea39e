"""What the solvers ask of a problem and what they return, and which parameters they leave out from the start."""

import contextlib
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from sccsjax.engine.sums import Derivatives, Equations
from sccsjax.errors import ConvergenceError

STEP_TOLERANCE = 1e-6
FLAT = 1e-6
"""A gain in log-likelihood that is nothing, yet still well above the rounding error at exp(20)."""
DRIFTING = 0.05
"""On an exponential tail each step has a length of about 1 for ever; near a finite root steps collapse."""


class Status(IntEnum):
    CONVERGED = 0
    DIVERGED = 1
    """The supremum is reached, but only as some parameters go to infinity. The others have converged."""
    OUT_OF_ITERATIONS = 2
    STALLED = 3
    """No step improves the fit."""


class Tolerances(Protocol):
    @property
    def scale(self) -> np.ndarray: ...
    @property
    def size(self) -> float: ...
    @property
    def is_likelihood(self) -> bool: ...


class Problem(Tolerances, Protocol):
    def derivatives(self, theta: np.ndarray) -> Derivatives | Equations: ...


class Solution(NamedTuple):
    theta: np.ndarray
    status: np.ndarray
    iterations: np.ndarray
    final: Derivatives | Equations
    step: np.ndarray
    """The last step. When diverged it points along the way to infinity."""
    aliased: np.ndarray
    """The parameters that the earlier ones left nothing to estimate for. They stay at their start."""
    first_information: np.ndarray


def require_convergence(solution: Solution) -> Solution:
    if solution.status > Status.DIVERGED:
        cause = "no step improved it" if solution.status == Status.STALLED else "it ran out of steps"
        raise ConvergenceError(
            f"the fit did not converge: {cause}. The data may be too sparse for this model: "
            "merge windows or groups that have few events, or leave out a term."
        )
    return solution


def rounding_floor(tolerances: Tolerances) -> np.ndarray:
    """For each parameter, the information that cannot be told from none."""
    return 1e-12 * tolerances.size * tolerances.scale**2


def find_aliases(information: np.ndarray, held: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    """Gaussian elimination in the parameters' order: one whose pivot vanishes adds nothing to those before it."""
    remaining = np.array(information)
    floor = rounding_floor(tolerances) + 1e-10 * np.abs(np.einsum("bii->bi", information))
    aliased = ~held & (np.abs(np.einsum("bii->bi", information)) <= floor)
    rest = ~(held | aliased)
    with contextlib.suppress(np.linalg.LinAlgError):
        # Cholesky's factor has the same pivots, and LAPACK finds them far sooner.
        factor = np.linalg.cholesky(np.where(rest[:, :, None] & rest[:, None, :], information, np.eye(held.shape[1])))
        if ((np.einsum("bii->bi", factor) ** 2 > floor) | ~rest).all():
            return aliased
    for j in range(held.shape[1]):
        pivot = remaining[:, j, j]
        aliased[:, j] = ~held[:, j] & (np.abs(pivot) <= floor[:, j])
        multiple = remaining[:, j + 1 :, j] / np.where(held[:, j] | aliased[:, j], np.inf, pivot)[:, None]
        remaining[:, j + 1 :, j + 1 :] -= multiple[:, :, None] * remaining[:, None, j, j + 1 :]
    return aliased
