"""What a model supplies, and the sums over units that automatic differentiation derives from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Derivatives(NamedTuple):
    value: Any
    score: Any
    information: Any
    """Minus the Jacobian of the score."""


class Equations(NamedTuple):
    """The derivatives of estimating equations: the score of a likelihood whose weights depend on the parameters."""

    value: Any
    score: Any
    information: Any
    held_information: Any
    """With the weights held. It is symmetric, and never negative."""


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood that is a sum over units. It holds no data: kernels are compiled once for each instance.

    `shared` holds the arrays that all units of a shard have in common, and `units` is one chunk.
    """

    def tables(self, theta: Array, shared: Any) -> Any:
        """Whatever is worth computing once for all units."""
        return theta

    def per_unit(self, tables: Any, shared: Any, units: Any) -> Array:
        """Each unit's log-likelihood."""
        raise NotImplementedError

    def at(self, theta: Array, shared: Any, units: Any) -> Array:
        return self.per_unit(self.tables(theta, shared), shared, units)

    def unit_scores(self, theta: Array, shared: Any, units: Any) -> Array:
        return jax.jacfwd(self.at)(theta, shared, units)

    def curvature(self, shared: Any) -> "Sum":
        """The sum that gives `Derivatives`. A likelihood with a faster way overrides this."""
        return Curvature(self)

    def for_batches(self, shared: Any, groups: list[tuple[Any, Any, int]]) -> tuple["Likelihood", Any, list[Any]]:
        """A form of the same sum that suits many replicates. Each group has cases, units and a chunk's size."""
        return self, shared, groups


@dataclass(frozen=True)
class Sum:
    """One pass over a shard: `start` once, `add` for each chunk, `finish` once."""

    likelihood: Any

    def start(self, point: Any, shared: Any) -> tuple[Any, Any]:
        """The tables that `add` reads, and zeros for it to add to."""
        raise NotImplementedError

    def add(self, sums: Any, tables: Any, shared: Any, units: Any, weight: Array) -> Any:
        raise NotImplementedError

    def finish(self, sums: Any, point: Any, shared: Any) -> Any:
        return sums

    def weighted(self, tables: Any, shared: Any, units: Any, weight: Array) -> Array:
        return (weight * self.likelihood.per_unit(tables, shared, units)).sum()

    def pulled_back(self, slopes: Any, theta: Array, shared: Any) -> Array:
        """From slopes with respect to the tables to slopes with respect to the parameters."""
        return jax.vjp(lambda theta: self.likelihood.tables(theta, shared), theta)[1](slopes)[0]


def plus(sums: Any, more: Any) -> Any:
    return jax.tree.map(lambda a, b: a + b, sums, more)


def zeros_like(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


class Gradient(Sum):
    """The value and the score."""

    def start(self, point: Array, shared: Any) -> tuple[Any, Any]:
        tables = self.likelihood.tables(point, shared)
        return tables, (jnp.zeros(()), zeros_like(tables))

    def add(self, sums: Any, tables: Any, shared: Any, units: Any, weight: Array) -> Any:
        return plus(sums, jax.value_and_grad(self.weighted)(tables, shared, units, weight))

    def finish(self, sums: Any, point: Array, shared: Any) -> tuple[Array, Array]:
        return sums[0], self.pulled_back(sums[1], point, shared)


class Score(Gradient):
    """The score alone. In a batch, the logarithms of the value cost as much as all the rest."""

    def add(self, sums: Any, tables: Any, shared: Any, units: Any, weight: Array) -> Any:
        return sums[0], plus(sums[1], jax.grad(self.weighted)(tables, shared, units, weight))

    def finish(self, sums: Any, point: Array, shared: Any) -> Any:
        return super().finish(sums, point, shared)[1]


class Curvature(Sum):
    """The value, the score and the information, by forward-over-reverse differentiation."""

    def start(self, point: Array, shared: Any) -> tuple[Any, Any]:
        return point, Derivatives(jnp.zeros(()), jnp.zeros(len(point)), jnp.zeros((len(point), len(point))))

    def add(self, sums: Any, tables: Array, shared: Any, units: Any, weight: Array) -> Any:
        def score(theta: Array) -> tuple[Array, tuple[Array, Array]]:
            value, slope = jax.value_and_grad(lambda t: (weight * self.likelihood.at(t, shared, units)).sum())(theta)
            return slope, (value, slope)

        hessian, (value, slope) = jax.jacfwd(score, has_aux=True)(tables)
        return plus(sums, Derivatives(value, slope, -hessian))


class Products(Sum):
    """The information times each of some directions, without forming it. The point is (theta, directions)."""

    def start(self, point: tuple[Array, Array], shared: Any) -> tuple[Any, Any]:
        tables, tangent = jax.linearize(lambda theta: self.likelihood.tables(theta, shared), point[0])
        tangents = jax.vmap(tangent, out_axes=-1)(point[1])
        return (tables, tangents), zeros_like((tables, tangents))

    def add(self, sums: Any, tables: Any, shared: Any, units: Any, weight: Array) -> Any:
        slopes, change = jax.linearize(lambda at: jax.grad(self.weighted)(at, shared, units, weight), tables[0])
        return plus(sums, (slopes, jax.vmap(change, -1, -1)(tables[1])))

    def finish(self, sums: Any, point: tuple[Array, Array], shared: Any) -> Array:
        change = jax.linearize(lambda slopes, theta: self.pulled_back(slopes, theta, shared), sums[0], point[0])[1]
        return -jax.vmap(change, (-1, 0))(sums[1], point[1])


class HostSum(Sum):
    """A pass that runs outside JAX, on NumPy arrays."""

    def run(self, theta: Any, shared: Any, groups: list[tuple[Any, Any]]) -> Any:
        """Each group has the weights and arrays of units of one shape."""
        raise NotImplementedError
