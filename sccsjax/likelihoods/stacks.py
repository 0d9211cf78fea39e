"""The estimating function for event-dependent exposure (Farrington, Whitaker and Hocine 2009, sections 3.5 and 5).

Each stack contributes the score of a case series with one event,

    U = w * d/dtheta [log rate(t) - log D],

where rate and D are those of the stack, in which no later dose is given. With x_d(t) the stack's terms on the event
day, and x(t) those under the doses really given, the Horvitz-Thompson weight is

    w = exp((x_d(t) - x(t)) theta).

It turns the rate that the event really had into the stack's. It is not differentiated in U, but is in U's Jacobian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sccsjax.design.stacks import Stacks
from sccsjax.design.timeline import Matrices
from sccsjax.engine.sums import Derivatives, Equations, Likelihood, Sum
from sccsjax.likelihoods import cells
from sccsjax.likelihoods.timeline import (
    ChainRule,
    Denominator,
    Numerator,
    add_moments,
    look_up,
    mean_covariates,
    table_slopes,
    to_terms,
)


class StackData(NamedTuple):
    matrices: Matrices
    weighted_at: Any = None
    """Parameters at which to hold the weights. The estimating function is then the score of a pseudo-likelihood."""


def weighting_risks(theta: Array, shared: StackData) -> Array:
    """Each pattern's log risk, at the parameters of the weights."""
    at = jax.lax.stop_gradient(theta) if shared.weighted_at is None else shared.weighted_at
    return shared.matrices.pattern @ look_up(at, shared.matrices.pattern_terms)


def horvitz_thompson(log_risk: Array, units: Stacks) -> Array:
    return jnp.exp(look_up(log_risk, units.event.pattern) - look_up(log_risk, units.given))


def event_covariates(matrices: Matrices, units: Stacks) -> Array:
    by_pattern, by_cell = look_up(matrices.pattern, units.event.pattern), look_up(matrices.grid, units.event.cell)
    return jnp.concatenate([by_pattern, by_cell], 1)


class PseudoLikelihood(Likelihood):
    def tables(self, theta: Array, shared: StackData) -> Any:
        matrices = shared.matrices
        return (
            weighting_risks(theta, shared),
            Numerator().tables(theta, matrices),
            Denominator().tables(theta, matrices),
        )

    def per_unit(self, tables: Any, shared: StackData, units: Stacks) -> Array:
        log_risk, log_rates, cumulative = tables
        log_rate = Numerator().per_unit(log_rates, shared.matrices, units.event)
        log_total = -Denominator().per_unit(cumulative, shared.matrices, units.timeline)
        return horvitz_thompson(log_risk, units) * (log_rate - log_total)

    def unit_scores(self, theta: Array, shared: StackData, units: Stacks) -> Array:
        log_risk, _, cumulative = self.tables(theta, shared)
        means = mean_covariates(cumulative, table_slopes(theta, shared.matrices), units.timeline)[1]
        scores = horvitz_thompson(log_risk, units)[:, None] * (event_covariates(shared.matrices, units) - means)
        return scores @ to_terms(theta, shared.matrices)

    def curvature(self, shared: StackData) -> Sum:
        return Jacobian(self)

    def for_batches(self, shared: StackData, groups: list[Any]) -> Any:
        if not cells.has_few_cells(shared.matrices):
            return self, shared, groups
        cases, stacks, _ = map(list, zip(*groups, strict=True))
        event = np.concatenate([cells.event_rows(shared.matrices, units.event) for units in stacks])
        given = np.concatenate([cells.event_rows(shared.matrices, u.event._replace(pattern=u.given)) for u in stacks])
        return cells.dense(
            shared.matrices, cases, [units.timeline for units in stacks], event=event, shift=event - given
        )


class Jacobian(Sum):
    """The pseudo-likelihood's information, plus what moving the weights adds: dw/dtheta is w (x_d - x)."""

    def start(self, point: Array, shared: StackData) -> tuple[Any, Any]:
        tables, moments = ChainRule(Denominator()).start(point, shared.matrices)
        by_weight = jnp.zeros((len(moments.outer), len(shared.matrices.pattern_terms)))
        return (weighting_risks(point, shared), *tables), (moments, by_weight, jnp.zeros(len(moments.outer)))

    def add(self, sums: Any, tables: Any, shared: StackData, units: Stacks, weight: Array) -> Any:
        (moments, by_weight, observed), (log_risk, cumulative, slopes) = sums, tables
        events, covariates = weight * horvitz_thompson(log_risk, units), event_covariates(shared.matrices, units)
        total, means = mean_covariates(cumulative, slopes, units.timeline)
        shift = look_up(shared.matrices.pattern, units.event.pattern) - look_up(shared.matrices.pattern, units.given)
        return (
            add_moments(moments, shared.matrices, units.timeline, events, total, means),
            by_weight + (covariates - means).T @ (events[:, None] * shift),
            observed + events @ covariates,
        )

    def finish(self, sums: Any, point: Array, shared: StackData) -> Derivatives | Equations:
        (moments, by_weight, observed), order = sums, to_terms(point, shared.matrices)
        value, score, information = ChainRule(Denominator()).finish(moments, point, shared.matrices)
        pseudo = Derivatives(value + observed @ order @ point, score + observed @ order, information)
        if shared.weighted_at is not None:
            return pseudo
        jacobian = information - order.T @ by_weight @ order[: by_weight.shape[1]]
        return Equations(pseudo.value, pseudo.score, jacobian, information)
