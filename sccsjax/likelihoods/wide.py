"""The derivatives of the case series denominator where the patterns' design matrix is sparse.

It is the formula of `chain_rule`. Of a thousand drugs a pattern or a case has only a few, so products of entries are
added at their places in the information, and no matrix of patterns by terms is formed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Parameters, Pass, PerUnit, Scalar
from sccsjax.engine.sums.penalised import refuse_matrix
from sccsjax.likelihoods.rates import (
    PerCell,
    PerPattern,
    Tables,
    at_edges,
    beta_and_alpha,
    cumulative_tables,
    drop_at_edges,
    look_up,
    masses,
    sum_before,
)
from sccsjax.packing.patterns import Sparse
from sccsjax.packing.timeline import Matrices, Timelines

_SCATTER_COST = 8
"""Adding a product at its place costs about the square of this times a product in a dense multiplication."""

BetaByBeta = Float[Array, "beta beta"]


class SparseTables(NamedTuple):
    values: Tables
    cumulative_slopes: Float[Array, "cells alpha"]
    first_entry: Int[Array, " patterns"]
    entries: Int[Array, " patterns"]
    """How many each pattern has."""


class SparseMoments(NamedTuple):
    """The blocks of the information lack the parts that follow from the events expected in patterns and cells."""

    value: Scalar
    in_pattern: PerPattern
    on_cumulative: PerCell
    beta_beta: BetaByBeta
    beta_alpha: Float[Array, "beta alpha"]
    alpha_alpha: Float[Array, "alpha alpha"]


class SparseChainRule(Pass):
    def start(self, point: Parameters, shared: Matrices[Array]) -> tuple[SparseTables, SparseMoments]:
        design, (beta, alpha) = _sparse_pattern(shared), beta_and_alpha(point, shared)
        patterns, betas, alphas = len(design.every_row), len(beta), len(alpha)
        if len(point) > limits.PARAMETERS:
            refuse_matrix(len(point))
        entries = jax.ops.segment_sum((design.value != 0).astype(jnp.int32), design.row, patterns)
        slopes = sum_before(masses(alpha, shared)[:, None] * shared.grid_basis)
        tables = SparseTables(cumulative_tables(point, shared), slopes, jnp.cumsum(entries) - entries, entries)
        shapes = (), patterns, len(slopes), (betas, betas), (betas, alphas), (alphas, alphas)
        return tables, SparseMoments(*map(jnp.zeros, shapes))

    def add(
        self,
        sums: SparseMoments,
        tables: SparseTables,
        shared: Matrices[Array],
        units: Timelines[Array],
        weight: PerUnit,
    ) -> SparseMoments:
        design, events = _sparse_pattern(shared), weight * units.n_events
        risk = look_up(tables.values.risk, units.pattern)
        integral = risk * jnp.diff(at_edges(tables.values.cumulative, units.edges))
        denominator = integral.sum(1)
        risk, share = risk / denominator[:, None], integral / denominator[:, None]
        alpha_slopes = risk[..., None] * jnp.diff(at_edges(tables.cumulative_slopes, units.edges), axis=1)
        alpha_means = alpha_slopes.sum(1)
        crossed = events[:, None, None] * (alpha_slopes - share[..., None] * alpha_means[:, None])
        first, entries = look_up(tables.first_entry, units.pattern), look_up(tables.entries, units.pattern)
        unit = jnp.arange(len(events))[:, None]

        def add_entry(place: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            """The entry at one place in the row of each segment's pattern."""
            beta_means, beta_alpha = totals
            entry = jnp.where(place < entries, first + place, 0)
            column, value = look_up(design.column, entry), look_up(design.value, entry) * (place < entries)
            return beta_means.at[unit, column].add(value * share), beta_alpha.at[column].add(value[..., None] * crossed)

        no_means = jnp.zeros((len(events), len(shared.pattern_terms)))
        beta_means, beta_alpha = jax.lax.fori_loop(0, entries.max(), add_entry, (no_means, sums.beta_alpha))
        drop = drop_at_edges(events[:, None] * risk)
        (on_cumulative,) = jax.linear_transpose(lambda table: at_edges(table, units.edges), sums.on_cumulative)(drop)
        return SparseMoments(
            sums.value - events @ jnp.log(denominator),
            sums.in_pattern.at[units.pattern].add(events[:, None] * share),
            sums.on_cumulative + on_cumulative,
            _less_outer_products(sums.beta_beta, events, beta_means, len(design.every_term_of_a_case)),
            beta_alpha,
            sums.alpha_alpha - alpha_means.T @ (events[:, None] * alpha_means),
        )

    def finish(self, sums: SparseMoments, point: Parameters, shared: Matrices[Array]) -> Derivatives[Array]:
        design, grid, (beta, alpha) = _sparse_pattern(shared), shared.grid_basis, beta_and_alpha(point, shared)
        in_cell = -masses(alpha, shared) * (sum_before(sums.on_cumulative) + sums.on_cumulative)
        in_entry = look_up(sums.in_pattern, design.row) * design.value
        slope = jnp.concatenate([jax.ops.segment_sum(in_entry, design.column, len(beta)), in_cell @ grid])
        beta_beta = sums.beta_beta + _within_patterns(design, in_entry, len(beta))
        alpha_alpha = sums.alpha_alpha + grid.T @ (in_cell[:, None] * grid)
        information = jnp.block([[beta_beta, sums.beta_alpha], [sums.beta_alpha.T, alpha_alpha]])
        place = jnp.argsort(jnp.concatenate([shared.pattern_terms, shared.grid_terms]))
        return Derivatives(sums.value, -slope[place], information[place][:, place])


def _sparse_pattern(shared: Matrices[Array]) -> Sparse[Array]:
    assert isinstance(shared.pattern, Sparse)
    return shared.pattern


def _less_outer_products(
    total: BetaByBeta, events: PerUnit, means: Float[Array, "units beta"], most_terms: int
) -> BetaByBeta:
    """total - sum n m m', where no m has more than `most_terms` entries."""
    if most_terms * _SCATTER_COST > len(total):
        return total - means.T @ (events[:, None] * means)
    _, column = jax.lax.top_k((means != 0).astype(jnp.float32), most_terms)
    value = jnp.take_along_axis(means, column, 1)
    return total.at[column[:, :, None], column[:, None]].add(-(events[:, None] * value)[:, :, None] * value[:, None])


def _within_patterns(design: Sparse[Array], in_entry: Float[Array, " entries"], terms: int) -> BetaByBeta:
    """sum E x x' over patterns. Each round takes the pairs of entries that lie one distance apart in a row."""
    entry = jnp.arange(len(in_entry))

    def partners(distance: Array) -> tuple[Array, Array]:
        other = jnp.minimum(entry + distance, len(entry) - 1)
        is_pair = (other == entry + distance) & (look_up(design.row, other) == design.row)
        return look_up(design.column, other), look_up(design.value, other) * is_pair

    def add_pairs(state: tuple[Array, Array, BetaByBeta]) -> tuple[Array, Array, BetaByBeta]:
        distance, _, total = state
        column, value = partners(distance)
        return distance + 1, value.any(), total.at[design.column, column].add(in_entry * value)

    start = jnp.array(1), jnp.array(True), jnp.zeros((terms, terms))
    *_, one_side = jax.lax.while_loop(lambda state: state[1], add_pairs, start)
    return one_side + one_side.T + jnp.diag(jax.ops.segment_sum(in_entry * design.value, design.column, terms))
