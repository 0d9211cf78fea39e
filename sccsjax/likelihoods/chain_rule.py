"""The derivatives of  -sum n log D,  through the small tables.

The information is

    sum (n / D) Hessian(D)  -  sum n m m',      with m the slope of log D.

Rates are log-linear, so the first sum is sum E x x' over patterns and cells, where E is the events expected there and
x their covariates. The second is a matrix product. It equals `Curvature(Denominator())`, several times sooner.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Parameters, Pass, PerUnit, Scalar
from sccsjax.likelihoods.rates import (
    PerCell,
    PerPattern,
    Tables,
    at_edges,
    beta_and_alpha,
    cumulative_tables,
    denominators,
    drop_at_edges,
    look_up,
    masses,
    mean_covariates,
    risks,
    sum_before,
    table_slopes,
    to_terms,
)
from sccsjax.packing.grid import Edges
from sccsjax.packing.timeline import Matrices, Timelines

_LARGEST_COVERAGE = 1 << 17
"""Patterns times cells. Past this, a table of them costs more than its margins do."""
_FEW_TERMS = 10

TablesAndSlopes = tuple[Tables, Tables]


class Expected(NamedTuple):
    """What sum E x x' needs of E."""

    in_pattern: PerPattern
    in_cell: PerCell
    crossed: Float[Array, "beta alpha"]


class Coverage(NamedTuple):
    """E for few patterns and cells, from the weight on each risk[pattern] * A(cell)."""

    weight: Float[Array, " patterns*cells"]

    def added(self, tables: TablesAndSlopes, units: Timelines[Array], share: PerUnit) -> "Coverage":
        return self.added_on(len(tables[0].cumulative), units, share)

    def added_on(self, cells: int, units: Timelines[Array], share: PerUnit) -> "Coverage":
        """It needs no more of the tables than their size."""
        row = units.pattern.astype(jnp.uint32) * cells
        cell, fraction = units.edges
        weight, shares = self.weight, jnp.broadcast_to(share[:, None], row.shape)
        for side, signed in ((slice(1, None), shares), (slice(-1), -shares)):
            edges = Edges(row + cell[:, side], None if fraction is None else fraction[:, side])
            weight = _add_at_edges(weight, edges, signed)
        return Coverage(weight)

    def expected(self, risk: PerPattern, mass: PerCell, matrices: Matrices[Array]) -> Expected:
        events = mass[:, None] * _sum_after(self.weight.reshape(len(risk), -1).T) * risk[None]
        return Expected(events.sum(0), events.sum(1), (events @ matrices.dense_pattern).T @ matrices.grid_basis)


def coverage_is_small(matrices: Matrices[Array]) -> bool:
    return len(matrices.dense_pattern) * len(matrices.length) <= _LARGEST_COVERAGE


class Margins(NamedTuple):
    """The same sums without a table of patterns by cells."""

    in_pattern: PerPattern
    on_cumulative: PerCell
    """The weight on each A(cell)."""
    crossed: Float[Array, "beta alpha"]

    def added(self, tables: TablesAndSlopes, units: Timelines[Array], share: PerUnit) -> "Margins":
        values, slopes = tables
        weighted_risk = share[:, None] * look_up(values.risk, units.pattern)
        in_segment = weighted_risk * jnp.diff(at_edges(values.cumulative, units.edges))
        in_beta = share[:, None, None] * look_up(slopes.risk, units.pattern)
        in_alpha = jnp.diff(at_edges(slopes.cumulative, units.edges), axis=1)
        return Margins(
            self.in_pattern.at[units.pattern].add(in_segment, mode="promise_in_bounds"),
            _add_at_edges(self.on_cumulative, units.edges, drop_at_edges(weighted_risk)),
            self.crossed + jnp.tensordot(in_beta, in_alpha, ((0, 1), (0, 1))),
        )

    def expected(self, risk: PerPattern, mass: PerCell, matrices: Matrices[Array]) -> Expected:
        return Expected(self.in_pattern, mass * _sum_after(self.on_cumulative), self.crossed)


class Moments(NamedTuple):
    value: Scalar
    events: Coverage | Margins
    outer: Float[Array, "beta_and_alpha beta_and_alpha"]
    """sum n m m'."""

    @classmethod
    def zeros(cls, matrices: Matrices[Array]) -> "Moments":
        (patterns, betas), (cells, alphas) = matrices.dense_pattern.shape, matrices.grid_basis.shape
        events: Coverage | Margins
        if coverage_is_small(matrices):
            events = Coverage(jnp.zeros(patterns * cells))
        else:
            events = Margins(jnp.zeros(patterns), jnp.zeros(cells), jnp.zeros((betas, alphas)))
        return cls(jnp.zeros(()), events, jnp.zeros((betas + alphas, betas + alphas)))

    def added(
        self, tables: TablesAndSlopes, units: Timelines[Array], n: PerUnit, denominator: PerUnit, means: Array
    ) -> "Moments":
        scaled = means * jnp.sqrt(n)[:, None]  # one array for both sides of the product is a third faster
        return Moments(
            self.value - (n * jnp.log(denominator)).sum(),
            self.events.added(tables, units, n / denominator),
            self.outer + scaled.T @ scaled,
        )

    def derivatives(self, theta: Parameters, matrices: Matrices[Array]) -> Derivatives[Array]:
        (beta, alpha), x, z = beta_and_alpha(theta, matrices), matrices.dense_pattern, matrices.grid_basis
        expected = self.events.expected(risks(beta, matrices), masses(alpha, matrices), matrices)
        in_pattern, in_cell, crossed = expected
        hessian = jnp.block([[x.T @ (in_pattern[:, None] * x), crossed], [crossed.T, z.T @ (in_cell[:, None] * z)]])
        order = to_terms(theta, matrices)
        return Derivatives(self.value, _score(expected, theta, matrices), order.T @ (hessian - self.outer) @ order)


class ChainRule(Pass):
    def start(self, point: Parameters, shared: Matrices[Array]) -> tuple[TablesAndSlopes, Moments]:
        return (cumulative_tables(point, shared), table_slopes(point, shared)), Moments.zeros(shared)

    def add(
        self, sums: Moments, tables: TablesAndSlopes, shared: Matrices[Array], units: Timelines[Array], weight: PerUnit
    ) -> Moments:
        denominator, means = mean_covariates(*tables, units)
        return sums.added(tables, units, weight * units.n_events, denominator, means)

    def finish(self, sums: Moments, point: Parameters, shared: Matrices[Array]) -> Derivatives[Array]:
        return sums.derivatives(point, shared)

    def cost(self, point: Parameters) -> float:
        return max(point.shape[-1] / _FEW_TERMS, 1)


class ChainRuleScore(Pass):
    """The score alone,  -sum E x,  where `coverage_is_small`. It equals `Score(Denominator())`, a third sooner."""

    def start(self, point: Parameters, shared: Matrices[Array]) -> tuple[Tables, Coverage]:
        tables = cumulative_tables(point, shared)
        return tables, Coverage(jnp.zeros(len(tables.risk) * len(tables.cumulative)))

    def add(
        self, sums: Coverage, tables: Tables, shared: Matrices[Array], units: Timelines[Array], weight: PerUnit
    ) -> Coverage:
        return sums.added_on(len(tables.cumulative), units, weight * units.n_events / denominators(tables, units))

    def finish(self, sums: Coverage, point: Parameters, shared: Matrices[Array]) -> Parameters:
        beta, alpha = beta_and_alpha(point, shared)
        return _score(sums.expected(risks(beta, shared), masses(alpha, shared), shared), point, shared)


def _score(expected: Expected, theta: Parameters, matrices: Matrices[Array]) -> Parameters:
    totals = jnp.concatenate([expected.in_pattern @ matrices.dense_pattern, expected.in_cell @ matrices.grid_basis])
    return -totals @ to_terms(theta, matrices)


def _add_at_edges(table: Array, edges: Edges[Array], weight: Float[Array, "units edges"]) -> Array:
    """The transpose of `at_edges`."""
    if edges.fraction is None:
        return table.at[edges.cell].add(weight, mode="promise_in_bounds")
    ahead = weight * edges.fraction
    table = table.at[edges.cell].add(weight - ahead, mode="promise_in_bounds")
    return table.at[edges.cell + 1].add(ahead, mode="promise_in_bounds")


def _sum_after(weight: Array) -> Array:
    """The weight on a cell's mass, from those on A. They sum to 0, so those after it are minus those up to it."""
    return -sum_before(weight) - weight
