"""The estimating function for event-dependent exposure (Farrington, Whitaker and Hocine 2009, sections 3.5 and 5).

Each stack contributes the score of a case series with one event,

    U = w * d/dtheta [log rate(t) - log D],

where rate and D are those of the stack, in which no later dose is given. With x_d(t) the stack's terms on the event
day, and x(t) those under the doses really given, the Horvitz-Thompson weight is

    w = exp((x_d(t) - x(t)) theta).

It turns the rate that the event really had into the stack's. It is not differentiated in U, but is in U's Jacobian.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from sccsjax.arrays import ArrayType
from sccsjax.engine.sums.derivatives import Derivatives, Equations
from sccsjax.engine.sums.likelihood import BatchForm, Likelihood, Parameters, Pass, PerUnit, UnitGroup, UnitScores
from sccsjax.likelihoods.chain_rule import Moments
from sccsjax.likelihoods.dense_table import TableStacks, batch_form
from sccsjax.likelihoods.rates import (
    PerPattern,
    Tables,
    cumulative_tables,
    denominators,
    log_risks,
    look_up,
    mean_covariates,
    table_slopes,
    to_terms,
)
from sccsjax.likelihoods.timeline import LogRates, Numerator
from sccsjax.packing.dense_table import StackTable, event_covariates, has_few_columns, time_table
from sccsjax.packing.stacks import Stacks
from sccsjax.packing.timeline import Matrices


class StackData(NamedTuple, Generic[ArrayType]):
    matrices: Matrices[ArrayType]
    weighted_at: Float[ArrayType, " terms"] | None = None
    """Parameters at which to hold the weights. The estimating function is then the score of a pseudo-likelihood."""


def weighting_log_risks(theta: Parameters, shared: StackData[Array]) -> PerPattern:
    """At the parameters of the weights, which are not differentiated."""
    held = jax.lax.stop_gradient(theta) if shared.weighted_at is None else shared.weighted_at
    return log_risks(look_up(held, shared.matrices.pattern_terms), shared.matrices)


def horvitz_thompson(log_risk: PerPattern, units: Stacks[Array]) -> PerUnit:
    """w."""
    return jnp.exp(look_up(log_risk, units.event.pattern) - look_up(log_risk, units.given))


def covariates_at_event(matrices: Matrices[Array], units: Stacks[Array]) -> Float[Array, "units beta_and_alpha"]:
    """x_d(t)."""
    pattern, cell = units.event
    return jnp.concatenate([look_up(matrices.dense_pattern, pattern), look_up(matrices.grid_basis, cell)], 1)


StackTables = tuple[PerPattern, LogRates, Tables]


class PseudoLikelihood(Likelihood[StackData[Array], Stacks[Array], StackTables]):
    """w (log rate(t) - log D), whose slope is U."""

    def tables(self, theta: Parameters, shared: StackData[Array]) -> StackTables:
        log_rates = Numerator().tables(theta, shared.matrices)
        return weighting_log_risks(theta, shared), log_rates, cumulative_tables(theta, shared.matrices)

    def per_unit(self, tables: StackTables, shared: StackData[Array], units: Stacks[Array]) -> PerUnit:
        log_risk, log_rates, cumulative = tables
        log_rate = Numerator().per_unit(log_rates, shared.matrices, units.event)
        return horvitz_thompson(log_risk, units) * (log_rate - jnp.log(denominators(cumulative, units.timeline)))

    def unit_scores(self, theta: Parameters, shared: StackData[Array], units: Stacks[Array]) -> UnitScores:
        log_risk, _, cumulative = self.tables(theta, shared)
        _, means = mean_covariates(cumulative, table_slopes(theta, shared.matrices), units.timeline)
        scores = horvitz_thompson(log_risk, units)[:, None] * (covariates_at_event(shared.matrices, units) - means)
        return scores @ to_terms(theta, shared.matrices)

    def curvature(self, shared: StackData[Array]) -> Pass:
        return Jacobian(self)

    def for_batches(self, shared: StackData[np.ndarray], groups: list[UnitGroup]) -> BatchForm:
        matrices, stacks = shared.matrices, [group.units for group in groups]
        if not has_few_columns(matrices):
            return super().for_batches(shared, groups)
        in_stack = np.concatenate([event_covariates(matrices, units.event) for units in stacks])
        as_given = np.concatenate([event_covariates(matrices, units.event_as_given) for units in stacks])
        covariates, table = time_table(matrices, [units.timeline for units in stacks])
        return batch_form(TableStacks(), covariates, StackTable(table, in_stack, in_stack - as_given), groups)


class JacobianSums(NamedTuple):
    moments: Moments
    through_weights: Float[Array, "beta_and_alpha beta"]
    """sum U (x_d - x)'."""
    observed: Float[Array, " beta_and_alpha"]
    """sum w x_d."""


class Jacobian(Pass):
    """The pseudo-likelihood's information, plus what moving the weights adds: dw/dtheta is w (x_d - x)."""

    def start(
        self, point: Parameters, shared: StackData[Array]
    ) -> tuple[tuple[PerPattern, Tables, Tables], JacobianSums]:
        matrices = shared.matrices
        moments = Moments.zeros(matrices)
        terms = len(moments.outer)
        tables = weighting_log_risks(point, shared), cumulative_tables(point, matrices), table_slopes(point, matrices)
        return tables, JacobianSums(moments, jnp.zeros((terms, len(matrices.pattern_terms))), jnp.zeros(terms))

    def add(
        self,
        sums: JacobianSums,
        tables: tuple[PerPattern, Tables, Tables],
        shared: StackData[Array],
        units: Stacks[Array],
        weight: PerUnit,
    ) -> JacobianSums:
        matrices, (log_risk, cumulative, slopes) = shared.matrices, tables
        events = weight * horvitz_thompson(log_risk, units)
        covariates = covariates_at_event(matrices, units)
        shift = look_up(matrices.dense_pattern, units.event.pattern) - look_up(matrices.dense_pattern, units.given)
        denominator, means = mean_covariates(cumulative, slopes, units.timeline)
        return JacobianSums(
            sums.moments.added((cumulative, slopes), units.timeline, events, denominator, means),
            sums.through_weights + (covariates - means).T @ (events[:, None] * shift),
            sums.observed + events @ covariates,
        )

    def finish(
        self, sums: JacobianSums, point: Parameters, shared: StackData[Array]
    ) -> Derivatives[Array] | Equations[Array]:
        order = to_terms(point, shared.matrices)
        observed = sums.observed @ order
        value, score, information = sums.moments.derivatives(point, shared.matrices)
        value, score = value + observed @ point, score + observed
        if shared.weighted_at is not None:
            return Derivatives(value, score, information)
        jacobian = information - order.T @ sums.through_weights @ order[: len(shared.matrices.pattern_terms)]
        return Equations(value, score, jacobian, information)
