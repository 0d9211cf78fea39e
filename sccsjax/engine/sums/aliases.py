"""Which parameters add nothing to those before them."""

import contextlib

import numpy as np

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.sums.objective import Tolerances


def diagonals(matrices: TermMatrix) -> Theta:
    return np.einsum("...ii->...i", matrices)


def free_block(matrices: TermMatrix, free: TermMask) -> TermMatrix:
    """With the identity's rows and columns in place of those that are not free, so that it can be solved as a whole."""
    return np.where(free[..., :, None] & free[..., None, :], matrices, np.eye(free.shape[-1]))


def rounding_floor(tolerances: Tolerances) -> Theta:
    """For each parameter, the information that cannot be told from none."""
    return 1e-12 * tolerances.size * tolerances.scale**2


def find_aliases(information: TermMatrix, held: TermMask, tolerances: Tolerances) -> TermMask:
    """Gaussian elimination in the parameters' order, for a batch: a parameter whose pivot vanishes is aliased."""
    floor = rounding_floor(tolerances) + 1e-10 * np.abs(diagonals(information))
    aliased = ~held & (np.abs(diagonals(information)) <= floor)
    informed = ~(held | aliased)
    with contextlib.suppress(np.linalg.LinAlgError):
        # Cholesky's factor has the same pivots, and LAPACK finds them far sooner.
        pivots = diagonals(np.linalg.cholesky(free_block(information, informed))) ** 2
        if (pivots > floor)[informed].all():
            return aliased
    remaining = np.array(information)
    for j in range(held.shape[1]):
        pivot = remaining[:, j, j]
        aliased[:, j] = ~held[:, j] & (np.abs(pivot) <= floor[:, j])
        multiple = remaining[:, j + 1 :, j] / np.where(held[:, j] | aliased[:, j], np.inf, pivot)[:, None]
        remaining[:, j + 1 :, j + 1 :] -= multiple[:, :, None] * remaining[:, None, j, j + 1 :]
    return aliased
