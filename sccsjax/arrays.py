"""The types of the arrays that recur. A shape names its axes: `"*replicates terms"` may have a leading batch axis."""

from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float

ArrayType = TypeVar("ArrayType")
"""Of a record that holds NumPy's arrays on the host, and JAX's inside a kernel."""

Theta = Float[np.ndarray, "*replicates terms"]
"""The parameters, or anything else with a number for each: a score, a step."""
TermMask = Bool[np.ndarray, "*replicates terms"]
TermMatrix = Float[np.ndarray, "*replicates terms terms"]
"""An information or a covariance."""
Directions = Float[np.ndarray, "*replicates directions terms"]
"""Rows in the space of the parameters."""
PerReplicate = Float[np.ndarray, " *replicates"]
