"""Times from numbers: day numbers, another program's count of days, or dates written as digits."""

import datetime
import re

import numpy as np

from sccsjax.errors import warn
from sccsjax.io.cells import (
    NOT_A_VALUE,
    BadCellsError,
    refuse,
)
from sccsjax.io.numbers import (
    whole_if_possible,
)
from sccsjax.io.reading import DAY_COUNTS
from sccsjax.io.times import FIRST_DAY, LAST_DAY, Times, days_by_pattern


def times_from_numbers(values: np.ndarray, date_format: str | None) -> Times:
    if date_format in ("excel", "excel1904"):
        # Spreadsheets disagree about the days before March 1900, and 0 is how they show an empty reference.
        least = 61 if date_format == "excel" else 1
        refuse((values >= 0) & (values < least), "is too small for an Excel date", NOT_A_VALUE)
    if count := DAY_COUNTS.get(date_format or ""):
        return Times(whole_if_possible(np.floor(values / count.per_day) + count.origin), True)
    if date_format is None or not (width := _digit_count(date_format)):
        _refuse_packed_dates(values)
        _warn_of_serial_dates(values)
        return Times(values, False)
    if not (values >= 10 ** (width - 2)).any():
        return Times(values, False)
    refuse(values < 10 ** (width - 2), f"has day numbers among dates in date_format {date_format!r}", NOT_A_VALUE)
    days = _days_from_digits(values, date_format)
    refuse(np.isnan(days) & ~np.isnan(values), f"does not fit date_format {date_format!r}", NOT_A_VALUE)
    return Times(whole_if_possible(days), True)


def _digit_count(date_format: str) -> int:
    """How many digits a date has in a format of digits alone; 0 for any other format."""
    if not re.fullmatch("(?:%[YymdjHMS])+", date_format):
        return 0
    return len(datetime.datetime(2000, 1, 1).strftime(date_format))


def _days_from_digits(values: np.ndarray, date_format: str) -> np.ndarray:
    width = _digit_count(date_format)
    numbers, codes = np.unique(values, return_inverse=True)
    words = [f"{number:0{width}.0f}" if number % 1 == 0 else None for number in numbers.tolist()]
    return days_by_pattern(words, date_format)[codes]


def _refuse_packed_dates(values: np.ndarray) -> None:
    """20210304 taken as a day number would give a wrong answer and no sign of it."""
    if (values[:1000] < 1_000_000).any() or not (large := values >= 1_000_000).any():
        return
    for pattern in ("%Y%m%d", "%d%m%Y", "%m%d%Y"):
        days = _days_from_digits(values[large][:200], pattern)
        if np.mean((days >= FIRST_DAY) & (days <= LAST_DAY)) > 0.9:
            advice = f'Set date_format, for example to "{pattern}".'
            raise BadCellsError(large, "has numbers that look like dates", advice)


def _warn_of_serial_dates(values: np.ndarray) -> None:
    """As ages these would be over 109 years, and as Excel dates they are 2009 to 2050."""
    if not len(values) or (values[:1000] < 40_000).any():
        return
    if np.fmin.reduce(values) >= 40_000 and np.fmax.reduce(values) <= 55_000:
        warn('times between 40000 and 55000 are taken as day numbers. If they are dates, set date_format = "excel".')
