"""Times from text, in any spelling of a date that can be read in only one way."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sccsjax.errors import warn
from sccsjax.io import midnights
from sccsjax.io.cells import (
    NOT_A_VALUE,
    BadCellsError,
    Distinct,
    cast,
    distinct,
    mask,
    matching,
    refuse,
    without,
)
from sccsjax.io.date_numbers import times_from_numbers
from sccsjax.io.numbers import Marks, clean_numbers, is_number, parse_numbers, refuse_error_cells, whole_if_possible
from sccsjax.io.reading import DAY_COUNTS
from sccsjax.io.times import Times, days_by_pattern

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {word: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for word in (name, name[:3], str(i), f"{i:02}")}
_MONTHS["sept"] = 9

_CLOCK = (
    r"(?:T|,? +|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
    r"(?: ?(?:Z|[A-Z]{3,4}|[-+]\d\d(?::?\d\d)?))?$"
)
_DAY, _NAME, _YEAR = r"(?P<d>\d{1,2})(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})\.?", r"(?P<y>\d{4,6})"
_YEAR_LAST = rf"(?P<d>\d{{1,2}})(?:[-/]|\. ?)(?P<m>\d{{1,2}})(?:[-/]|\. ?){_YEAR}"
_CERTAIN = (
    rf"{_YEAR}(?:[-/年]|\. ?)(?P<m>\d{{1,2}}|[a-z]{{3,9}})(?:[-/月]|\. ?){_DAY}[.日]?",
    rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]?{_DAY}[-/, ]+{_YEAR}",
)
_SHORT_YEAR = r"\d{1,2}[-/.]\d{1,2}[-/.]\d\d|\d{1,2}[-/ ]?[a-z]{3,9}[-/ ]?\d\d"


def times_from_text(text: pa.ChunkedArray, date_format: str | None, marks: Marks, name: str) -> Times:
    if not _year_day_month(date_format) and (days := cast(text, pa.date32())) is not None:
        return Times(days, True)
    if (values := clean_numbers(text, marks)) is not None:
        return times_from_numbers(whole_if_possible(values), date_format)
    stamps = distinct(text)
    cells = _without_clock(stamps)
    numeric = is_number(cells.words)
    if (numeric | mask(cells.words.is_null())).all():
        return times_from_numbers(
            whole_if_possible(cells.parse(lambda words: parse_numbers(words, marks))), date_format
        )

    def checked_days(words: pa.Array) -> np.ndarray:
        days = _word_days(words, date_format, marks)
        _check_half_converted(words, days, name)
        return days

    times = Times(whole_if_possible(cells.parse(checked_days)), True)
    midnights.check_text(stamps.words, name)
    return times


def _year_day_month(date_format: str | None) -> bool:
    return bool(re.match("%Y.?%d", date_format or ""))


def _without_clock(stamps: Distinct) -> Distinct:
    """The distinct values once times of day are cut off, which leaves the local date and far fewer values."""
    undated = pc.match_substring_regex(stamps.words, r"^-?\d{1,3}:")  # 10:30:00 is not day 10 at 30:00
    days = distinct(pc.if_else(undated, stamps.words, pc.replace_substring_regex(stamps.words, _CLOCK, "")))
    return Distinct(pc.ascii_lower(without(days.words, ["none"])), days.codes[stamps.codes])


def _word_days(words: pa.Array, date_format: str | None, marks: Marks) -> np.ndarray:
    days = np.full(len(words), np.nan)
    pattern = None if date_format in DAY_COUNTS else date_format
    if pattern:
        # The format may or may not mention the clock time, which is gone by now if it had the usual form.
        for form in dict.fromkeys([pattern, re.sub(r"(?<=.)[T:, ]*%[HI]:%M[^dmbBYy]*$", "", pattern)]):
            days = np.where(np.isnan(days), days_by_pattern(words.to_pylist(), form), days)
    for spelling in () if _year_day_month(pattern) else _CERTAIN:
        days = np.where(np.isnan(days), _calendar_days(*_year_month_day(words, spelling)), days)
    if not pattern:
        days = np.where(np.isnan(days), _year_last_days(words, marks), days)
    numeric = is_number(words)
    refuse_error_cells(words)
    _refuse_unread(words, np.isnan(days) & mask(words.is_valid()) & ~numeric, pattern, bool(numeric.any()))
    if numeric.any():
        days[numeric] = _numbers_among_dates(parse_numbers(words, marks), date_format)[numeric]
    return days


def _check_half_converted(words: pa.Array, days: np.ndarray, name: str) -> None:
    """A spreadsheet that expects the month first makes 04/03/2021 the 3rd of April, and leaves 25/03/2021 as text."""
    left = matching(words, r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")
    converted = (matching(words, r"\d{4}-\d\d-\d\d") | is_number(words)) & ~np.isnan(days)
    if not left.any() or not converted.any():
        return
    dates = np.where(converted, days, 0).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day, month = (dates - months).astype(int) + 1, months.astype(int) % 12 + 1
    swappable = converted & (day <= 12) & (day != month)
    advice = "Import the original file again, as text or with the right order of day and month."
    if (day <= 12).all() and matching(words.filter(pa.array(left)), r"(?:\d+\D)?(?:1[3-9]|[23]\d)\D.*").any():
        refuse(swappable, "is part dates and part text, and a spreadsheet may have swapped day and month", advice)
    elif swappable.any():
        warn(
            f"column {name!r} is part dates and part text with the year last. If a spreadsheet converted some of it, "
            f"check that it did not swap day and month. {advice}"
        )


def _refuse_unread(words: pa.Array, unread: np.ndarray, pattern: str | None, has_numbers: bool) -> None:
    if pattern:
        refuse(unread, f"is neither a number nor a date in date_format {pattern!r}", NOT_A_VALUE)
    if matching(words.filter(pa.array(unread)), _SHORT_YEAR).all():
        advice = 'Write the years in full, or set date_format, such as "%d/%m/%y", which takes them as 1969 to 2068.'
        refuse(unread, "has years of two digits", advice)
    advice = "" if has_numbers else " For dates in another spelling, set date_format."
    refuse(unread, "is neither a number nor a valid date", NOT_A_VALUE + advice)


def _numbers_among_dates(values: np.ndarray, date_format: str | None) -> np.ndarray:
    days, dates = times_from_numbers(values, date_format)
    if not dates:
        advice = 'Use dates or day numbers throughout, or set date_format = "excel" if these are Excel serial dates.'
        refuse(~np.isnan(values), "mixes dates with day numbers", advice)
    return days


def _year_month_day(words: pa.Array, spelling: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Year, month and day of each word; zeros where it has another spelling."""
    parts = pc.extract_regex(words, f"^{spelling}$")
    year, month, day = (pc.struct_field(parts, name).fill_null("0") for name in "ymd")
    if spelling != _YEAR_LAST:
        month = pa.array(list(_MONTHS.values())).take(pc.index_in(month, pa.array(list(_MONTHS)))).fill_null(0)
    return year.cast(pa.int64()).to_numpy(), month.cast(pa.int64()).to_numpy(), day.cast(pa.int64()).to_numpy()


def _calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970-01-01; NaN where the calendar has no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").view(np.int64) + day - 1
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[D]").astype("datetime64[M]") == months)
    return np.where(valid, days, np.nan)


def _both_ways(words: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The days if the day comes first, and if the month does."""
    year, second, first = _year_month_day(words, _YEAR_LAST)
    return _calendar_days(year, second, first), _calendar_days(year, first, second)


def _reads_more(days: np.ndarray, other_days: np.ndarray) -> bool:
    """Whether some word is a date in the first reading and none in the other."""
    return bool((~np.isnan(days) & np.isnan(other_days)).any())


def _year_last_days(words: pa.Array, marks: Marks) -> np.ndarray:
    """Dates such as 04/03/2021, in the one order that the table's dates allow."""
    day_first, month_first = _both_ways(words)
    if np.array_equal(day_first, month_first, equal_nan=True):
        return day_first
    readings = [(day_first, month_first)]
    for column in marks.columns():
        if matching(_without_clock(distinct(column.drop_null()[:1000])).words, _YEAR_LAST).any():
            readings.append(_both_ways(_without_clock(distinct(column)).words))
    only_day_first = any(_reads_more(by_day, by_month) for by_day, by_month in readings)
    only_month_first = any(_reads_more(by_month, by_day) for by_day, by_month in readings)
    if only_day_first != only_month_first:
        return day_first if only_day_first else month_first
    example = words[int(np.nanargmax(np.fmax(day_first, month_first)))].as_py()
    mark = re.sub(r"\d", " ", example).split()[0]
    advice = f'Set date_format = "%d{mark}%m{mark}%Y" or "%m{mark}%d{mark}%Y".'
    if only_day_first:
        advice = f"Some of the table's dates have the day first and others the month. {advice}"
    doubtful = (day_first != month_first) & ~np.isnan(np.fmax(day_first, month_first))
    raise BadCellsError(doubtful, "has dates whose day and month can't be told apart", advice)
