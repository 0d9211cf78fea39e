"""The conditional Poisson likelihood of a stratum's rows.

Rows with y events in time t at covariates x contribute (Xu and others, equations 2.1 and 3.1)

    sum_i y_i log(t_i exp(x_i beta))  -  n log sum_i t_i exp(x_i beta),      n = sum_i y_i.

Cox's partial likelihood (their 2.2 and 3.2) lacks the constant sum_i y_i log t_i. With one event and t = 1 this is
also the conditional logistic likelihood.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Curvature, Likelihood, Parameters, Pass, PerUnit, plus
from sccsjax.packing.rows import Counts


def log_means(beta: Parameters, units: Counts[Array]) -> Float[Array, "units rows"]:
    """log(t_i exp(x_i beta))."""
    return units.covariates @ beta + units.log_time


class Multinomial(Likelihood[tuple[()], Counts[Array], Parameters]):
    def per_unit(self, tables: Parameters, shared: tuple[()], units: Counts[Array]) -> PerUnit:
        at_events = units.statistic @ tables + units.constant
        return at_events - units.events * jax.nn.logsumexp(log_means(tables, units), 1)

    def curvature(self, shared: tuple[()]) -> Pass:
        return Covariance(self)


class Covariance(Curvature):
    """The information as one matrix product: n times the covariance of x under the rows' shares of the events."""

    def add(
        self, sums: Derivatives[Array], tables: Parameters, shared: tuple[()], units: Counts[Array], weight: PerUnit
    ) -> Derivatives[Array]:
        share, events = jax.nn.softmax(log_means(tables, units), 1), weight * units.events
        mean = jnp.einsum("ur,urt->ut", share, units.covariates)
        deviations = (units.covariates - mean[:, None]) * jnp.sqrt(events[:, None] * share)[..., None]
        deviations = deviations.reshape(-1, len(tables))
        value = self.likelihood.weighted_sum(tables, shared, units, weight)
        return plus(sums, Derivatives(value, weight @ units.statistic - events @ mean, deviations.T @ deviations))
