"""Dates that were made midnights in one time zone and stored in another, where they fall on the day before."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sccsjax.errors import warn

DAY = 86_400
"""In seconds."""
MOST_EAST = 13.5 * 3600
"""A midnight is taken to be of a zone from 10 hours west to 13 east."""
_CLOCK = r"(?i)\d(?:T|,? +|:)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,]\d+)? ?(?P<half>[ap]m)?"
_EAST = np.r_[1:14, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5] * 3600
"""How far zones are ahead of UTC."""
_SAMPLE = 100
_FEWEST_AMONG_DATES = 5


def are_midnights(seconds: np.ndarray) -> bool:
    """Whether all have one time of day, on a quarter of an hour, but for summer time. None may be NaN."""
    if not len(seconds) or (seconds % 900).any():
        return False
    clock = np.unique(seconds % DAY)
    return len(clock) <= 2 and np.ptp(clock) in (0, 3600, DAY - 3600)


def check_timestamps(column: pd.Series, name: str) -> None:
    """A column of any other type passes. Text and Python's objects are for `check_text`."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.dtype.categories)
    if isinstance(column.dtype, pd.ArrowDtype):
        kind = column.dtype.pyarrow_dtype
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if not pa.types.is_timestamp(kind):
            return
        column = column.array.__arrow_array__().cast(kind).to_pandas()
    if column.dtype.kind == "M":
        stamps = column.dropna().dt.tz_localize(None).to_numpy()
        _check(stamps.astype("datetime64[s]").view(np.int64) % DAY, name)


def check_text(words: pa.Array, name: str) -> None:
    """`words` are distinct. The first of them settle it for real times of day."""
    if not (_times_of_day(words[:_SAMPLE]) % 900).any():
        _check(_times_of_day(words), name)


def _times_of_day(words: pa.Array) -> np.ndarray:
    """In seconds, as written. A date alone is a midnight."""
    parts = pc.extract_regex(words.drop_null(), _CLOCK)
    hour, minute, second = (
        pc.utf8_lpad(pc.struct_field(parts, part).fill_null(""), 1, "0").cast(pa.int64()).to_numpy()
        for part in ("hour", "minute", "second")
    )
    half = pc.ascii_lower(pc.struct_field(parts, "half").fill_null("")).to_numpy(zero_copy_only=False)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    return (hour * 3600 + minute * 60 + second) % DAY


def _check(clock: np.ndarray, name: str) -> None:
    """Noon is a common way to write a date. Some rows may be true dates, as when two sources were joined."""
    timed = clock[clock > 0]
    if not np.isin(DAY - timed, _EAST).all() or (timed == DAY / 2).all():
        return
    if are_midnights(timed if len(timed) >= _FEWEST_AMONG_DATES else clock):
        warn(
            f"column {name!r} looks like midnights of another time zone, since its times of day are all alike. Its "
            "dates are read as written, which would then be a day early. Convert it to dates in the zone where it "
            'was made, as with .dt.tz_convert("Europe/Berlin").dt.date or as.Date(x, tz = "Europe/Berlin"). If the '
            "dates are right, drop the times of day."
        )
