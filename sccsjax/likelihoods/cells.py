"""The case series likelihood on a dense table of time at risk, for batches of replicates.

A cell is a pattern in a group of the main time effect. With D = time @ rate, the scores of hundreds of replicates
are two matrix products, which is several times faster than following each replicate's segments.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sccsjax.design.timeline import Events, Matrices, Timelines
from sccsjax.engine.chunks import padded
from sccsjax.engine.sums import Curvature, Derivatives, Equations, Likelihood, Sum, plus

_MOST_CELLS = 2_048
"""Before the empty ones are dropped."""
_UNITS_A_CHUNK = 4_096


class Table(NamedTuple):
    time: Any  # (units, cells)
    count: Any  # (units,)
    event: Any = None  # (units, terms): for a stack, the covariates of its event
    shift: Any = None  # (units, terms): for a stack, those less the covariates under the doses really given


class Linear(Likelihood):
    """Each unit is a row of covariates."""

    def per_unit(self, tables: Array, shared: Any, units: Array) -> Array:
        return units @ tables[: units.shape[1]]


class Cells(Likelihood):
    """-n log D for each case. `shared` has each cell's covariates."""

    def tables(self, theta: Array, shared: Array) -> tuple[Array, Array]:
        return theta[: shared.shape[1]], jnp.exp(shared @ theta[: shared.shape[1]])

    def per_unit(self, tables: tuple[Array, Array], shared: Array, units: Table) -> Array:
        return -units.count * jnp.log(units.time.astype(float) @ tables[1])

    def curvature(self, shared: Array) -> Sum:
        return CellMoments(self)


class StackCells(Cells):
    """w (log rate - log D) for each stack."""

    def per_unit(self, tables: tuple[Array, Array], shared: Array, units: Table) -> Array:
        theta = tables[0]
        return stack_weights(theta, units) * (units.event @ theta + super().per_unit(tables, shared, units))

    def curvature(self, shared: Array) -> Sum:
        return StackMoments(self)


def stack_weights(theta: Array, units: Table) -> Array:
    return jnp.exp(units.shift @ jax.lax.stop_gradient(theta))


def cell_moments(rate: Array, cells: Array, units: Table, events: Array) -> tuple[Array, Array, Array]:
    """Each unit's mean covariates; and the score and information of -sum events log D."""
    time = units.time.astype(float)
    total = time @ rate
    means, expected = time @ (rate[:, None] * cells) / total[:, None], (events / total) @ time * rate
    return means, -expected @ cells, cells.T @ (expected[:, None] * cells) - means.T @ (events[:, None] * means)


class CellMoments(Curvature):
    def add(self, sums: Any, tables: Array, shared: Array, units: Table, weight: Array) -> Derivatives:
        theta, rate = self.likelihood.tables(tables, shared)
        value = self.weighted((theta, rate), shared, units, weight)
        _, score, information = cell_moments(rate, shared, units, weight * units.count)
        unused = len(tables) - len(theta)
        return plus(sums, Derivatives(value, jnp.pad(score, (0, unused)), jnp.pad(information, (0, unused))))


class StackMoments(Curvature):
    def start(self, point: Array, shared: Array) -> tuple[Array, Equations]:
        zeros = super().start(point, shared)[1]
        return point, Equations(zeros.value, zeros.score, zeros.information, jnp.zeros_like(zeros.information))

    def add(self, sums: Any, tables: Array, shared: Array, units: Table, weight: Array) -> Equations:
        theta, rate = self.likelihood.tables(tables, shared)
        value, events = self.weighted((theta, rate), shared, units, weight), weight * stack_weights(theta, units)
        means, score, information = cell_moments(rate, shared, units, events)
        # A stack's weight moves with the parameters, which adds to the Jacobian.
        jacobian = information - (units.event - means).T @ (events[:, None] * units.shift)
        return plus(sums, Equations(value, score + events @ units.event, jacobian, information))


def covariates(matrices: Matrices, pattern: np.ndarray, on_grid: np.ndarray) -> np.ndarray:
    """The full rows of covariates, given patterns and rows of the grid's matrix."""
    rows = np.zeros((len(pattern), len(matrices.pattern_terms) + len(matrices.grid_terms)))
    rows[:, matrices.pattern_terms], rows[:, matrices.grid_terms] = matrices.pattern[pattern], on_grid
    return rows


def event_rows(matrices: Matrices, events: Events) -> np.ndarray:
    return covariates(matrices, events.pattern, matrices.grid[events.cell])


def has_few_cells(matrices: Matrices) -> bool:
    if matrices.grid is None or not isinstance(matrices.pattern, np.ndarray):
        return False
    return len(np.unique(matrices.grid, axis=0)) * len(matrices.pattern) <= _MOST_CELLS


def dense(matrices: Matrices, cases: list[np.ndarray], timelines: list[Timelines], **stacks: Any) -> Any:
    """What `Likelihood.for_batches` returns, for time lines of any widths."""
    groups, group = np.unique(matrices.grid, axis=0, return_inverse=True)
    in_group = np.eye(len(groups))[group.ravel()] * matrices.length[:, None]  # NumPy 2.0.0 gives it two axes
    cumulative, patterns = np.cumsum(in_group, 0) - in_group, max(int(units.pattern.max()) for units in timelines) + 1

    def time_in_cells(units: Timelines, rows: slice) -> np.ndarray:
        cell, fraction = units.edges.cell[rows], units.edges.fraction
        at = cumulative[cell] if fraction is None else cumulative[cell] + fraction[rows, :, None] * in_group[cell]
        in_pattern = units.pattern[rows, None, :] == np.arange(1, patterns)[:, None]
        return (in_pattern @ np.diff(at, axis=1)).reshape(len(at), -1)

    def pieces(units: Timelines) -> list[slice]:
        step = max(20_000 // units.pattern.shape[1], 1)
        return [slice(first, first + step) for first in range(0, len(units.count), step)]

    time = np.concatenate([time_in_cells(units, rows) for units in timelines for rows in pieces(units)])
    used = np.flatnonzero(time.any(0))
    cells = -(-len(used) // 8) * 8
    time = np.pad(time[:, used], ((0, 0), (0, cells - len(used))))
    if time.max() < 1 << 16 and np.abs(time - (days := np.rint(time).astype(np.uint16))).max() < 1e-9:
        time = days
    table = Table(time, np.concatenate([units.count for units in timelines]), **stacks)
    design = covariates(matrices, used // len(groups) + 1, groups[used % len(groups)])
    return StackCells() if stacks else Cells(), padded(design, cells), [(np.concatenate(cases), table, _UNITS_A_CHUNK)]
