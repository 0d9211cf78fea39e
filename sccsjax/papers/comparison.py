"""A printed table, and the comparison of its cells with ours.

The printed values are in printed/NAME.csv. The first two columns name a row, and the other headers name a column, as
in "δ=0.15; N=50". A blank was not printed, and "?" is a cell that only we fill.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sccsjax.simulate.results import Simulation

TOLERANCE = 3
"""Standard errors of the difference."""
_STATISTICS = {"mean SE": "mean_se", "empirical SE": "empirical_se"}


class Figure(NamedTuple):
    value: float
    mcse: float
    ours: float
    """Our replicates."""
    theirs: float
    """The paper's; infinite if the printed value is exact."""
    is_share: bool = False

    def differs(self, printed: str) -> bool:
        """By more than the Monte Carlo errors of both, and the paper's rounding, allow."""
        value, share = float(printed), self.ours / self.theirs
        error = self.mcse * math.sqrt(1 + share)
        if self.is_share:
            pooled = (value + share * self.value) / (1 + share)
            error = math.sqrt(pooled * (1 - pooled) * (1 + share) / self.ours)
        rounding = 10 ** -len(printed.partition(".")[2]) / 2
        return not abs(self.value - value) <= TOLERANCE * error + rounding


@dataclass(frozen=True)
class Run:
    replicates: int | None
    """Replaces the paper's number."""
    seed: int
    _done: dict[Any, Any] = field(default_factory=dict)

    def once(self, simulation: Callable[..., Any], replicates: int, *settings: Any) -> Any:
        """Cells share a simulation. Its seed comes from its settings, and not from which tables were asked for."""
        if (key := (simulation, replicates, settings)) not in self._done:
            seed = zlib.crc32(repr((self.seed, settings)).encode())
            self._done[key] = simulation(*settings, self.replicates or replicates, seed)
        return self._done[key]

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
        names = [*self.printed.iloc[row, :2], *(part.rpartition("=")[2] for part in column.split("; "))]
        return Cell(row, column, self.figure(run, *map(_number, names)), self.printed.loc[row, column])

    def cells(self, run: Run) -> list[Cell]:
        printed = self.printed.iloc[:, 2:].stack()
        return [self.cell(run, row, column) for row, column in printed.index[printed != ""]]


def _number(name: str) -> Any:
    return float(name) if name[0].isdigit() else name
