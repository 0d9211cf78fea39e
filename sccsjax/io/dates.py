"""Times from plain columns: day numbers as they are, and dates as days since 1970-01-01."""

import numpy as np
import pyarrow as pa

from sccsjax.io.cells import (
    NOT_A_VALUE,
    Plain,
    refuse,
)
from sccsjax.io.date_numbers import times_from_numbers
from sccsjax.io.date_text import times_from_text
from sccsjax.io.numbers import Marks, rounded, whole_if_possible
from sccsjax.io.times import FIRST_DAY, FIRST_YEAR, LAST_DAY, LAST_YEAR, Times


def read_times(column: Plain, date_format: str | None, marks: Marks, name: str) -> Times:
    if isinstance(column, pa.ChunkedArray):
        values, dates = times_from_text(column, date_format, marks, name)
    elif column.dtype.kind == "M":
        blank, days = np.isnat(column), column.view(np.int64)
        values, dates = np.where(blank, np.nan, days) if blank.any() else days, True
    else:
        if column.dtype == np.float32:
            refuse(rounded(column), "has lost digits in single precision", "Make it again from its source, as dates.")
        values, dates = times_from_numbers(whole_if_possible(column), date_format)
    if np.isnan(values[:1]).all() and np.isnan(values).all():
        return Times(values, None)
    if dates:
        outside = (values < FIRST_DAY) | (values > LAST_DAY)
        refuse(outside, f"has a year outside {FIRST_YEAR} to {LAST_YEAR}", NOT_A_VALUE)
    return Times(values, dates)
