"""What a column of times is once read, and the range of dates that it may hold."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FIRST_YEAR, LAST_YEAR = 1800, 2200
_EPOCH = datetime.date(1970, 1, 1).toordinal()
FIRST_DAY = datetime.date(FIRST_YEAR, 1, 1).toordinal() - _EPOCH
LAST_DAY = datetime.date(LAST_YEAR, 12, 31).toordinal() - _EPOCH


class Times(NamedTuple):
    """A column of times. `dates` is True for dates, False for numbers and None if every value is blank."""

    values: np.ndarray  # int64 if whole with no blank, else float64 with NaN; dates are days since 1970-01-01
    dates: bool | None


def days_by_pattern(words: Sequence[str | None], date_format: str) -> np.ndarray:
    """Days since 1970-01-01; NaN where a word does not fit the strftime pattern."""

    def day(word: str | None) -> float:
        try:
            return datetime.datetime.strptime(word or "", date_format).toordinal() - _EPOCH
        except (ValueError, re.error):
            return np.nan

    return np.array([day(word) for word in words], np.float64)
