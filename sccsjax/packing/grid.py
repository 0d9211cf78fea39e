"""The grid on which a time effect is accumulated."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float, UInt

from sccsjax.arrays import ArrayType
from sccsjax.design.scales import TimeEffect
from sccsjax.engine.sums.chunks import narrow, power_of_two

_DAILY_SPAN = 4_095
_DAILY_SLOPES = 1 << 16
"""Up to these days, and days times terms, a table with a row for each day fits the cache and saves interpolating."""


class Edges(NamedTuple, Generic[ArrayType]):
    """Times on the grid: a cell, and how far into it. Without fractions, every time is the start of its cell."""

    cell: UInt[ArrayType, "*units edges"]
    fraction: Float[ArrayType, "*units edges"] | None


def count_below(lines: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How many of the sorted lines are below each time. Where times repeat a lot, looking up beats searching."""
    if not len(lines) or lines[-1] - lines[0] > time.size:
        return np.searchsorted(lines, time)
    return np.searchsorted(lines, np.arange(lines[0], lines[-1] + 2)).take(time - lines[0], mode="clip")


@dataclass(frozen=True)
class Grid:
    lines: np.ndarray
    """The ticks at which cells start, and the last one stops."""
    length: np.ndarray
    """What each cell counts for in the cumulative effect."""
    level: np.ndarray
    """Each cell's row of the effect's basis."""
    rows: int
    """The padded size of tables on this grid."""
    daily: bool

    @classmethod
    def of(cls, effect: TimeEffect) -> "Grid":
        scale, starts = effect.scale, effect.starts
        span = effect.stop - scale.first
        is_small = span <= _DAILY_SPAN and span * len(effect.terms) <= _DAILY_SLOPES
        daily = len(starts) > 1 and not scale.clock.fractional and (is_small or 4 * len(starts) > span)
        lines = np.arange(scale.first, effect.stop + 1) if daily else np.r_[starts, effect.stop]
        rows = power_of_two(len(lines), 1024 if daily else 16)
        return cls(lines, np.diff(lines) / scale.clock.ticks, effect.level_at(lines[:-1]), rows, daily)

    def cell(self, time: np.ndarray) -> np.ndarray:
        return time - self.lines[0] if self.daily else count_below(self.lines[1:-1] - 1, time)

    def locate(self, time: np.ndarray) -> Edges[np.ndarray]:
        cell = self.cell(time)
        fraction = None if self.daily else (time - self.lines[cell]) / np.diff(self.lines)[cell]
        return Edges(narrow(cell, self.rows), fraction)

    def time_in_cells(self, start: np.ndarray, stop: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weighted time that periods spend in each cell."""
        cell, fraction = self.locate(np.r_[stop, start])
        signed_weight, cells = np.r_[weight, -weight], len(self.length)
        whole_cells = -np.cumsum(np.bincount(cell, signed_weight, cells)[:cells])
        part_cells = 0 if fraction is None else np.bincount(cell, signed_weight * fraction, cells)
        return self.length * (whole_cells + part_cells)
