"""From a design's penalties to the weights that the engine takes."""

from collections.abc import Sequence

import numpy as np

from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.penalised import Penalised

_TIE_BREAK = 1e-6
"""A trace of ridge, so that the lasso has one solution when drugs always come together."""


def with_penalties(objective: Objective, penalties: Sequence[Shrinkage]) -> Penalised:
    """A penalty that has no strength yet is left out."""
    parameters = len(objective.scale)
    quadratic, absolute = np.zeros((parameters, parameters)), np.zeros(parameters)
    for penalty in penalties:
        terms, strength = penalty.terms, penalty.strength
        if strength is None:
            continue
        if penalty.roughness is not None:
            quadratic[np.ix_(terms, terms)] += strength * penalty.roughness
        elif penalty.kind == "ridge":
            quadratic[terms, terms] += strength
        else:
            quadratic[terms, terms] += _TIE_BREAK
            absolute[terms] = strength
    return Penalised(objective, quadratic, absolute if absolute.any() else None)
