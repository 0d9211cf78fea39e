"""The two small tables of a case series, and reading them along time lines.

    rate(t) = risk[pattern at t] * baseline(t),      risk = exp(X beta),      baseline = exp(Z alpha),

and A is the cumulative baseline, which all cases share.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from sccsjax.engine.sums.likelihood import Parameters, PerUnit
from sccsjax.packing.grid import Edges
from sccsjax.packing.patterns import Sparse
from sccsjax.packing.timeline import Matrices, Timelines

_TRIANGLE = 32

PerPattern = Float[Array, " patterns"]
PerCell = Float[Array, " cells"]


class Tables(NamedTuple):
    """The tables, or with a last axis their slopes: the risks' in beta, and A's in alpha."""

    risk: Float[Array, " patterns *terms"]
    cumulative: Float[Array, " cells *terms"]
    """A at the start of each cell."""


def look_up(table: Array, index: Array) -> Array:
    """table[index], without the test that the index is in range."""
    return table.at[index].get(mode="promise_in_bounds")


def sum_before(table: Float[Array, " rows *columns"]) -> Float[Array, " rows *columns"]:
    """cumsum(table) - table: for each row, the sum of the rows before it. There is a power of two of them.

    As products with small triangular matrices, which XLA compiles and runs far sooner than its cumulative sum.
    """
    if len(table) <= _TRIANGLE:
        return jnp.tensordot(np.tri(len(table), k=-1), table, 1)
    runs = table.reshape(len(table) // _TRIANGLE, _TRIANGLE, *table.shape[1:])
    within_run = jnp.einsum("ij,rj...->ri...", np.tri(_TRIANGLE, k=-1), runs)
    return (within_run + sum_before(runs.sum(1))[:, None]).reshape(table.shape)


def beta_and_alpha(theta: Parameters, matrices: Matrices[Array]) -> tuple[Parameters, Parameters]:
    """The parameters of the patterns, and those of the grid."""
    return look_up(theta, matrices.pattern_terms), look_up(theta, matrices.grid_terms)


def to_terms(theta: Parameters, matrices: Matrices[Array]) -> Float[Array, "beta_and_alpha terms"]:
    """The matrix that takes beta followed by alpha to their places in theta."""
    return jax.nn.one_hot(jnp.concatenate([matrices.pattern_terms, matrices.grid_terms]), len(theta))


def log_risks(beta: Parameters, matrices: Matrices[Array]) -> PerPattern:
    """X beta."""
    design = matrices.pattern
    if isinstance(design, Sparse):
        entries = design.value * look_up(beta, design.column)
        return jax.ops.segment_sum(entries, design.row, len(design.every_row), indices_are_sorted=True)
    return design @ beta


def risks(beta: Parameters, matrices: Matrices[Array]) -> PerPattern:
    """It is 0 in pattern 0, which is time outside observation."""
    log_risk = log_risks(beta, matrices)
    return jnp.exp(log_risk) * (jnp.arange(len(log_risk)) > 0)


def log_baseline(alpha: Parameters, matrices: Matrices[Array]) -> PerCell:
    """Z alpha."""
    return alpha if matrices.grid is None else matrices.grid @ alpha


def masses(alpha: Parameters, matrices: Matrices[Array]) -> PerCell:
    """The baseline's integral over each cell."""
    return jnp.exp(log_baseline(alpha, matrices)) * matrices.length


def cumulative_tables(theta: Parameters, matrices: Matrices[Array]) -> Tables:
    beta, alpha = beta_and_alpha(theta, matrices)
    return Tables(risks(beta, matrices), sum_before(masses(alpha, matrices)))


def table_slopes(theta: Parameters, matrices: Matrices[Array]) -> Tables:
    beta, alpha = beta_and_alpha(theta, matrices)
    risk_slopes = risks(beta, matrices)[:, None] * matrices.dense_pattern
    return Tables(risk_slopes, sum_before(masses(alpha, matrices)[:, None] * matrices.grid_basis))


def at_edges(cumulative: Float[Array, " cells *terms"], edges: Edges[Array]) -> Float[Array, "units edges *terms"]:
    """A, or its slopes. Within a cell it is linear."""
    at_cell = look_up(cumulative, edges.cell)
    if edges.fraction is None:
        return at_cell
    fraction = edges.fraction.reshape(edges.fraction.shape + (1,) * (cumulative.ndim - 1))
    return at_cell + fraction * (look_up(cumulative, edges.cell + 1) - at_cell)


def drop_at_edges(risk: Float[Array, "units segments"]) -> Float[Array, "units edges"]:
    """Summed by parts, D is the sum over edges of A times this."""
    return -jnp.diff(risk, prepend=0, append=0)


def denominators(tables: Tables, units: Timelines[Array]) -> PerUnit:
    """D = sum over segments of  risk[pattern] * (A(stop) - A(start))."""
    return (look_up(tables.risk, units.pattern) * jnp.diff(at_edges(tables.cumulative, units.edges))).sum(1)


def mean_covariates(
    tables: Tables, slopes: Tables, units: Timelines[Array]
) -> tuple[PerUnit, Float[Array, "units beta_and_alpha"]]:
    """D, and the slope of log D: the mean of the covariates over a case's time, weighted by its rate."""
    risk = look_up(tables.risk, units.pattern)
    baseline = jnp.diff(at_edges(tables.cumulative, units.edges))
    denominator = (risk * baseline).sum(1)
    in_beta = (look_up(slopes.risk, units.pattern) * baseline[..., None]).sum(1)
    in_alpha = (at_edges(slopes.cumulative, units.edges) * drop_at_edges(risk)[..., None]).sum(1)
    return denominator, jnp.concatenate([in_beta, in_alpha], 1) / denominator[:, None]
