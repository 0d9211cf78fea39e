"""The case series likelihood on a dense table of time at risk, for batches of replicates.

    D = time @ rate,      rate = exp(covariates @ theta) for each column of the table.

It equals `timeline.Denominator`. The scores of hundreds of replicates are then two matrix products, which is several
times faster than following each replicate's segments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree, Real

from sccsjax.arrays import Theta
from sccsjax.engine.sums.derivatives import Derivatives, Equations
from sccsjax.engine.sums.likelihood import BatchForm, Curvature, Likelihood, Parameters, Pass, PerUnit, UnitGroup, plus
from sccsjax.packing.dense_table import StackTable, TimeTable

_UNITS_A_CHUNK = 4_096
_UNITS_IN_CACHE = 256

Covariates = Float[Array, "columns terms"]
Rates = Float[Array, " columns"]


def batch_form(likelihood: Likelihood, covariates: np.ndarray, table: PyTree, groups: list[UnitGroup]) -> BatchForm:
    """`table` has the units of all the `groups`."""
    cases = np.concatenate([group.case for group in groups])
    return BatchForm(likelihood, covariates, [UnitGroup(cases, table, _UNITS_A_CHUNK)])


def rates(theta: Parameters, covariates: Covariates) -> Rates:
    """Any further parameters, such as a dependence, have no part in them."""
    return jnp.exp(covariates @ theta[: covariates.shape[1]])


def denominators(rate: Rates, units: TimeTable[Array]) -> PerUnit:
    return units.time.astype(float) @ rate


class EventRows(Likelihood[tuple[()], Array, Parameters]):
    """log rate(t), where each unit is the covariates of an event."""

    def per_unit(self, tables: Parameters, shared: tuple[()], units: Float[Array, "units terms"]) -> PerUnit:
        return units @ tables[: units.shape[1]]


class TableDenominator(Likelihood[Covariates, TimeTable[Array], Rates]):
    """-n log D for each case."""

    def tables(self, theta: Parameters, shared: Covariates) -> Rates:
        return rates(theta, shared)

    def per_unit(self, tables: Rates, shared: Covariates, units: TimeTable[Array]) -> PerUnit:
        return -units.n_events * jnp.log(denominators(tables, units))

    def curvature(self, shared: Covariates) -> Pass:
        return TableCurvature(self)


class TableStacks(Likelihood[Covariates, StackTable[Array], tuple[Parameters, Rates]]):
    """w (log rate(t) - log D) for each stack. It equals `stacks.PseudoLikelihood`."""

    def tables(self, theta: Parameters, shared: Covariates) -> tuple[Parameters, Rates]:
        return theta, rates(theta, shared)

    def per_unit(self, tables: tuple[Parameters, Rates], shared: Covariates, units: StackTable[Array]) -> PerUnit:
        theta, rate = tables
        return stack_weights(theta, units) * (units.event @ theta - jnp.log(denominators(rate, units.timeline)))

    def curvature(self, shared: Covariates) -> Pass:
        return TableJacobian(self)


def stack_weights(theta: Parameters, units: StackTable[Array]) -> PerUnit:
    return jnp.exp(units.shift @ jax.lax.stop_gradient(theta))


class Moments(NamedTuple):
    """Of the covariates over each unit's time. The score and information are those of -sum events log D."""

    means: Float[Array, "units terms"]
    score: Parameters
    information: Float[Array, "terms terms"]


def moments(rate: Rates, covariates: Covariates, units: TimeTable[Array], events: PerUnit) -> Moments:
    time, denominator = units.time.astype(float), denominators(rate, units)
    means = time @ (rate[:, None] * covariates) / denominator[:, None]
    expected = (events / denominator) @ time * rate
    information = covariates.T @ (expected[:, None] * covariates) - means.T @ (events[:, None] * means)
    return Moments(means, -expected @ covariates, information)


class TableCurvature(Curvature):
    def add(
        self, sums: PyTree, tables: Parameters, shared: Covariates, units: TimeTable[Array], weight: PerUnit
    ) -> Derivatives[Array]:
        rate, further_parameters = rates(tables, shared), (0, len(tables) - shared.shape[1])
        value = self.likelihood.weighted_sum(rate, shared, units, weight)
        _, score, information = moments(rate, shared, units, weight * units.n_events)
        return plus(
            sums, Derivatives(value, jnp.pad(score, further_parameters), jnp.pad(information, further_parameters))
        )


def table_derivatives(
    covariates: Float[np.ndarray, "columns terms"],
    time: Real[np.ndarray, "units columns"],
    events: Float[np.ndarray, " units"],
    theta: Theta,
) -> Derivatives[np.ndarray]:
    """`TableCurvature` for each row of `theta`. In NumPy: a profile is too little work to repay compiling a kernel."""
    covariates = np.pad(covariates, ((0, 0), (0, theta.shape[1] - covariates.shape[1])))
    rate = np.exp(theta @ covariates.T)
    rate_times_covariates = rate[:, None] * covariates.T
    value, expected, between = np.zeros(len(theta)), np.zeros_like(rate), np.zeros(())
    for first in range(0, len(events), _UNITS_IN_CACHE):
        rows = slice(first, first + _UNITS_IN_CACHE)
        times = np.ascontiguousarray(time[rows].T, float)
        denominator = rate @ times
        value -= np.log(denominator) @ events[rows]
        expected += (events[rows] / denominator) @ times.T
        weighted_means = rate_times_covariates @ times
        weighted_means *= (np.sqrt(events[rows]) / denominator)[:, None]
        between = between + weighted_means @ weighted_means.mT
    within = (expected[:, None] * rate_times_covariates) @ covariates
    return Derivatives(value, -(expected * rate) @ covariates, within - between)


class TableJacobian(Curvature):
    def start(self, point: Parameters, shared: Covariates) -> tuple[Parameters, Equations[Array]]:
        _, (value, score, information) = super().start(point, shared)
        return point, Equations(value, score, information, jnp.zeros_like(information))

    def add(
        self, sums: PyTree, tables: Parameters, shared: Covariates, units: StackTable[Array], weight: PerUnit
    ) -> Equations[Array]:
        theta, rate = tables, rates(tables, shared)
        value = self.likelihood.weighted_sum((theta, rate), shared, units, weight)
        events = weight * stack_weights(theta, units)
        means, score, information = moments(rate, shared, units.timeline, events)
        # A stack's weight moves with the parameters, which adds to the Jacobian.
        jacobian = information - (units.event - means).T @ (events[:, None] * units.shift)
        return plus(sums, Equations(value, score + events @ units.event, jacobian, information))
