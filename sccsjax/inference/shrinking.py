"""From a design's penalties to the weights that the engine takes."""

from collections.abc import Sequence

import numpy as np

from sccsjax.arrays import Theta
from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.penalised import Penalised, SparselyPenalised

_TIE_BREAK = 1e-6
"""A trace of ridge, so that the lasso has one solution when drugs always come together."""


def with_penalties(objective: Objective, penalties: Sequence[Shrinkage]) -> Penalised:
    """A penalty that has no strength yet is left out."""
    parameters = len(objective.scale)
    (diagonal, absolute), quadratic = _weights(parameters, penalties), np.zeros((parameters, parameters))
    np.fill_diagonal(quadratic, diagonal)
    for terms, block in _roughness_blocks(penalties):
        quadratic[np.ix_(terms, terms)] += block
    return Penalised(objective, quadratic, absolute if absolute.any() else None)


def with_sparse_penalties(objective: Objective, penalties: Sequence[Shrinkage]) -> SparselyPenalised:
    """As `with_penalties`, for any number of terms."""
    from scipy import sparse

    diagonal, absolute = _weights(len(objective.scale), penalties)
    quadratic = sparse.diags_array(diagonal, format="csr")
    for terms, block in _roughness_blocks(penalties):
        places = terms.repeat(len(terms)), np.tile(terms, len(terms))
        quadratic += sparse.csr_array((block.ravel(), places), quadratic.shape)
    return SparselyPenalised(objective, quadratic, absolute)


def _weights(parameters: int, penalties: Sequence[Shrinkage]) -> tuple[Theta, Theta]:
    """On each term's square and on its absolute value."""
    diagonal, absolute = np.zeros((2, parameters))
    for penalty in penalties:
        if penalty.strength is not None and penalty.kind == "ridge":
            diagonal[penalty.terms] = penalty.strength
        elif penalty.strength is not None and penalty.kind == "lasso":
            diagonal[penalty.terms], absolute[penalty.terms] = _TIE_BREAK, penalty.strength
    return diagonal, absolute


def _roughness_blocks(penalties: Sequence[Shrinkage]) -> list[tuple[np.ndarray, np.ndarray]]:
    return [
        (penalty.terms, penalty.strength * penalty.roughness)
        for penalty in penalties
        if penalty.strength is not None and penalty.roughness is not None
    ]
