"""Ibis expressions that read a column of any type as whole numbers or days, exactly or not at all."""

import re
from datetime import date, datetime

import ibis
from ibis import ir

from sccsjax.io.omop import spellings
from sccsjax.io.omop.spellings import BLANK, EPOCH, LARGEST_ID, UNREADABLE

_WIDE = "decimal(38, 0)"


@ibis.udf.scalar.builtin
def trim(text: str) -> str:  # type: ignore[empty-body]
    """Spaces only, in every dialect."""


@ibis.udf.scalar.builtin
def date_mi(later: date, earlier: date) -> int:  # type: ignore[empty-body]
    """PostgreSQL's difference in days."""


@ibis.udf.scalar.builtin(signature=(("string", "timestamp('UTC')"), "timestamp"))
def timezone(zone: str, instant: datetime) -> datetime:  # type: ignore[empty-body]
    """What the clocks of that zone showed."""


@ibis.udf.scalar.builtin
def whole_number_in(cell: str) -> int:  # type: ignore[empty-body]
    """That of `spellings`, which a connection to SQLite is given."""


@ibis.udf.scalar.builtin
def day_in(cell: str) -> int:  # type: ignore[empty-body]
    """That of `spellings`, which a connection to SQLite is given."""


def whole_numbers(cells: ir.Value, dialect: str) -> ir.Value:
    """In 64 bits, with BLANK or UNREADABLE where there is none."""
    kind = cells.type()
    if dialect == "sqlite":
        return (cells.typeof() == "integer").ifelse(cells.cast("int64"), whole_number_in(cells))
    if kind.is_integer():
        return cells.cast("int64").fill_null(BLANK) if kind.nullable else cells.cast("int64")
    if kind.is_floating():
        limit = spellings.EXACT_IN_FLOAT[8 * kind.nbytes] - 1
        return ibis.cases((cells.isnull() | cells.isnan(), BLANK), else_=_exactly(cells, limit))
    if kind.is_decimal():
        return ibis.cases((cells.isnull(), BLANK), else_=_exactly(cells, LARGEST_ID))
    text = trim(cells)
    rules = [
        (_is_blank(cells), BLANK),
        (text.re_search(spellings.WHOLE), _exactly(text.cast(_WIDE), LARGEST_ID)),
        (text.re_search(spellings.SCIENTIFIC), _exactly(text.cast("float64"), spellings.EXACT_IN_SCIENTIFIC - 1)),
    ]
    if dialect == "duckdb":  # Its cast is quicker than a pattern, but would round 1.5.
        number = cells.try_cast("int64")
        rules.insert(0, (number.cast("string") == cells, number))
    return ibis.cases(*rules, else_=UNREADABLE)


def days(cells: ir.Value, dialect: str) -> ir.Value:
    """Since 1970, with BLANK or UNREADABLE where there is none."""
    kind = cells.type()
    if dialect == "sqlite":
        return day_in(cells)
    if kind.is_temporal():
        day = (wall_clock(cells) if kind.is_timestamp() else cells).cast("date")
        in_calendar = day.between(date.min, date.max)
        return ibis.cases((in_calendar, _since_1970(day, dialect)), (cells.isnull(), BLANK), else_=UNREADABLE)
    if kind.is_numeric():
        number = whole_numbers(cells, dialect)
        text, is_blank = number.cast("string"), number == BLANK
    else:
        text, is_blank = trim(cells), _is_blank(cells)
    day = text.replace("-", "").substr(0, 8).as_date("%Y%m%d")
    rules = [(text.re_search(spellings.DATE), _since_1970(day, dialect)), (is_blank, BLANK)]
    if dialect == "duckdb" and kind.is_string():  # Its cast is quicker than a pattern, but takes much else.
        day = cells.try_cast("date")
        rules.insert(
            0, ((cells.length() == len(str(EPOCH))) & (day.cast("string") == cells), _since_1970(day, dialect))
        )
    return ibis.cases(*rules, else_=UNREADABLE)


def wall_clock(stamps: ir.Value) -> ir.Value:
    """In the zone that was stored with them. Only Parquet keeps one, and every connection is in UTC."""
    zone = stamps.type().timezone
    if zone in (None, "UTC"):
        return stamps
    if re.fullmatch(r"[+-]\d\d:?\d\d", zone):
        minutes = 60 * int(zone[:3]) + int(zone[0] + zone[-2:])
        return stamps.cast("timestamp") + ibis.interval(minutes=minutes)
    return timezone(zone, stamps)


def _is_blank(text: ir.Value) -> ir.Value:
    return text.isnull() | trim(text).isin(spellings.BLANKS)


def _exactly(numbers: ir.Value, limit: int) -> ir.Value:
    """The tests are nested so that nothing is cast that would overflow."""
    whole = numbers.cast("int64")
    return numbers.between(-limit, limit).ifelse((whole == numbers).ifelse(whole, UNREADABLE), UNREADABLE)


def _since_1970(day: ir.Value, dialect: str) -> ir.Value:
    return date_mi(day, EPOCH) if dialect == "postgres" else day.delta(ibis.literal(EPOCH), unit="day")
