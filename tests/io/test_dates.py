import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table

MARCH_4 = 18690  # in 2021


def table(x, date_format=None, **others):
    return Table(pd.DataFrame({"case": range(len(x)), "x": x, **others}), "case", reading=Reading(date_format))


@pytest.mark.parametrize(
    ("written", "date_format"),
    [
        ("2021-03-04", None),
        (" 2021/3/4 ", None),
        ("2021年3月4日", None),
        ("04mar2021", None),
        ("04MAR2021:23:59:00", None),
        ("4-Mar-2021", None),
        ("4th March 2021", None),
        ("March 4, 2021 11:30 PM", None),
        ("2021-03-04T23:30:00-08:00", None),
        ("2021-03-04 00:30:00.123+0900", None),
        ("2021-03-04 10:00:00 UTC", None),
        ("04/03/2021", "%d/%m/%Y"),
        ("3/4/2021 9:05", "%m/%d/%Y"),
        ("3/4/2021 9:05", "%m/%d/%Y %H:%M"),
        ("2021-03-04", "%d/%m/%Y"),
        ("2021-04-03", "%Y-%d-%m"),
        ("04-Mar-21", "%d-%b-%y"),
        ("04032021", "%d%m%Y"),
        (4032021, "%d%m%Y"),
        (20210304, "%Y%m%d"),
        (44259.75, "excel"),
        (datetime.date(2021, 3, 4), None),
        (datetime.datetime(2021, 3, 4, 23, 59), None),
        (pd.Timestamp("2021-03-04 23:30", tz="America/Los_Angeles"), None),
    ],
)
def test_spellings(written, date_format):
    whole = table([written], date_format).times("x")
    assert (whole.values.tolist(), whole.values.dtype, whole.dates) == ([MARCH_4], np.int64, True)
    assert_array_equal(table([None, written], date_format).times("x").values, [np.nan, MARCH_4])


def test_arrow_timestamps_give_the_local_day():
    stamps = pa.array([pd.Timestamp("2021-03-04 00:30", tz="Asia/Tokyo")])
    assert Table(pa.table({"case": [1], "x": stamps}), "case").times("x").values == MARCH_4


@pytest.mark.parametrize("written", ["1850-01-01", "1jan1850", pd.Timestamp("1850-01-01 18:10")])
def test_early_years(written):
    assert table([written]).times("x").values == -43829


def test_any_date_column_settles_day_and_month():
    assert table(["04/03/2021"], y=["13/03/2021"]).times("x").values == MARCH_4
    assert table(["03/04/2021"], y=["03/13/2021 10:00"]).times("x").values == MARCH_4
    with pytest.raises(InputError, match="day first and others the month"):
        table(["13/03/2021"], y=["03/13/2021"]).times("x")


@pytest.mark.parametrize(
    ("written", "date_format", "message"),
    [
        (["04.03.2021"], None, 'date_format = "%d.%m.%Y" or "%m.%d.%Y"'),
        (["2021-03-04", "250"], None, r"mixes dates with day numbers in 1 row.*\(x 250\).*date_format"),
        ([datetime.date(2021, 3, 4), 250], None, "mixes dates"),
        (["2021-03-04", "20021-03-04"], None, "year outside.*20021-03-04"),
        (["13/03/20021"], None, "year outside"),
        (["9999-12-31"], None, "year outside"),
        (np.array(["20021-03-04"], "datetime64[s]"), None, "year outside"),
        (["2021-02-30"], None, "valid date"),
        (["12", "see notes"], None, r"in 1 row.*'see notes'"),
        (["13/03/21"], None, "two digits.*date_format"),
        ([20210304], None, 'look like dates.*"%Y%m%d"'),
        (["03/13/2021"], "%d/%m/%Y", "date_format '%d/%m/%Y'"),
        ([4032021, 250], "%d%m%Y", "day numbers among dates"),
        ([4132021], "%d%m%Y", "does not fit"),
        ([0], "excel", "too small"),
    ],
)
def test_refusals(written, date_format, message):
    with pytest.raises(InputError, match=message):
        table(written, date_format).times("x")


def test_small_numbers_stay_day_numbers_beside_dates_of_digits():
    mixed = table([4032021], "%d%m%Y", age=[36500])
    assert mixed.times("x").dates
    assert mixed.times("age") == ([36500], False)


def test_serial_dates():
    assert table(["44259", "2021-03-04"], "excel").times("x").values.tolist() == [MARCH_4] * 2
    with pytest.warns(SccsWarning, match='date_format = "excel"'):
        assert table([44259]).times("x").dates is False


@pytest.mark.parametrize("date_format", [None, "excel", "%d%m%Y"])
@pytest.mark.parametrize("blank", [np.nan, None, "NA", pd.NaT])
def test_a_blank_column_is_neither_dates_nor_numbers(blank, date_format):
    assert table([blank], date_format).times("x").dates is None
