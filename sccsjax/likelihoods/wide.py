"""The derivatives of the case series denominator where the patterns' design matrix is sparse.

It is the formula of `chain_rule`. Of a thousand drugs a pattern or a case has only a few, so products of entries are
added at their places in the information, and no matrix of patterns by terms is formed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Parameters, Pass, PerUnit, Scalar, Tree, UnitScores
from sccsjax.engine.sums.penalised import refuse_matrix
from sccsjax.errors import NotApplicableError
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
from sccsjax.packing.timeline import Events, Matrices, Timelines

MOST_SCORES = 300
"""Terms. The check of which cases carry each estimate takes time as the cube of their number."""
_SCATTER_COST = 8
"""Adding a product at its place costs about the square of this times a product in a dense multiplication."""

BetaByBeta = Float[Array, "beta beta"]


class Rows(NamedTuple):
    """Where each pattern's entries lie in the sparse matrix."""

    first: Int[Array, " patterns"]
    entries: Int[Array, " patterns"]

    @classmethod
    def of(cls, design: Sparse[Array]) -> "Rows":
        entries = jax.ops.segment_sum((design.value != 0).astype(jnp.int32), design.row, len(design.every_row))
        return cls(jnp.cumsum(entries) - entries, entries)

    def fold(
        self, design: Sparse[Array], pattern: Array, add: Callable[[Tree, Array, Array], Tree], totals: Tree
    ) -> Tree:
        """add(totals, column, value) for the first entries of these patterns, then for their second, and so on."""
        first, entries = look_up(self.first, pattern), look_up(self.entries, pattern)

        def add_place(place: Array, totals: Tree) -> Tree:
            entry = jnp.where(place < entries, first + place, 0)
            return add(totals, look_up(design.column, entry), look_up(design.value, entry) * (place < entries))

        folded: Tree = jax.lax.fori_loop(0, entries.max(), add_place, totals)
        return folded


class SparseTables(NamedTuple):
    values: Tables
    cumulative_slopes: Float[Array, "cells alpha"]
    rows: Rows

    @classmethod
    def at(cls, theta: Parameters, shared: Matrices[Array]) -> "SparseTables":
        _, alpha = beta_and_alpha(theta, shared)
        slopes = sum_before(masses(alpha, shared)[:, None] * shared.grid_basis)
        return cls(cumulative_tables(theta, shared), slopes, Rows.of(_sparse_pattern(shared)))


class Shares(NamedTuple):
    """D, and each segment's part in it and in its slope."""

    denominator: PerUnit
    risk: Float[Array, "units segments"]
    """Over D, as are the others."""
    integral: Float[Array, "units segments"]
    alpha_slopes: Float[Array, "units segments alpha"]

    @classmethod
    def of(cls, tables: SparseTables, units: Timelines[Array]) -> "Shares":
        risk = look_up(tables.values.risk, units.pattern)
        baseline = jnp.diff(at_edges(tables.values.cumulative, units.edges))
        denominator = (risk * baseline).sum(1)
        risk /= denominator[:, None]
        alpha_slopes = risk[..., None] * jnp.diff(at_edges(tables.cumulative_slopes, units.edges), axis=1)
        return cls(denominator, risk, risk * baseline, alpha_slopes)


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
        if len(point) > limits.PARAMETERS:
            refuse_matrix(len(point))
        tables, betas, alphas = SparseTables.at(point, shared), len(shared.pattern_terms), len(shared.grid_terms)
        shapes = (), len(tables.values.risk), len(shared.length), (betas, betas), (betas, alphas), (alphas, alphas)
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
        denominator, risk, share, alpha_slopes = Shares.of(tables, units)
        alpha_means = alpha_slopes.sum(1)
        crossed = events[:, None, None] * (alpha_slopes - share[..., None] * alpha_means[:, None])

        def add_crossed(total: Array, column: Array, value: Array) -> Array:
            return total.at[column].add(value[..., None] * crossed)

        beta_means = _weighted_rows(shared, tables.rows, units.pattern, share)
        beta_alpha = tables.rows.fold(design, units.pattern, add_crossed, sums.beta_alpha)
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
        place = _places(shared)
        return Derivatives(sums.value, -slope[place], information[place][:, place])


def event_scores(shared: Matrices[Array], units: Events[Array]) -> UnitScores:
    """The slope of each event's log rate."""
    in_beta = _weighted_rows(shared, Rows.of(_sparse_pattern(shared)), units.pattern[:, None], jnp.ones(()))
    return _as_scores(shared, in_beta, look_up(shared.grid_basis, units.cell))


def denominator_scores(theta: Parameters, shared: Matrices[Array], units: Timelines[Array]) -> UnitScores:
    """The slope of each case's -n log D."""
    tables = SparseTables.at(theta, shared)
    shares = Shares.of(tables, units)
    beta_means = _weighted_rows(shared, tables.rows, units.pattern, shares.integral)
    return -units.n_events[:, None] * _as_scores(shared, beta_means, shares.alpha_slopes.sum(1))


def check_scores_fit(terms: int) -> None:
    if terms > MOST_SCORES:
        raise NotApplicableError(
            "with this many exposures the cases' scores are too large to keep. Use Wald or percentile intervals. "
            "With a penalty on most exposures, the others have sandwich intervals."
        )


def _as_scores(shared: Matrices[Array], in_beta: Array, in_alpha: Array) -> UnitScores:
    return jnp.concatenate([in_beta, in_alpha], 1)[:, _places(shared)]


def _places(shared: Matrices[Array]) -> Int[Array, " terms"]:
    """Of each term, in beta followed by alpha."""
    return jnp.argsort(jnp.concatenate([shared.pattern_terms, shared.grid_terms]))


def _weighted_rows(shared: Matrices[Array], rows: Rows, pattern: Array, weight: Array) -> Float[Array, "units beta"]:
    """For each unit, the weighted sum of its patterns' rows of the design matrix."""
    unit = jnp.arange(len(pattern))[:, None]

    def add(total: Array, column: Array, value: Array) -> Array:
        return total.at[unit, column].add(value * weight)

    return rows.fold(_sparse_pattern(shared), pattern, add, jnp.zeros((len(pattern), len(shared.pattern_terms))))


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
