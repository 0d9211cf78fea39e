"""The exact conditional logistic likelihood.

A stratum with m ones contributes

    sum over its ones of x_i beta  -  log sum over all subsets S of m rows of exp(sum_{i in S} x_i beta).

With p_i = expit(x_i beta + c) this equals, whatever c is,

    log P(these ones)  -  log P(m ones),       for independent rows with P(one) = p_i,

and the recursion over subsets becomes P_i(k) = (1 - p_i) P_{i-1}(k) + p_i P_{i-1}(k - 1). Probabilities cannot
overflow. c is chosen so that m ones are expected, which makes P(m ones) about 1 / rows or more: whatever underflows
on the way is too small to matter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Curvature, Likelihood, Parameters, Pass, PerUnit, Tree, plus
from sccsjax.packing.rows import ROWS_A_GROUP, Subsets

_FEW_TERMS = 4

PerRow = Float[Array, "units rows"]
ByCount = Float[Array, "counts units"]
"""A number for each count of ones k, in each stratum."""
OneRow = Float[Array, "1 units"]


def intercepts(log_odds: PerRow, units: Subsets[Array]) -> PerUnit:
    """c, by bisection. Missing it by d costs P(m ones) a factor of about exp(m d^2 / 2), so it can be rough."""
    ones = units.one.sum(1)
    overall_log_odds = jnp.log(ones / (units.real.sum(1) - ones))

    def halve(bracket: tuple[PerUnit, PerUnit]) -> tuple[PerUnit, PerUnit]:
        low, width = bracket
        middle = low + width / 2
        expected = (jax.nn.sigmoid(log_odds + middle[:, None]) * units.real).sum(1)
        return jnp.where(expected < ones, middle, low), width / 2

    def too_wide(bracket: tuple[PerUnit, PerUnit]) -> Array:
        _, width = bracket
        return (jnp.isfinite(width) & (width**2 * ones > 4)).any()

    low, width = jax.lax.while_loop(too_wide, halve, (overall_log_odds - log_odds.max(1), jnp.ptp(log_odds, 1)))
    return low + width / 2


def independent_rows(beta: Parameters, units: Subsets[Array]) -> tuple[PerRow, PerUnit]:
    """p, which is 0 for padding, and log P(these ones)."""
    log_odds = units.covariates @ beta
    # The likelihood does not depend on c, so nor do its derivatives.
    log_odds += intercepts(jax.lax.stop_gradient(log_odds), units)[:, None]
    log_these_ones = (jax.nn.log_sigmoid(jnp.where(units.one, log_odds, -log_odds)) * units.real).sum(1)
    return jax.nn.sigmoid(log_odds) * units.real, log_these_ones


def one_fewer(table: ByCount) -> ByCount:
    """P(k - 1) for each k."""
    return jnp.pad(table[:-1], ((1, 0), (0, 0)))


def with_row(table: ByCount, p: OneRow) -> ByCount:
    """(1 - p) P(k) + p P(k - 1)."""
    return table + p * (one_fewer(table) - table)


def before_any_row(units: Subsets[Array], p: PerRow) -> ByCount:
    """P_0(k): there are no ones."""
    return jnp.zeros(units.ones.T.shape, p.dtype).at[0].set(1)


def recursion(add_row: Callable[[Tree, PyTree], Tree], start: Tree, columns: PyTree, units: Subsets[Array]) -> Tree:
    """The tables after all rows, at k = m. Each of the `columns` has a number for each row of each stratum."""

    @jax.checkpoint  # reverse differentiation then stores tables for each group, not for each row
    def add_group(tables: Tree, group: tuple[PyTree, Array]) -> tuple[Tree, None]:
        rows, has_real_row = group

        def added() -> Tree:
            return jax.lax.scan(lambda tables, row: (add_row(tables, row), None), tables, rows)[0]

        return jax.lax.cond(has_real_row, added, lambda: tables), None

    groups = jax.tree.map(lambda column: column.T.reshape(-1, ROWS_A_GROUP, 1, len(column)), columns)
    tables, _ = jax.lax.scan(add_group, start, (groups, units.real[:, ::ROWS_A_GROUP].any(0)))
    return jax.tree.map(lambda table: (table.T * units.ones).sum(1), tables)


class ExactLogit(Likelihood[tuple[()], Subsets[Array], Parameters]):
    def per_unit(self, tables: Parameters, shared: tuple[()], units: Subsets[Array]) -> PerUnit:
        p, log_these_ones = independent_rows(tables, units)
        return log_these_ones - jnp.log(recursion(with_row, before_any_row(units, p), p, units))

    def curvature(self, shared: tuple[()]) -> Pass:
        return CarriedMoments(self)


class MomentTables(NamedTuple):
    """Of S = sum_i x_i (Y_i - p_i), jointly with the count k."""

    chance: ByCount
    """P(k)."""
    first: list[ByCount]
    """E[S; k]."""
    second: list[list[ByCount]]
    """The lower triangle of E[S S'; k]."""


def moments_with_row(tables: MomentTables, row: tuple[OneRow, list[OneRow]]) -> MomentTables:
    (chance, first, second), (p, x) = tables, row
    terms, variance, fewer = range(len(x)), p * (1 - p), one_fewer(chance)
    either = fewer + p * (chance - fewer)
    change = [one_fewer(table) - table for table in first]

    def product(i: int, j: int) -> ByCount:
        return with_row(second[i][j], p) + variance * (x[i] * change[j] + x[j] * change[i] + x[i] * x[j] * either)

    return MomentTables(
        with_row(chance, p),
        [with_row(first[i], p) + variance * x[i] * (fewer - chance) for i in terms],
        [[product(i, j) for j in range(i + 1)] for i in terms],
    )


class CarriedMoments(Curvature):
    """Given m ones, the score is the observed S less its mean, and the information is its covariance.

    With few terms, carrying these along the recursion is several times faster than differentiating it.
    """

    def add(
        self, sums: Derivatives[Array], tables: Parameters, shared: tuple[()], units: Subsets[Array], weight: PerUnit
    ) -> Derivatives[Array]:
        if len(tables) > _FEW_TERMS:
            return super().add(sums, tables, shared, units, weight)
        terms = range(len(tables))
        p, log_these_ones = independent_rows(tables, units)
        no_ones = before_any_row(units, p)
        start = MomentTables(no_ones, [0 * no_ones for _ in terms], [[0 * no_ones] * (i + 1) for i in terms])
        columns = p, [units.covariates[..., i] for i in terms]
        chance, first, second = recursion(moments_with_row, start, columns, units)
        mean = jnp.array(first) / chance[None]
        mean_square = jnp.array([[second[max(i, j)][min(i, j)] / chance for j in terms] for i in terms])
        value = log_these_ones - jnp.log(chance)
        score = jnp.einsum("ur,urt->tu", units.one - p, units.covariates) - mean
        information = mean_square - mean[:, None] * mean[None]
        return plus(sums, Derivatives(value @ weight, score @ weight, information @ weight))
