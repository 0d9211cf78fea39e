"""Time lines as a dense table of time at risk, for batches of replicates.

A column of the table is a pattern in one group of the time effect on the grid.
"""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from sccsjax.arrays import ArrayType
from sccsjax.engine.sums.chunks import padded
from sccsjax.packing.timeline import Events, Matrices, Timelines

_MOST_COLUMNS = 2_048
"""Before the empty ones are dropped."""
_SEGMENTS_AT_ONCE = 20_000


class TimeTable(NamedTuple, Generic[ArrayType]):
    time: Real[ArrayType, "units columns"]
    n_events: Int[ArrayType, " units"]


class StackTable(NamedTuple, Generic[ArrayType]):
    timeline: TimeTable[ArrayType]
    event: Float[ArrayType, "units terms"]
    """The covariates of the stack's event."""
    shift: Float[ArrayType, "units terms"]
    """Those less the covariates under the doses really given."""


def has_few_columns(matrices: Matrices[np.ndarray], most: int = _MOST_COLUMNS) -> bool:
    if matrices.grid is None or not isinstance(matrices.pattern, np.ndarray):
        return False
    return len(_distinct_rows(matrices.grid)[0]) * len(matrices.pattern) <= most


def event_covariates(matrices: Matrices[np.ndarray], events: Events[np.ndarray]) -> Float[np.ndarray, "units terms"]:
    return _covariates(matrices, events.pattern, matrices.grid_basis[events.cell])


def time_table(
    matrices: Matrices[np.ndarray], timelines: list[Timelines[np.ndarray]]
) -> tuple[Float[np.ndarray, "columns terms"], TimeTable[np.ndarray]]:
    """Each column's covariates, and the table of time lines of any widths."""
    groups, group_of_cell = _distinct_rows(matrices.grid_basis)
    cell_in_group = np.eye(len(groups))[group_of_cell] * matrices.length[:, None]
    before_cell = np.cumsum(cell_in_group, 0) - cell_in_group
    observed_patterns = np.arange(1, max(int(units.pattern.max()) for units in timelines) + 1)

    def time_in_columns(units: Timelines[np.ndarray], rows: slice) -> np.ndarray:
        cell, fraction = units.edges.cell[rows], units.edges.fraction
        before_edge = before_cell.take(cell, axis=0)
        if fraction is not None:
            before_edge += fraction[rows, :, None] * cell_in_group[cell]
        is_in_pattern = units.pattern[rows, None, :] == observed_patterns[:, None]
        return (is_in_pattern.astype(float) @ np.diff(before_edge, axis=1)).reshape(len(cell), -1)

    time = np.concatenate([time_in_columns(units, rows) for units in timelines for rows in _pieces(units)])
    used = np.flatnonzero(time.any(0))
    columns = -(-len(used) // 8) * 8
    time = _as_days_if_whole(np.pad(time[:, used], ((0, 0), (0, columns - len(used)))))
    pattern, group = np.divmod(used, len(groups))
    covariates = padded(_covariates(matrices, observed_patterns[pattern], groups[group]), columns)
    return covariates, TimeTable(time, np.concatenate([units.n_events for units in timelines]))


def _distinct_rows(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And which of them each row is. Equal rows mostly come in runs, and only the first of each run is sorted."""
    starts_run = np.r_[True, (grid[1:] != grid[:-1]).any(1)]
    distinct, of_run = np.unique(grid[starts_run], axis=0, return_inverse=True)
    return distinct, of_run.ravel()[np.cumsum(starts_run) - 1]  # NumPy 2.0.0 gives it two axes


def _pieces(units: Timelines[np.ndarray]) -> list[slice]:
    step = max(_SEGMENTS_AT_ONCE // units.pattern.shape[1], 1)
    return [slice(first, first + step) for first in range(0, len(units.n_events), step)]


def _as_days_if_whole(time: np.ndarray) -> np.ndarray:
    """They take a quarter of the memory."""
    if time.max() >= 1 << 16:
        return time
    days = np.rint(time).astype(np.uint16)
    return days if np.abs(time - days).max() < 1e-9 else time


def _covariates(matrices: Matrices[np.ndarray], pattern: np.ndarray, on_grid: np.ndarray) -> np.ndarray:
    """The full rows of covariates, given patterns and rows of the grid's matrix."""
    rows = np.zeros((len(pattern), len(matrices.pattern_terms) + len(matrices.grid_terms)))
    rows[:, matrices.pattern_terms] = matrices.dense_pattern[pattern]
    rows[:, matrices.grid_terms] = on_grid
    return rows
