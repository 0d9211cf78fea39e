"""What a model supplies: a log-likelihood that is a sum over units. And the general form of a pass over them.

    l(theta) = sum over units of  weight * per_unit(tables(theta, shared), shared, unit)

A unit is what one term of the sum needs: a case's time line, a stack, an event, a stratum. `shared` holds the arrays
that all units of a shard have in common, and `tables` is whatever is worth working out once for all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from sccsjax.arrays import Theta
from sccsjax.engine.sums.derivatives import Derivatives

Shared = TypeVar("Shared")
Units = TypeVar("Units")
Tables = TypeVar("Tables")
Tree = TypeVar("Tree")

Parameters = Float[Array, " terms"]
PerUnit = Float[Array, " units"]
UnitScores = Float[Array, "units terms"]
Scalar = Float[Array, ""]
AtPoints = Callable[[Theta], Derivatives[np.ndarray]]
"""From many rows of parameters to the derivatives at each."""


class UnitGroup(NamedTuple):
    """Units of one shape on the host, without padding."""

    case: Int[np.ndarray, " units"]
    units: PyTree
    per_chunk: int


class BatchForm(NamedTuple):
    """A likelihood with its data, in the form that suits many replicates."""

    likelihood: "Likelihood"
    shared: PyTree
    groups: list[UnitGroup]


@dataclass(frozen=True)
class Likelihood(Generic[Shared, Units, Tables]):
    """It holds no data, so kernels are compiled once for each instance. `units` is always one chunk."""

    cost: ClassVar[float] = 1
    """The work for each number of a unit, against a case series'."""

    def tables(self, theta: Parameters, shared: Shared) -> Tables:
        """By default the parameters themselves."""
        return cast(Tables, theta)

    def per_unit(self, tables: Tables, shared: Shared, units: Units) -> PerUnit:
        """Each unit's log-likelihood."""
        raise NotImplementedError

    def at(self, theta: Parameters, shared: Shared, units: Units) -> PerUnit:
        return self.per_unit(self.tables(theta, shared), shared, units)

    def weighted_sum(self, tables: Tables, shared: Shared, units: Units, weight: PerUnit) -> Scalar:
        return (weight * self.per_unit(tables, shared, units)).sum()

    def unit_scores(self, theta: Parameters, shared: Shared, units: Units) -> UnitScores:
        return jax.jacfwd(self.at)(theta, shared, units)

    def events(self, units: PyTree) -> np.ndarray | int:
        """For units on the host, how many events each stands for, or anything in proportion to that."""
        return 1

    def curvature(self, shared: Shared) -> "Pass":
        """The pass that gives `Derivatives`. A likelihood with a faster way overrides this."""
        return Curvature(self)

    def quick_score(self, shared: Shared) -> "Pass | None":
        """A pass that gives one problem's score far sooner than `curvature` does, if there is one."""
        return None

    def for_batches(self, shared: PyTree, groups: list[UnitGroup]) -> BatchForm:
        """A form of the same sum that suits many replicates. By default it is unchanged."""
        return BatchForm(self, shared, groups)

    def for_points(self, shared: PyTree, groups: list[UnitGroup], weight: np.ndarray) -> AtPoints | None:
        """The same sum for a profile's points, if it has a form that compiles nothing. `weight` is for each case."""
        return None


@dataclass(frozen=True)
class Pass:
    """One pass over a shard: `start` once, `add` for each chunk, `finish` once."""

    likelihood: Likelihood

    def start(self, point: PyTree, shared: PyTree) -> tuple[PyTree, PyTree]:
        """The tables that `add` reads, and zeros for it to add to."""
        raise NotImplementedError

    def add(self, sums: PyTree, tables: PyTree, shared: PyTree, units: PyTree, weight: PerUnit) -> PyTree:
        raise NotImplementedError

    def finish(self, sums: PyTree, point: PyTree, shared: PyTree) -> PyTree:
        return sums

    def cost(self, point: PyTree) -> float:
        """Of each number that it reads, against a pass for a model of a few terms."""
        return self.likelihood.cost


class Curvature(Pass):
    """The value, the score and the information, by forward-over-reverse differentiation.

    This is the plain version that every faster `curvature` equals. Its `tables` are the parameters.
    """

    def start(self, point: Parameters, shared: PyTree) -> tuple[Parameters, PyTree]:
        terms = len(point)
        return point, Derivatives(jnp.zeros(()), jnp.zeros(terms), jnp.zeros((terms, terms)))

    def add(self, sums: PyTree, tables: Parameters, shared: PyTree, units: PyTree, weight: PerUnit) -> PyTree:
        def log_likelihood(theta: Parameters) -> Scalar:
            return (weight * self.likelihood.at(theta, shared, units)).sum()

        def score_and_value(theta: Parameters) -> tuple[Parameters, tuple[Scalar, Parameters]]:
            value, score = jax.value_and_grad(log_likelihood)(theta)
            return score, (value, score)

        hessian, (value, score) = jax.jacfwd(score_and_value, has_aux=True)(tables)
        return plus(sums, Derivatives(value, score, -hessian))


def plus(sums: Tree, more: Tree) -> Tree:
    """Leaf by leaf."""
    return jax.tree.map(lambda left, right: left + right, sums, more)
