"""The case series likelihood, from cumulative tables.

A case with events at t_1, ..., t_n contributes (Farrington, Whitaker and Hocine 2009, equation 1)

    sum_j log rate(t_j)  -  n log D,      D = integral of rate(t) over its observation,

where rate(t) = risk[pattern at t] * baseline(t). With A the cumulative baseline, which all cases share,

    D = sum over the case's segments of  risk[pattern] * (A(stop) - A(start)),

so a case costs as much as it has segments, however fine the baseline.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sccsjax.design.grid import Edges
from sccsjax.design.patterns import Sparse
from sccsjax.design.timeline import Events, Matrices, Timelines
from sccsjax.engine.sums import Derivatives, Likelihood, Sum
from sccsjax.errors import NotApplicableError
from sccsjax.likelihoods import cells
from sccsjax.likelihoods.wide import SparseMoments

_TRIANGLE = 32
_LARGEST_COVERAGE = 1 << 21
"""Patterns times cells. Past this, the table of their coverage is better kept sparse."""


class Tables(NamedTuple):
    risk: Array  # (patterns,)
    cumulative: Array  # (cells,): A at the start of each cell


def times(matrix: Array | Sparse, vector: Array) -> Array:
    if isinstance(matrix, Sparse):
        entries = matrix.value * look_up(vector, matrix.column)
        return jax.ops.segment_sum(entries, matrix.row, len(matrix.every_row), indices_are_sorted=True)
    return matrix @ vector


def before(table: Array) -> Array:
    """For each row, the sum of the rows before it. There is a power of two of them.

    As products with small triangular matrices, which XLA compiles and runs far sooner than its own cumulative sum.
    """
    if len(table) <= _TRIANGLE:
        return jnp.tensordot(np.tri(len(table), k=-1), table, 1)
    runs = table.reshape(-1, _TRIANGLE, *table.shape[1:])
    within = jnp.einsum("ij,rj...->ri...", np.tri(_TRIANGLE, k=-1), runs)
    return (within + before(runs.sum(1))[:, None]).reshape(table.shape)


def own_parameters(theta: Array, matrices: Matrices) -> tuple[Array, Array]:
    """Those of the patterns, and those of the grid."""
    return look_up(theta, matrices.pattern_terms), look_up(theta, matrices.grid_terms)


def log_baseline(alpha: Array, matrices: Matrices) -> Array:
    return alpha if matrices.grid is None else matrices.grid @ alpha


def risks(beta: Array, matrices: Matrices) -> Array:
    """Of each pattern. It is 0 outside observation."""
    log_risk = times(matrices.pattern, beta)
    return jnp.exp(log_risk) * (jnp.arange(len(log_risk)) > 0)


def masses(alpha: Array, matrices: Matrices) -> Array:
    """The baseline's integral over each cell."""
    return jnp.exp(log_baseline(alpha, matrices)) * matrices.length


def cumulative_tables(theta: Array, matrices: Matrices) -> Tables:
    beta, alpha = own_parameters(theta, matrices)
    return Tables(risks(beta, matrices), before(masses(alpha, matrices)))


def look_up(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds")


def read(table: Array, edges: Edges) -> Array:
    """A cumulative table, or its slopes, at the edges."""
    below = look_up(table, edges.cell)
    if edges.fraction is None:
        return below
    fraction = edges.fraction.reshape(edges.fraction.shape + (1,) * (table.ndim - 1))
    return below + fraction * (look_up(table, edges.cell + 1) - below)


def denominators(tables: Tables, units: Timelines) -> Array:
    return (look_up(tables.risk, units.pattern) * jnp.diff(read(tables.cumulative, units.edges))).sum(1)


class Numerator(Likelihood):
    """log rate(t) for each event."""

    def tables(self, theta: Array, shared: Matrices) -> tuple[Array, Array]:
        beta, alpha = own_parameters(theta, shared)
        return times(shared.pattern, beta), log_baseline(alpha, shared)

    def per_unit(self, tables: tuple[Array, Array], shared: Matrices, units: Events) -> Array:
        return look_up(tables[0], units.pattern) + look_up(tables[1], units.cell)

    def unit_scores(self, theta: Array, shared: Matrices, units: Events) -> Array:
        if isinstance(shared.pattern, Sparse):
            raise NotApplicableError(
                "with this many exposures the cases' scores are too large to keep. Use Wald or percentile intervals."
            )
        return super().unit_scores(theta, shared, units)

    def for_batches(self, shared: Matrices, groups: list[Any]) -> Any:
        if not cells.has_few_cells(shared):
            return self, shared, groups
        return cells.Linear(), (), [(case, cells.event_rows(shared, events), size) for case, events, size in groups]


class Denominator(Likelihood):
    """-n log D for each case."""

    def tables(self, theta: Array, shared: Matrices) -> Tables:
        return cumulative_tables(theta, shared)

    def per_unit(self, tables: Tables, shared: Matrices, units: Timelines) -> Array:
        return -units.count * jnp.log(denominators(tables, units))

    def unit_scores(self, theta: Array, shared: Matrices, units: Timelines) -> Array:
        means = mean_covariates(self.tables(theta, shared), table_slopes(theta, shared), units)[1]
        return -units.count[:, None] * means @ to_terms(theta, shared)

    def curvature(self, shared: Matrices) -> Sum:
        return ChainRule(self) if has_small_tables(shared) else SparseMoments(self)

    def for_batches(self, shared: Matrices, groups: list[Any]) -> Any:
        if not cells.has_few_cells(shared):
            return self, shared, groups
        return cells.dense(shared, [group[0] for group in groups], [group[1] for group in groups])


class SummedDenominator(Likelihood):
    """-n log D on a short grid, with a table of the baseline's sums between cells in place of A(stop) - A(start).

    Nothing is subtracted, so no digit is lost however much the cells' rates differ.
    """

    def tables(self, theta: Array, shared: Matrices) -> tuple[Array, Array]:
        beta, alpha = own_parameters(theta, shared)
        mass = masses(alpha, shared)
        return risks(beta, shared), before(mass[:, None] * np.tri(len(mass)))

    def per_unit(self, tables: tuple[Array, Array], shared: Matrices, units: Timelines) -> Array:
        (risk, between), cell = tables, units.edges.cell
        return -units.count * jnp.log((look_up(risk, units.pattern) * between[cell[:, 1:], cell[:, :-1]]).sum(1))


def has_small_tables(matrices: Matrices) -> bool:
    return not isinstance(matrices.pattern, Sparse) and len(matrices.pattern) * len(matrices.grid) <= _LARGEST_COVERAGE


def table_slopes(theta: Array, matrices: Matrices) -> Tables:
    """The Jacobian of each table with respect to its own parameters."""
    beta, alpha = own_parameters(theta, matrices)
    return Tables(jax.jacfwd(risks)(beta, matrices), before(jax.jacfwd(masses)(alpha, matrices)))


def to_terms(theta: Array, matrices: Matrices) -> Array:
    """The matrix that takes the pattern terms followed by the grid terms to their places in theta."""
    return jax.nn.one_hot(jnp.concatenate([matrices.pattern_terms, matrices.grid_terms]), len(theta))


def mean_covariates(tables: Tables, slopes: Tables, units: Timelines) -> tuple[Array, Array]:
    """D, and the slope of log D: the mean of the covariates over a case's time, weighted by its rate."""
    risk, baseline = look_up(tables.risk, units.pattern), jnp.diff(read(tables.cumulative, units.edges))
    total = (risk * baseline).sum(1)
    drop = -jnp.diff(risk, prepend=0, append=0)
    by_pattern = (look_up(slopes.risk, units.pattern) * baseline[..., None]).sum(1)
    by_cell = (read(slopes.cumulative, units.edges) * drop[..., None]).sum(1)
    return total, jnp.concatenate([by_pattern, by_cell], 1) / total[:, None]


class Moments(NamedTuple):
    value: Array
    coverage: Array  # (patterns * cells,): the weight on risk[pattern] * A(cell)
    outer: Array  # (terms, terms)


def cover(coverage: Array, columns: int, units: Timelines, weight: Array) -> Array:
    """Adds each segment's `weight` at its stop, and takes it away at its start."""
    row = units.pattern.astype(jnp.uint32) * columns
    cell, fraction = units.edges
    for side, signed in ((slice(1, None), weight), (slice(-1), -weight)):
        shares = [1] if fraction is None else [1 - fraction[:, side], fraction[:, side]]
        for ahead, share in enumerate(shares):
            coverage = coverage.at[row + cell[:, side] + ahead].add(signed * share, mode="promise_in_bounds")
    return coverage


class ChainRule(Sum):
    """The derivatives of -sum n log D, differentiating only the small tables.

    The information is sum (n / D) Hessian(D) - sum n m m', with m the slope of log D. D is bilinear in the tables,
    so the first sum is the Hessian of one function, risk' @ coverage @ A, and the second is a matrix product.
    """

    def start(self, point: Array, shared: Matrices) -> tuple[Any, Any]:
        terms = len(shared.pattern_terms) + len(shared.grid_terms)
        zeros = Moments(jnp.zeros(()), jnp.zeros(len(shared.pattern) * len(shared.grid)), jnp.zeros((terms, terms)))
        return (cumulative_tables(point, shared), table_slopes(point, shared)), zeros

    def add(self, sums: Moments, tables: Any, shared: Matrices, units: Timelines, weight: Array) -> Moments:
        total, means = mean_covariates(tables[0], tables[1], units)
        return add_moments(sums, shared, units, weight * units.count, total, means)

    def finish(self, sums: Moments, point: Array, shared: Matrices) -> Derivatives:
        coverage = sums.coverage.reshape(len(shared.pattern), -1).T
        # A(cell) sums the cells before it. A pattern's coverage sums to 0, so those after it are minus those up to it.
        time, patterns = -before(coverage) - coverage, len(shared.pattern_terms)

        def expected(own: Array) -> Array:
            return masses(own[patterns:], shared) @ time @ risks(own[:patterns], shared)

        own, order = jnp.concatenate(own_parameters(point, shared)), to_terms(point, shared)
        hessian, slope = jax.jacfwd(lambda own: (jax.grad(expected)(own),) * 2, has_aux=True)(own)
        return Derivatives(sums.value, -slope @ order, order.T @ (hessian - sums.outer) @ order)


def add_moments(
    sums: Moments, shared: Matrices, units: Timelines, events: Array, total: Array, means: Array
) -> Moments:
    scaled = means * jnp.sqrt(events)[:, None]  # one array for both sides of the product is a third faster
    value, outer = sums.value - (events * jnp.log(total)).sum(), sums.outer + scaled.T @ scaled
    share = jnp.broadcast_to((events / total)[:, None], units.pattern.shape)
    return Moments(value, cover(sums.coverage, len(shared.grid), units, share), outer)
