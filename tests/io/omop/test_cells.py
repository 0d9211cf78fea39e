"""Ids and dates, however they are stored, are read exactly or not at all."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from sccsjax.errors import SccsWarning
from sccsjax.io.omop.opening import opened
from sccsjax.io.omop.spellings import BLANK, DATE, UNREADABLE
from tests.io.omop.awkward import BIG, EPOCH
from tests.omop_sources import KINDS

DAY = (date(2020, 1, 31) - EPOCH).days
TYPED = KINDS[1:]
NUMBERS_AS_TEXT = {
    **{str(number): number for number in (BIG, -5, 2**63 - 1)},
    **{f"{BIG}.00": BIG, " 007 ": 7, "+7": 7, "1e+05": 100_000, "1.2e+07": 12_000_000},
    **dict.fromkeys([None, "", " ", "NA", "NULL"], BLANK),
    **dict.fromkeys(["1.5", "x7", "0x10", "1_000", "1,000", "1.23457E+15", "1.25e1", "9e99", "٣"], UNREADABLE),
    **dict.fromkeys([str(2**63), "9" * 50], UNREADABLE),
}
DATES_AS_TEXT = {
    **dict.fromkeys(["2020-01-31", "20200131", " 2020-01-31 ", "2020-01-31 23:59:59.999", "2020-01-31T00:30"], DAY),
    **dict.fromkeys(["2020-01-31T23:30:00-05:00", "2020-01-31 00:00:00+0900", "2020-01-31T00:00:00Z"], DAY),
    **{"2020-02-29": DAY + 29, "1969-12-31": -1, "9999-12-31": (date.max - EPOCH).days},
    **dict.fromkeys([None, "", "NA"], BLANK),
    **dict.fromkeys(["2019-02-29", "20200431", "01/02/2020", "31-01-20", "2020-1-3", "2020-01", "18292"], UNREADABLE),
    **dict.fromkeys(["0000-01-01", "infinity", "2020-01-31 BC", "2020-01-31 24:00:00", "2020-01-311"], UNREADABLE),
    "0": UNREADABLE,
}


def read(stored, kind, column, *arrays):
    """Each array is stored in a table of its own, as ids or dates."""
    name = {"person": "subject_id", "first": "cohort_start_date"}[column]
    tables = {
        f"t{place}": pa.table({"cohort_definition_id": range(len(cells)), name: cells})
        for place, cells in enumerate(arrays)
    }
    database, found = stored(kind, tables), []
    for table in tables:
        with opened(type(database)(database.omop, cohort_table=table)) as source:
            found.append(source.fetch(source.read("cohort", ["code", column]).order_by("code"))[column].tolist())
    return found


@pytest.mark.parametrize("kind", ["csv", "sqlite", "postgresql"])
@pytest.mark.parametrize(("column", "cells"), [("person", NUMBERS_AS_TEXT), ("first", DATES_AS_TEXT)])
def test_text(kind, column, cells, stored):
    (found,) = read(stored, kind, column, pa.array(list(cells)))
    assert dict(zip(cells, found, strict=True)) == cells


@pytest.mark.parametrize("kind", TYPED)
@pytest.mark.slow
def test_ids_as_floats_decimals_and_unsigned_numbers(kind, stored):
    floats = pa.array([7.0, 2.0**53 - 1, 2.0**53, 1.5, 1e300, float("inf"), float("nan"), None])
    decimals = pa.array([Decimal(BIG), Decimal("1.5"), Decimal(2**63), None], pa.decimal128(38, 9))
    unsigned = pa.array([str(BIG), str(2**63)]).cast(pa.string() if kind == "sqlite" else pa.uint64())
    assert read(stored, kind, "person", floats, decimals, unsigned) == [
        [7, 2**53 - 1, *[UNREADABLE] * 4, BLANK, BLANK],
        [BIG, UNREADABLE, UNREADABLE, BLANK],
        [BIG, UNREADABLE],
    ]


def test_narrow_types(stored):
    arrays = pa.array([7, 2**24], pa.float32()), pa.array([7, None], pa.int8()), pa.array(["7"]).dictionary_encode()
    others = pa.array([True]), pa.nulls(1)
    found = read(stored, "parquet", "person", *arrays, *others)
    assert found == [[7, UNREADABLE], [7, BLANK], [7], [UNREADABLE], [BLANK]]


@pytest.mark.parametrize("kind", TYPED)
@pytest.mark.slow
def test_dates_as_numbers_and_times(kind, stored):
    times = [datetime(2020, 1, 31), datetime(2020, 1, 31, 23, 59, 59), datetime(1969, 12, 31, 18, 1), None]
    arrays = pa.array(times), pa.array(times, pa.timestamp("us", "UTC")), pa.array([20200131, 20200231, DAY, None])
    found = read(stored, kind, "first", *arrays)
    assert found == [[DAY, DAY, -1, BLANK], [DAY, DAY, -1, BLANK], [DAY, UNREADABLE, UNREADABLE, BLANK]]


def test_sqlite_has_seconds_to_a_midnight_and_no_other_count(stored):
    seconds = pa.array([DAY * 86_400.0, -86_400.0, 0.0, DAY * 86_400 - 3600.0, DAY * 86_400_000.0, 2458879.5])
    assert read(stored, "sqlite", "first", seconds) == [[DAY, -1, 0, *[UNREADABLE] * 3]]


def test_parquet_times_have_the_day_of_their_own_zone(stored):
    zones = {"Europe/Berlin": ZoneInfo("Europe/Berlin"), "America/Denver": ZoneInfo("America/Denver")}
    zones |= {offset: datetime.strptime(offset, "%z").tzinfo for offset in ("+05:30", "-03:30")}
    arrays = [
        pa.array([datetime(2020, 1, 31, *time, tzinfo=zone) for time in [(0, 0), (23, 59)]], pa.timestamp("ns", name))
        for name, zone in zones.items()
    ]
    assert read(stored, "parquet", "first", *arrays) == [[DAY, DAY]] * 4


def test_midnights_of_a_zone_that_was_not_stored_get_a_warning(stored):
    times = pa.array([datetime(2020, 1, day, 23, tzinfo=UTC) for day in range(1, 9)])
    with pytest.warns(SccsWarning, match="'cohort_start_date' looks like midnights of another time zone"):
        read(stored, "duckdb", "first", times)


def test_the_pattern_of_dates_is_the_calendar():
    for year in (1, 4, 100, 400, 1900, 1996, 2000, 2010, 2023, 2024, 2100):
        days = {str(date(year, 1, 1) + timedelta(day)) for day in range(366)}
        written = [f"{year:04}-{month:02}-{day:02}" for month in range(14) for day in range(33)]
        assert [bool(re.fullmatch(DATE, text)) for text in written] == [text in days for text in written]
        assert [bool(re.fullmatch(DATE, text.replace("-", ""))) for text in written] == [
            text in days for text in written
        ]
