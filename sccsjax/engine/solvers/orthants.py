"""A penalised maximum from gradients alone, by optax's L-BFGS, for a batch of problems.

Under a lasso only a working set moves: the terms that are not 0, and those at 0 that break the conditions for a
maximum. A step stops each term at 0, so the objective is smooth along it (Andrew and Gao 2007). Optax reports no
convergence, so those conditions are checked on all terms after every step.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from sccsjax.arrays import PerReplicate, TermMask, Theta
from sccsjax.engine.solvers.solution import longest_move
from sccsjax.engine.sums.penalised import SparselyPenalised

_MOST_STEPS = 2_000
_MOST_REFUSALS = 25
_LONGEST_STEP = 2.0


class Metric(NamedTuple):
    """A likeness of the information: a dense block for a few terms, and a diagonal for the others."""

    diagonal: Theta
    dense_terms: Int[np.ndarray, " dense"]
    root: Float[np.ndarray, "dense dense"]
    """The symmetric square root of the block."""
    inverse_root: Float[np.ndarray, "dense dense"]

    @classmethod
    def of(cls, diagonal: Theta, dense_terms: np.ndarray | None = None, block: np.ndarray | None = None) -> "Metric":
        if dense_terms is None or block is None:
            dense_terms, block = np.zeros(0, int), np.zeros((0, 0))
        values, vectors = np.linalg.eigh(block)
        roots = np.sqrt(np.maximum(values, 1e-14 * values.max(initial=1e-100)))
        return cls(diagonal, dense_terms, vectors * roots @ vectors.T, vectors / roots @ vectors.T)

    def times_root(self, rows: Theta) -> Theta:
        result = rows * np.sqrt(self.diagonal)
        result[..., self.dense_terms] = rows[..., self.dense_terms] @ self.root
        return result

    def over_root(self, rows: Theta) -> Theta:
        result = rows / np.sqrt(self.diagonal)
        result[..., self.dense_terms] = rows[..., self.dense_terms] @ self.inverse_root
        return result


class Point(NamedTuple):
    """With the likelihood's value and score there, which no penalty changes."""

    theta: Theta
    value: PerReplicate
    score: Theta

    @classmethod
    def at(cls, theta: Theta, problem: SparselyPenalised) -> "Point":
        return cls(theta, *problem.plain.gradient(theta))

    def where(self, chosen: np.ndarray, other: "Point") -> "Point":
        """This one for the chosen replicates, and the other for the rest."""
        return Point(*(np.where(chosen, new.T, old.T).T for new, old in zip(self, other, strict=True)))


def steepest_slope(problem: SparselyPenalised, point: Point, free: TermMask) -> Theta:
    """Of the penalised objective. It is 0 in every term just where the conditions for a maximum hold."""
    smooth, weight = point.score - point.theta @ problem.quadratic, problem.absolute
    return free * (smooth - np.where(point.theta == 0, smooth.clip(-weight, weight), weight * np.sign(point.theta)))


def climb(
    problem: SparselyPenalised, now: Point, free: TermMask, metric: Metric, tolerance: float
) -> tuple[Point, PerReplicate]:
    """The maximum over the free terms, and the squared length of the slope that is left, in standard errors.

    That length is below `tolerance` unless the search failed.
    """
    memory, under_lasso = _Memory(now.theta.shape), problem.absolute > 0
    move, fall_in_slope = np.zeros((2, *now.theta.shape))
    refusals = np.zeros(np.shape(now.value), int)
    for steps in range(_MOST_STEPS + 1):
        slope = steepest_slope(problem, now, free)
        whitened = metric.over_root(slope)
        left = np.square(whitened).sum(-1)
        going = (left >= tolerance) & (refusals < _MOST_REFUSALS)
        if not going.any() or steps == _MOST_STEPS:
            break
        working = free & ((slope != 0) | (now.theta != 0))
        change = metric.over_root(fall_in_slope * (working | (move != 0)))
        learnt = memory.direction(whitened, metric.times_root(move), change)
        # Once terms stop at 0, only the plain slope is sure to lead uphill.
        direction = working * metric.over_root(np.where(refusals[..., None] < 2, learnt, whitened))
        share = going * 0.5**refusals * _LONGEST_STEP / longest_move(direction, problem.scale, _LONGEST_STEP)
        theta = now.theta + share[..., None] * direction
        side = np.sign(np.where(now.theta == 0, slope, now.theta))
        trial = Point.at(np.where(free & under_lasso & (theta * side <= 0), 0, theta), problem)

        gain = trial.value - problem.cost(trial.theta) - now.value + problem.cost(now.theta)
        wanted = 1e-4 * np.maximum((slope * (trial.theta - now.theta)).sum(-1), 0) - 1e-11 - 1e-14 * np.abs(now.value)
        better = (gain >= wanted) & np.isfinite(trial.score).all(-1)
        before, now = now, trial.where(better, now)
        move = now.theta - before.theta
        fall_in_slope = before.score - now.score + move @ problem.quadratic
        move *= (move * fall_in_slope).sum(-1, keepdims=True) > 0
        refusals = np.where(better & going, 0, refusals + going)
    return now, left


class _Memory:
    """The curvature that L-BFGS has learnt, for each problem."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._rows = shape, (-1, shape[-1])
        with jax.enable_x64():
            self._state = lbfgs_kernels().start(np.zeros(shape).reshape(self._rows))

    def direction(self, slope: Theta, move: Theta, fall_in_slope: Theta) -> Theta:
        """The inverse curvature times `slope`, after learning from the last move."""
        rows = (array.reshape(self._rows) for array in (slope, move, fall_in_slope))
        with jax.enable_x64():
            direction, self._state = lbfgs_kernels().direction(self._state, *rows)
        return np.asarray(direction).reshape(self._shape)


class LbfgsKernels(NamedTuple):
    start: Callable[..., PyTree]
    direction: Callable[..., PyTree]


@cache
def lbfgs_kernels() -> LbfgsKernels:
    import optax

    lbfgs = optax.scale_by_lbfgs(scale_init_precond=False)

    def direction(state: PyTree, slope: Array, move: Array, fall_in_slope: Array) -> tuple[Array, PyTree]:
        # Optax learns from the differences to its last call. The lasso's kinks must stay out of those.
        last_call = state._replace(params=-move, updates=slope - fall_in_slope)
        return lbfgs.update(slope, last_call, jnp.zeros_like(move))

    return LbfgsKernels(jax.jit(jax.vmap(lbfgs.init)), jax.jit(jax.vmap(direction)))


def rough_diagonal(problem: SparselyPenalised, point: Point) -> Theta:
    """The information in a rare indicator is about its events: here the mean of those seen and those expected."""
    seen = problem.plain.slope()
    events = (np.abs(seen) + np.abs(seen - point.score)) / 2
    return (events + 1e-3 * problem.scale) * problem.scale + problem.quadratic.diagonal()
