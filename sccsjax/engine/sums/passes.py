"""The passes that automatic differentiation derives from any likelihood.

Each sums slopes with respect to the small tables, and applies the chain rule to the parameters once, at the end.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from sccsjax.engine.sums.likelihood import Likelihood, Parameters, Pass, PerUnit, Scalar, Tree, plus


class Value(Pass):
    """The value alone."""

    def start(self, point: Parameters, shared: PyTree) -> tuple[PyTree, Scalar]:
        return self.likelihood.tables(point, shared), jnp.zeros(())

    def add(self, sums: Scalar, tables: PyTree, shared: PyTree, units: PyTree, weight: PerUnit) -> Scalar:
        return sums + self.likelihood.weighted_sum(tables, shared, units, weight)


class Gradient(Pass):
    """The value and the score."""

    def start(self, point: Parameters, shared: PyTree) -> tuple[PyTree, PyTree]:
        tables = self.likelihood.tables(point, shared)
        return tables, (jnp.zeros(()), _zeros_like(tables))

    def add(self, sums: PyTree, tables: PyTree, shared: PyTree, units: PyTree, weight: PerUnit) -> PyTree:
        return plus(sums, jax.value_and_grad(self.likelihood.weighted_sum)(tables, shared, units, weight))

    def finish(self, sums: PyTree, point: Parameters, shared: PyTree) -> tuple[Scalar, Parameters]:
        value, table_slopes = sums
        return value, _pulled_back(self.likelihood, table_slopes, point, shared)


class Score(Pass):
    """The score alone. In a batch, the logarithms of the value cost as much as all the rest."""

    def start(self, point: Parameters, shared: PyTree) -> tuple[PyTree, PyTree]:
        tables = self.likelihood.tables(point, shared)
        return tables, _zeros_like(tables)

    def add(self, sums: PyTree, tables: PyTree, shared: PyTree, units: PyTree, weight: PerUnit) -> PyTree:
        return plus(sums, jax.grad(self.likelihood.weighted_sum)(tables, shared, units, weight))

    def finish(self, sums: PyTree, point: Parameters, shared: PyTree) -> Parameters:
        return _pulled_back(self.likelihood, sums, point, shared)


ThetaAndDirections = tuple[Parameters, Float[Array, "directions terms"]]


class Products(Pass):
    """The information times each of some directions, without forming it."""

    def start(self, point: ThetaAndDirections, shared: PyTree) -> tuple[PyTree, PyTree]:
        theta, directions = point
        tables, tangent = jax.linearize(lambda theta: self.likelihood.tables(theta, shared), theta)
        tangents = jax.vmap(tangent, out_axes=-1)(directions)
        return (tables, tangents), _zeros_like((tables, tangents))

    def add(self, sums: PyTree, tables: PyTree, shared: PyTree, units: PyTree, weight: PerUnit) -> PyTree:
        def slopes_at(values: PyTree) -> PyTree:
            return jax.grad(self.likelihood.weighted_sum)(values, shared, units, weight)

        values, tangents = tables
        slopes, change_in_slopes = jax.linearize(slopes_at, values)
        return plus(sums, (slopes, jax.vmap(change_in_slopes, -1, -1)(tangents)))

    def finish(self, sums: PyTree, point: ThetaAndDirections, shared: PyTree) -> Float[Array, "directions terms"]:
        def score(slopes: PyTree, theta: Parameters) -> Parameters:
            return _pulled_back(self.likelihood, slopes, theta, shared)

        (slopes, changes), (theta, directions) = sums, point
        _, change_in_score = jax.linearize(score, slopes, theta)
        return -jax.vmap(change_in_score, (-1, 0))(changes, directions)


def _pulled_back(likelihood: Likelihood, table_slopes: PyTree, theta: Parameters, shared: PyTree) -> Parameters:
    """From slopes with respect to the tables to slopes with respect to the parameters."""
    _, pull_back = jax.vjp(lambda theta: likelihood.tables(theta, shared), theta)
    (score,) = pull_back(table_slopes)
    return score


def _zeros_like(tree: Tree) -> Tree:
    return jax.tree.map(jnp.zeros_like, tree)
