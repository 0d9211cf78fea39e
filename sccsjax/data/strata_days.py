"""Each place's rows as a series in time, in which a row is found by its day and never by its position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from sccsjax.data.strata_layout import Layout
from sccsjax.errors import InputError, warn
from sccsjax.io.table import Table

_SHORTEST_MONTH = 28
"""A longer gap is taken to be meant, as in a study of summers."""


@dataclass(frozen=True)
class DailyRows:
    place: Int[np.ndarray, " rows"]
    day: Float[np.ndarray, " rows"]

    @classmethod
    def read(cls, table: Table, layout: Layout) -> "DailyRows":
        """Refuses a place that has a day twice."""
        if layout.time is None:
            raise InputError("a lag needs the date, or the number of the period, of each row. Name it as `time`.")
        if layout.place is None:
            raise InputError(
                "a lag stays within a place, and `stratum` has several columns. Name those of the place as `place`, "
                "or write place = [] if all rows are one series."
            )
        days = cls(layout.grouping(table, layout.place).group, table.times(layout.time).values.astype(float))
        if (fractional := days.day % 1 != 0).any():
            problem = f"column {layout.time!r} is not a whole day or period"
            raise table.fault(fractional, [layout.time], problem, "Lags and daily series need whole ones.")
        if (repeated := days._keys.duplicated(keep=False)).any():
            key = "stratum" if layout.stratify else "place"
            advice = (
                f"Give each place one row a day, and name in `{key}` all the columns that tell its series from others. "
                "If the rows are cases, give the daily series as `daily`."
            )
            raise table.fault(repeated, [layout.time], f"column {layout.time!r} repeats within a place", advice)
        return days

    def among(self, rows: np.ndarray) -> "DailyRows":
        return self if len(rows) == len(self.day) else DailyRows(self.place[rows], self.day[rows])

    def find(self, place: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The row of each of these days in these places, or -1."""
        number = self._days.get_indexer(day)
        return np.where(number < 0, -1, self._keys.get_indexer(place * len(self._days) + number))

    def earlier(self, lag: int) -> Int[np.ndarray, " rows"]:
        """For each row, the row of its place that is this many days before it, or -1."""
        return self.find(self.place, self.day - lag)

    def warn_of_gaps(self, name: str) -> None:
        """Counting the cases of each date loses the days that had none, and that biases every ratio towards 1."""
        order = np.lexsort((self.day, self.place))
        gaps = (np.diff(self.day[order]) - 1)[np.diff(self.place[order]) == 0]
        if missing := gaps[gaps < _SHORTEST_MONTH].sum():
            warn(
                f"The dates of {name} have gaps, of {missing:,.0f} day(s) in all, which are compared with no other "
                "day. If those are days with no events, give them rows, or the estimates are biased."
            )

    @cached_property
    def _days(self) -> pd.Index:
        return pd.Index(np.unique(self.day))

    @cached_property
    def _keys(self) -> pd.Index:
        return pd.Index(self.place * len(self._days) + self._days.get_indexer(self.day))
