"""Rows, columns and doses that a file could lose or gain with no fault to show for it."""

import pandas as pd
import pyarrow as pa
import pytest

import sccsjax as sccs
from sccsjax.io.table import Table

CASES = pd.DataFrame({"case": [1, 2, 3], "start": 1, "end": 200, "event": [22, 90, 150], "dose": [20, 60, 100]})
VACCINE = sccs.Exposure("v", start="dose", windows=[(0, 9)])


def test_a_part_with_no_bytes(tmp_path):
    CASES.to_parquet(tmp_path / "000000_0")
    (tmp_path / "_SUCCESS").touch()
    assert len(Table(tmp_path, "case")) == 3
    (tmp_path / "000001_0").touch()
    with pytest.warns(sccs.SccsWarning, match="no bytes, so rows may be missing: 000001_0"):
        Table(tmp_path, "case")


def test_a_named_range_index(tmp_path):
    frame = CASES.drop(columns="case").set_axis(pd.RangeIndex(10, 25, 5, name="case"))
    frame.to_feather(tmp_path / "cases.feather")
    for source in (tmp_path / "cases.feather", pa.Table.from_pandas(frame)):
        assert Table(source, "case").ids().tolist() == [10, 15, 20]
    with pytest.raises(sccs.InputError, match="was a pandas index"):
        Table(pa.Table.from_pandas(frame).slice(1), "case").ids()


@pytest.mark.parametrize("doses", [CASES[:0], CASES.assign(dose=201), CASES.assign(dose=-9)])
def test_nobody_is_exposed(doses):
    with pytest.warns(sccs.SccsWarning, match="No case is exposed to 'v'"):
        sccs.person_periods(sccs.CaseSeries(CASES.drop(columns="dose"), exposures=doses), VACCINE)


@pytest.mark.parametrize("day", [200, -8])
def test_one_day_at_risk_is_exposure(day):
    assert sccs.person_periods(sccs.CaseSeries(CASES.assign(dose=day, event=200)), VACCINE).v.sum() == 3


def with_rows(*rows):
    more = pd.DataFrame(rows, columns=["case", "event", "dose"]).assign(start=1, end=200)
    return sccs.person_periods(sccs.CaseSeries(pd.concat([CASES, more])), VACCINE)


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        ([(1, 70, 23), (2, 120, 95), (3, 170, 100)], 2),
        ([(1, 70, 23), (2, 120, 61), (3, 170, 95), (4, 9, 5), (4, 9, 50)], 3),
    ],
)
def test_a_dose_date_for_each_event(rows, count):
    with pytest.warns(sccs.SccsWarning, match=f"another date beside each event in {count} of the cases"):
        with_rows(*rows)


@pytest.mark.parametrize(
    "rows", [[(1, 22, 23)], [(1, 70, 23), (2, 120, None)], [(1, None, 23)], [(1, 22, 23), (1, 70, 20), (1, 70, 23)]]
)
def test_a_long_table_of_doses_gets_no_warning(rows):
    pd.testing.assert_series_equal(with_rows(*rows).case.drop_duplicates(ignore_index=True), CASES.case)
