"""The log-likelihood as a function for the user's own JAX code."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from sccsjax.errors import InputError, warn
from sccsjax.inference.solved import Solved


def pure_likelihood(solved: Solved) -> Callable[[jax.Array], jax.Array]:
    solved.require_likelihood("a log-likelihood", "Use the estimates and their covariance.")
    pure, terms = solved.model.objective.around(solved.theta).pure(), len(solved.model.terms)

    def log_likelihood(theta: jax.Array) -> jax.Array:
        theta = jnp.asarray(theta, float)
        if theta.shape != (terms,):
            raise InputError(f"the log-likelihood takes {terms} parameters, not an array of shape {theta.shape}.")
        if theta.dtype != np.float64:
            warn("The log-likelihood is computed in float32. Call it under `with jax.enable_x64():`.")
        return pure(theta)

    return log_likelihood
