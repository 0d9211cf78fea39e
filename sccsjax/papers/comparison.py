"""A printed table, and the comparison of its cells with ours.

The printed values are in printed/NAME.csv. The first two columns name a row, and the other headers name a column, as
in "δ=0.15; N=50". A blank was not printed, and "?" is a cell that only we fill.
"""

import math
import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import pandas as pd

from sccsjax.simulate.results import Simulation

TOLERANCE = 3
"""Standard errors of the difference."""
_STATISTICS = {"mean SE": "mean_se", "empirical SE": "empirical_se"}

Result = TypeVar("Result")


class Figure(NamedTuple):
    value: float
    mcse: float
    our_replicates: float
    their_replicates: float
    """Infinite if the printed value is exact."""
    is_share: bool = False

    def differs(self, printed: str) -> bool:
        """By more than the Monte Carlo errors of both, and the paper's rounding, allow."""
        value = float(printed)
        relative_size = self.our_replicates / self.their_replicates
        error = self.mcse * math.sqrt(1 + relative_size)
        if self.is_share:
            pooled = (value + relative_size * self.value) / (1 + relative_size)
            error = math.sqrt(pooled * (1 - pooled) * (1 + relative_size) / self.our_replicates)
        rounding = 10 ** -len(printed.partition(".")[2]) / 2
        return not abs(self.value - value) <= TOLERANCE * error + rounding


@dataclass(frozen=True)
class Run:
    replicates: int | None
    """Replaces the paper's number."""
    seed: int
    _done: dict[Hashable, object] = field(default_factory=dict)

    def once(self, simulation: Callable[..., Result], replicates: int, *settings: Hashable) -> Result:
        """Cells share a simulation. Its seed comes from its settings, and not from which tables were asked for."""
        key = simulation, replicates, settings
        if key not in self._done:
            seed = zlib.crc32(repr((self.seed, settings)).encode())
            self._done[key] = simulation(*settings, self.replicates or replicates, seed)
        return cast(Result, self._done[key])

    def figure(self, rows: pd.DataFrame, analysis: str, statistic: str, replicates: int) -> Figure:
        column = _STATISTICS.get(statistic, statistic)
        value, mcse = rows.loc[analysis, [column, f"{column}_mcse"]]
        return Figure(value, mcse, self.replicates or replicates, replicates, column in ("coverage", "lr_power"))


def rows_for(simulation: Simulation, effect: str) -> pd.DataFrame:
    table = simulation.table()
    return table[table.effect == effect].set_index("analysis")


class Cell(NamedTuple):
    row: int
    column: str
    ours: Figure
    printed: str

    @property
    def compared(self) -> bool:
        return self.printed != "?"

    @property
    def differs(self) -> bool:
        return self.compared and self.ours.differs(self.printed)


@dataclass(frozen=True)
class Table:
    name: str
    about: str
    figure: Callable[..., Figure]
    """From the run and the names of a row and a column."""

    @cached_property
    def printed(self) -> pd.DataFrame:
        return pd.read_csv(Path(__file__).parent / "printed" / f"{self.name}.csv", dtype=str, na_filter=False)

    def cell(self, run: Run, row: int, column: str) -> Cell:
        row_names = self.printed.iloc[row, :2]
        column_names = [part.rpartition("=")[2] for part in column.split("; ")]
        settings = map(_setting, [*row_names, *column_names])
        return Cell(row, column, self.figure(run, *settings), self.printed.loc[row, column])

    def cells(self, run: Run) -> list[Cell]:
        printed = self.printed.iloc[:, 2:].stack()
        return [self.cell(run, row, column) for row, column in printed.index[printed != ""]]


def _setting(name: str) -> float | str:
    return float(name) if name[0].isdigit() else name
