"""What a pass over the data gives a solver."""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.arrays import ArrayType


class Derivatives(NamedTuple, Generic[ArrayType]):
    value: Float[ArrayType, " *replicates"]
    score: Float[ArrayType, "*replicates terms"]
    information: Float[ArrayType, "*replicates terms terms"]
    """Minus the Jacobian of the score."""


class Equations(NamedTuple, Generic[ArrayType]):
    """The derivatives of estimating equations: the score of a likelihood whose weights depend on the parameters."""

    value: Float[ArrayType, " *replicates"]
    score: Float[ArrayType, "*replicates terms"]
    information: Float[ArrayType, "*replicates terms terms"]
    held_information: Float[ArrayType, "*replicates terms terms"]
    """With the weights held. It is symmetric, and never negative."""


Evaluation = Derivatives[np.ndarray] | Equations[np.ndarray]
