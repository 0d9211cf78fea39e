"""The derivatives of  -sum n log D,  differentiating only the small tables.

The information is

    sum (n / D) Hessian(D)  -  sum n m m',      with m the slope of log D.

D is bilinear in the tables, so the first sum is the Hessian of one function, risk' @ coverage @ A, and the second is a
matrix product. It equals `Curvature(Denominator())`, which is several times slower.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Parameters, Pass, PerUnit, Scalar
from sccsjax.likelihoods.rates import (
    Tables,
    beta_and_alpha,
    cumulative_tables,
    masses,
    mean_covariates,
    risks,
    sum_before,
    table_slopes,
    to_terms,
)
from sccsjax.packing.patterns import Sparse
from sccsjax.packing.timeline import Matrices, Timelines

_LARGEST_COVERAGE = 1 << 21
"""Patterns times cells. Past this, the table of their coverage is better kept sparse."""


class Moments(NamedTuple):
    value: Scalar
    coverage: Float[Array, " patterns*cells"]
    """The weight on risk[pattern] * A(cell)."""
    outer: Float[Array, "beta_and_alpha beta_and_alpha"]
    """sum n m m'."""

    @classmethod
    def zeros(cls, matrices: Matrices[Array]) -> "Moments":
        terms = len(matrices.pattern_terms) + len(matrices.grid_terms)
        entries = len(matrices.dense_pattern) * len(matrices.length)
        return cls(jnp.zeros(()), jnp.zeros(entries), jnp.zeros((terms, terms)))

    def added(
        self, matrices: Matrices[Array], units: Timelines[Array], events: PerUnit, denominator: PerUnit, means: Array
    ) -> "Moments":
        scaled = means * jnp.sqrt(events)[:, None]  # one array for both sides of the product is a third faster
        share = jnp.broadcast_to((events / denominator)[:, None], units.pattern.shape)
        return Moments(
            self.value - (events * jnp.log(denominator)).sum(),
            _covered(self.coverage, len(matrices.length), units, share),
            self.outer + scaled.T @ scaled,
        )

    def derivatives(self, theta: Parameters, matrices: Matrices[Array]) -> Derivatives[Array]:
        coverage = self.coverage.reshape(len(matrices.dense_pattern), -1).T
        # A(cell) sums the cells before it. A pattern's coverage sums to 0, so those after it are minus those up to it.
        weighted_time = -sum_before(coverage) - coverage
        betas = len(matrices.pattern_terms)

        def expected_events(parameters: Parameters) -> Scalar:
            return masses(parameters[betas:], matrices) @ weighted_time @ risks(parameters[:betas], matrices)

        def slope_twice(parameters: Parameters) -> tuple[Parameters, Parameters]:
            slope = jax.grad(expected_events)(parameters)
            return slope, slope

        hessian, slope = jax.jacfwd(slope_twice, has_aux=True)(jnp.concatenate(beta_and_alpha(theta, matrices)))
        order = to_terms(theta, matrices)
        return Derivatives(self.value, -slope @ order, order.T @ (hessian - self.outer) @ order)


def has_small_tables(matrices: Matrices[Array]) -> bool:
    if isinstance(matrices.pattern, Sparse):
        return False
    return len(matrices.pattern) * len(matrices.length) <= _LARGEST_COVERAGE


class ChainRule(Pass):
    def start(self, point: Parameters, shared: Matrices[Array]) -> tuple[tuple[Tables, Tables], Moments]:
        return (cumulative_tables(point, shared), table_slopes(point, shared)), Moments.zeros(shared)

    def add(
        self,
        sums: Moments,
        tables: tuple[Tables, Tables],
        shared: Matrices[Array],
        units: Timelines[Array],
        weight: PerUnit,
    ) -> Moments:
        denominator, means = mean_covariates(*tables, units)
        return sums.added(shared, units, weight * units.n_events, denominator, means)

    def finish(self, sums: Moments, point: Parameters, shared: Matrices[Array]) -> Derivatives[Array]:
        return sums.derivatives(point, shared)


def _covered(coverage: Array, cells: int, units: Timelines[Array], weight: Float[Array, "units segments"]) -> Array:
    """Adds each segment's `weight` at its stop, and takes it away at its start."""
    row = units.pattern.astype(jnp.uint32) * cells
    cell, fraction = units.edges
    for side, signed in ((slice(1, None), weight), (slice(-1), -weight)):
        shares = [jnp.ones(())] if fraction is None else [1 - fraction[:, side], fraction[:, side]]
        for ahead, share in enumerate(shares):
            coverage = coverage.at[row + cell[:, side] + ahead].add(signed * share, mode="promise_in_bounds")
    return coverage
