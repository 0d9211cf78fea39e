"""How a study's times become whole numbers, and back.

Inside the package a time is a whole number of ticks, and tick d is the interval (d - 1, d]. A tick is a day,
unless times are fractional: then it is a power of ten, about a billionth of the largest time. An event
between two ticks goes to the earlier, and any other time or duration to the later. So an event on the edge of a window
stays on the same side of it, in whatever unit the times are written.
"""

import math
from dataclasses import dataclass

import numpy as np

from sccsjax import limits
from sccsjax.data.periods import FOREVER
from sccsjax.errors import InputError
from sccsjax.io.table import Table
from sccsjax.settings import quoted

_NEAR = 1e-4
"""Of a tick. A time this near one has only been moved off it by rounding."""


@dataclass(frozen=True)
class Clock:
    dates: bool
    """Whether the times are dates, held as days since 1970."""
    fractional: bool = False
    ticks: float = 1
    """Ticks in one unit of the user's time."""
    birth_dates: bool = False
    """Whether there is a `birth` column, and it has dates."""

    @classmethod
    def for_fractions(cls, largest: float) -> "Clock":
        most_ticks = FOREVER / 2 / (largest or 1)
        return cls(dates=False, fractional=True, ticks=10.0 ** math.floor(math.log10(most_ticks)))

    @property
    def has_dates(self) -> bool:
        """Whether the times can be placed in the calendar."""
        return self.dates or self.birth_dates

    @property
    def times_are_ages(self) -> bool:
        """Numbers beside dates of birth are taken so."""
        return self.birth_dates and not self.dates

    @property
    def opening(self) -> int:
        """From a written start to the first tick: a day's own tick counts, but (a, b] leaves a out."""
        return int(self.fractional)

    def tick(self, value: float, setting: str) -> int:
        """A time or a duration from the settings, in ticks."""
        if not self.fractional and value != round(value):
            raise InputError(f"{setting} has {value}, but times are whole days. Round it, or set fractional = true.")
        return int(np.clip(np.ceil(value * self.ticks - _NEAR), -FOREVER, FOREVER))

    def written(self, ticks: np.ndarray) -> np.ndarray:
        """Times as users write them."""
        if self.fractional:
            return ticks / self.ticks
        return ticks.astype("M8[D]") if self.dates else ticks

    def read(self, table: Table, column: str, *, events: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        """A column in ticks, and which rows have a value (None if all do)."""
        if self.dates and (unit := table.unit(column)):
            raise InputError(f"column {column!r} of {table.name} counts {unit}, not days. Convert it to daily dates.")
        times = table.times(column)
        if times.dates not in (None, self.dates):
            has, others = ("dates", "day numbers") if times.dates else ("day numbers", "dates")
            raise table.fault(
                ~np.isnan(times.values),
                [column],
                f"column {column!r} has {has}, while observation is given in {others},",
                "Use dates for all times or day numbers for all. Dates stored as numbers need date_format, such as "
                '"%Y%m%d", "excel", or "sas" for days since 1960.',
            )
        return self._in_ticks(table, column, times.values, events)

    def _in_ticks(
        self, table: Table, column: str, values: np.ndarray, events: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        given = None
        if values.dtype.kind == "f" and (blank := np.isnan(values)).any():
            given, values = ~blank, np.where(blank, 0, values)
        if self.fractional:
            ticks = np.floor(values * self.ticks + _NEAR) if events else np.ceil(values * self.ticks - _NEAR)
            return np.clip(ticks, -FOREVER / 2, FOREVER / 2).astype(np.int64), given
        if not self.dates and max(values.max(initial=0), -values.min(initial=0)) > limits.DAY_NUMBER:
            raise table.fault(
                np.abs(values) > limits.DAY_NUMBER,
                [column],
                f"column {column!r} is past the limit of {limits.DAY_NUMBER:,} for a day number",
                'If these are dates, set date_format, such as "%Y%m%d". Leave a missing time blank.',
            )
        days = values.astype(np.int64, copy=False)
        if days is not values and (between_days := days != values).any():
            advice = "Round the times to days, or set fractional = true."
            raise table.fault(between_days, [column], f"column {column!r} is not a whole day", advice)
        return days, given


def day_of(date: object, setting: str) -> int:
    """A date from the settings, in days since 1970."""
    try:
        return int(np.datetime64(str(date)[:10], "D").astype(np.int64))
    except ValueError:
        raise InputError(f"{setting} has {quoted(date)}, which is not a date. Write dates as 2021-03-04.") from None


def date_of(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
