"""Stata, SAS and SPSS. The stored numbers are worked out here from each program's origin."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import sccsjax as sccs
from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table

MOMENTS = [datetime.datetime(2021, 3, 4, 23, 59, 50), datetime.datetime(1955, 7, 1, 0, 0, 5)]
DAYS = [18690, -5298, np.nan]
WRITERS = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}


def seconds_since(*origin):
    return np.array([*((moment - datetime.datetime(*origin)).total_seconds() for moment in MOMENTS), np.nan])


SECONDS = seconds_since(1960, 1, 1)
SAS_DATES = (
    "DATE9. DATE11. DDMMYY10. DDMMYYS10. MMDDYYD8. YYMMDD10. YYMMDDN8. YYMMDDC10. E8601DA10. B8601DA. IS8601DA10. "
    "MONYY7. WORDDATE18. WORDDATX. WEEKDATE29. JULIAN7. YEAR4. YYQ6. YYMMN6. NLDATE20. EURDFDD10. DEUDFDE9. MINGUO10."
)
SAS_TIMESTAMPS = "DATETIME20. DATETIME22.3 DTDATE9. E8601DT19. E8601DN10. B8601DZ. DATEAMPM. NLDATM30. DTMONYY7. TOD8."


def written(tmp_path, suffix, columns, **options):
    frame = pd.DataFrame(columns)
    WRITERS[suffix](frame.assign(case=frame.index + 1), str(path := tmp_path / f"a.{suffix}"), **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "displays", "stored"),
    [
        ("dta", "%td %d %-td %tdDD/NN/CCYY %dD_m_Y %tdMonth_dd,_CCYY %-dCY-N-D", SECONDS // 86400),
        ("dta", "%tc %-tc %tcDDmonCCYY_HH:MM %tcHH:MM:SS", SECONDS * 1000),
        ("dta", "%tC %tCDDmonCCYY", (SECONDS + np.array([27, 0, 0])) * 1000),
        ("xpt", SAS_DATES, SECONDS // 86400),
        ("xpt", SAS_TIMESTAMPS, SECONDS),
        (
            "sav",
            "DATE11 ADATE10 EDATE8 SDATE10 JDATE7 QYR8 MOYR8 WKYR10 DATETIME23.2 YMDHMS19",
            seconds_since(1582, 10, 14),
        ),
    ],
    ids=range(6),
)
def test_display_formats_of_dates(tmp_path, suffix, displays, stored):
    formats = {f"x{k}": display for k, display in enumerate(displays.split())}
    table = Table(written(tmp_path, suffix, dict.fromkeys(formats, stored), variable_format=formats), "case")
    for name, display in formats.items():
        times = table.times(name)
        assert times.dates, display
        assert_array_equal(times.values, DAYS, display)


@pytest.mark.parametrize(("suffix", "display"), [("dta", "%9.0g"), ("dta", "%tg"), ("xpt", "BEST12."), ("sav", "F8.2")])
def test_other_numbers_stay_numbers(tmp_path, suffix, display):
    times = Table(written(tmp_path, suffix, {"x": [400.0]}, variable_format={"x": display}), "case").times("x")
    assert (times.values.tolist(), times.dates) == ([400], False)


@pytest.mark.parametrize(
    ("suffix", "display", "unit"), [("dta", "%tc", 1000), ("xpt", "TIME8.", 1), ("sav", "TIME8", 1)]
)
def test_a_time_of_day_is_no_day(tmp_path, suffix, display, unit):
    table = Table(written(tmp_path, suffix, {"x": [3725.0 * unit]}, variable_format={"x": display}), "case")
    assert table.labels("x").tolist() == ["01:02:05"]
    with pytest.raises(InputError, match="01:02:05"):
        table.times("x")


@pytest.mark.parametrize(("display", "unit"), [("%tw", "weeks"), ("%tmCCYY-NN", "months"), ("%tq", "quarters")])
def test_longer_periods_do_not_pass_for_days(tmp_path, display, unit):
    columns = {"start": [22000.0], "end": [22400.0], "event": [734.0]}
    path = written(tmp_path, "dta", columns, variable_format={"start": "%td", "end": "%td", "event": display})
    with pytest.raises(InputError, match=f"'event' of a.dta counts {unit}"):
        sccs.CaseSeries(path)
    with pytest.raises(InputError, match=f"counts {unit}"):
        Table(path, "case", reading=Reading("stata")).times("event")
    with pytest.warns(SccsWarning, match=f"counts {unit}"):
        assert Table(path, "case").times("event").values.tolist() == [734]


def test_declared_missing_values_are_blank(tmp_path):
    stata = written(tmp_path, "dta", {"x": [5.0, "a", "z"]}, missing_user_values={"x": ["a", "z"]})
    spss = written(tmp_path, "sav", {"x": [5.0, 99, -3]}, missing_ranges={"x": [99, {"lo": -9, "hi": -1}]})
    for path in (stata, spss):
        assert_array_equal(Table(path, "case").numbers("x"), [5, np.nan, np.nan])


def test_a_far_date_spoils_only_its_column(tmp_path):
    table = Table(written(tmp_path, "dta", {"x": [2e12]}, variable_format={"x": "%td"}), "case")
    assert table.ids().tolist() == [1]
    with pytest.raises(InputError, match="year outside"):
        table.times("x")


def test_single_precision(tmp_path):
    columns = {"wide": 123456789, "packed": 20210305, "stamp": 22343 * 864e5, "day": 22343, "icd": 250.1}
    path = tmp_path / "a.dta"
    pd.DataFrame(columns, index=[0]).astype(np.float32).to_stata(path, write_index=False, version=114)
    content = path.read_bytes().split(b"%9.0g")
    displays = [b"%9.0g", b"%9.0g", b"%tc\0\0", b"%td\0\0", b"%9.0g", b""]
    path.write_bytes(b"".join(part + display for part, display in zip(content, displays, strict=True)))
    table = Table(path, "wide", reading=Reading("%Y%m%d"))
    for read in (table.ids, lambda: table.levels("wide"), lambda: table.times("packed"), lambda: table.times("stamp")):
        with pytest.raises(InputError, match="lost digits"):
            read()
    assert (table.times("day").values.tolist(), table.levels("icd").tolist()) == ([18690], [250.1])


def test_a_short_sas_number(tmp_path):
    """The last column of a transport file is cut to 4 bytes, which hold whole numbers up to 2^24."""
    frame = pd.DataFrame({"case": [1.0, 2.0], "x": [5.0, 123456789.0]})
    pyreadstat.write_xport(frame, str(path := tmp_path / "a.xpt"), file_format_version=5)
    content = path.read_bytes()
    head, rows = content[:-80].replace(b"\0\x08\0\x02x ", b"\0\x04\0\x02x "), content[-80:]
    path.write_bytes(head + (rows[:12] + rows[16:28]).ljust(80))
    with pytest.raises(InputError, match=r"stored in 4 bytes, in 1 row of a\.xpt: case 2"):
        Table(path, "case").numbers("x")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(tmp_path, version):
    notes = written(tmp_path, "xpt", {"x": [9.0]}, table_name="NOTES", file_format_version=version).read_bytes()
    path = written(tmp_path, "xpt", {"y": [3.0, 4.0]}, table_name="DOSES", file_format_version=version)
    path.write_bytes(notes + path.read_bytes()[240:])
    assert Table(path, "y").ids().tolist() == [3, 4]
    assert Table(path, "case", reading=Reading(sheet="notes")).numbers("x").tolist() == [9]
    with pytest.raises(InputError, match="Set sheet to one of 'NOTES', 'DOSES'"):
        Table(path, "case")


@pytest.mark.parametrize("suffix", WRITERS)
def test_text_in_another_encoding_spoils_only_its_column(tmp_path, suffix):
    path = written(tmp_path, suffix, {"note": ["xyzzy"], "town": ["Malmö"]})
    path.write_bytes(path.read_bytes().replace(b"xyzzy", "Мир 1".encode("cp1251")))
    table = Table(path, "case")
    assert table.labels("town").tolist() == ["Malmö"]
    with pytest.raises(InputError, match="Set encoding"):
        table.labels("note")
    assert Table(path, "case", reading=Reading(encoding="cp1251")).labels("note").tolist() == ["Мир 1"]
