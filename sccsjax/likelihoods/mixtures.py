"""When observation ends, given an event at age t (Farrington and others 2011, stage 1).

The wait u from the event to an early end has the survival function

    S(u | t) = p exp(-u / mean) + (1 - p) G(s + u) / G(s),

where G is that of a Weibull or gamma distribution, and s is t for a mixture on age and 0 for one on the wait.
A censored case contributes the density -dS/du at its end, and any other S.

In a mixture that is regressed on age, logit p is linear in t. The logs of G's scale and shape are linear in log t for a
mixture on the wait, and in the log of the age at which observation starts for one on age.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from sccsjax.engine.sums.likelihood import Likelihood, Parameters, PerUnit
from sccsjax.packing.ends import Ends

PARAMETERS = ("logit_share", "log_mean", "log_scale", "log_shape")
"""Each is linear in the covariates. The gamma's scale is its mean, which keeps it apart from the shape."""
SLOPES = ((0, 0), (2, 1), (3, 1))
"""They follow the `PARAMETERS` in a regressed mixture. Each is that of one of them, on one column of the ages."""
LARGEST_LOG_SHAPE = 5.0
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
_SERIES_TERMS = 12

_Numbers = TypeVar("_Numbers", Array, np.ndarray)
Tail = Callable[[PerUnit, PerUnit, PerUnit, PerUnit], tuple[PerUnit, PerUnit]]
"""From s, u, the log scale and the shape to the logs of G(s + u) / G(s) and of its density."""


def weibull(entry: PerUnit, wait: PerUnit, log_scale: PerUnit, shape: PerUnit) -> tuple[PerUnit, PerUnit]:
    """G(x) = exp(-(x / scale)^shape)."""
    log_end = jnp.log(entry + wait)
    log_cumulative = shape * (log_end - log_scale)
    after_entry = jnp.where(entry > 0, -jnp.expm1(-shape * jnp.log1p(wait / jnp.where(entry > 0, entry, 1))), 1)
    log_survival = -jnp.exp(jnp.minimum(log_cumulative, 100)) * after_entry
    return log_survival, log_survival + jnp.log(shape) + log_cumulative - log_end


def gamma(entry: PerUnit, wait: PerUnit, log_scale: PerUnit, shape: PerUnit) -> tuple[PerUnit, PerUnit]:
    """G(x) = Q(shape, shape x / scale)."""
    log_rate, log_end = jnp.log(shape) - log_scale, jnp.log(entry + wait)
    log_x = log_rate[None] + jnp.stack([jnp.log(jnp.where(entry > 0, entry, 1)), log_end])
    at_entry, at_end = log_gamma_tail(jnp.broadcast_to(shape, log_x.shape), log_x)
    log_density = shape * log_x[1] - jnp.exp(log_x[1]) - log_end - gammaln(shape)
    at_entry = jnp.where(entry > 0, at_entry, 0)
    return at_end - at_entry, log_density - at_entry


def log_gamma_tail(a: Array, log_x: Array) -> Array:
    """log Q(a, x), the regularised upper incomplete gamma function.

    JAX's own underflows far out, and has no second derivative in a. Below x = 1 this sums the series for 1 - Q.
    Above, it integrates exp(a v - e^v) from v = log x, over the range in which that is within e^-25 of its peak.
    """
    log_gamma = gammaln(a)
    small, large = jnp.where(log_x < 0, log_x, 0), jnp.where(log_x < 0, 0, log_x)
    x, series = jnp.exp(small), jnp.ones_like(a)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * x / (a + k)
    by_series = jnp.log1p(-jnp.exp(a * small - x - log_gamma) * series / a)

    fixed = jax.lax.stop_gradient(a)
    low = jnp.maximum(large, jnp.log(fixed) - 25 / fixed - jnp.sqrt(50 / fixed))
    high = jnp.log(jnp.maximum(jax.lax.stop_gradient(jnp.exp(large)), fixed) + 25 + jnp.sqrt(50 * fixed))
    nodes, weights = (np.expand_dims(rule, tuple(range(a.ndim))) for rule in (_NODES, _NODE_WEIGHTS))
    half = (high - low) / 2
    v = low[..., None] + half[..., None] * (nodes + 1)
    by_quadrature = logsumexp(a[..., None] * v - jnp.exp(v) + np.log(weights), -1) + jnp.log(half) - log_gamma
    return jnp.where(log_x < 0, by_series, by_quadrature)


def capped_shape(log_shape: Array) -> Array:
    """The shape levels off at e^5. Unbounded, a spike on a single wait would make the likelihood infinite."""
    return jnp.exp(LARGEST_LOG_SHAPE - jax.nn.softplus(4 * (LARGEST_LOG_SHAPE - log_shape)) / 4)


def by_unit(theta: _Numbers, covariates: _Numbers) -> list[_Numbers]:
    """Each unit's `PARAMETERS` and any `SLOPES`, for any leading axes of `theta`."""
    values = theta.reshape(*theta.shape[:-1], -1, covariates.shape[1]) @ covariates.T
    return [values[..., k, :] for k in range(values.shape[-2])]


def predictors(theta: _Numbers, units: Ends[_Numbers]) -> list[_Numbers]:
    """Each unit's `PARAMETERS`, at its own ages."""
    values = by_unit(theta, units.covariates)
    if units.ages is not None:
        for (parameter, age), slope in zip(SLOPES, values[len(PARAMETERS) :], strict=True):
            values[parameter] = values[parameter] + slope * units.ages[:, age]
    return values[: len(PARAMETERS)]


@dataclass(frozen=True)
class Mixture(Likelihood[tuple[()], Ends[Array], Parameters]):
    """The log density of a censored case's end, and the log survival of any other's."""

    tail: Tail
    cost = 6

    def per_unit(self, tables: Parameters, shared: tuple[()], units: Ends[Array]) -> PerUnit:
        logit, log_mean, log_scale, log_shape = predictors(tables, units)
        early = -units.wait * jnp.exp(-log_mean) - jnp.where(units.censored, log_mean, 0)
        survival, density = self.tail(units.entry, units.wait, log_scale, capped_shape(log_shape))
        late = jnp.where(units.censored, density, survival)
        return jnp.logaddexp(early + jax.nn.log_sigmoid(logit), late + jax.nn.log_sigmoid(-logit))
