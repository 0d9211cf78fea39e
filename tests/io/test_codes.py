"""Codes that are one number stay distinct as levels, and columns that say nothing are pointed out."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.data.series import cohort_of, parts_of
from sccsjax.data.strata import reader_of
from sccsjax.data.subgroups import subgroups
from sccsjax.design.formulas.formula import Formula
from sccsjax.io import batches
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table

CASE = np.arange(60)
CODES = ["007", "250.1", "250.10", "7"]
FRAME = pd.DataFrame({"case": CASE, "start": 1, "end": 100, "event": CASE * 7 % 97 + 1, "dose": 20 + CASE % 11})


def drug(**settings):
    return [sccs.Exposure("drug", **{"start": "dose", "windows": [(0, 9)]} | settings)]


def test_levels_of_an_exposure_and_of_subgroups():
    series = sccs.CaseSeries(FRAME.assign(icd=np.resize(CODES, 60)))
    with pytest.warns(sccs.SccsWarning, match=r"'007' and '7'; '250\.1' and '250\.10'"):
        assert cohort_of(series, drug(by="icd"))[1] == [CODES]
    with pytest.warns(sccs.SccsWarning, match="kept apart"):
        assert [levels for (levels,), _ in subgroups(series, None, ["icd"])] == CODES


def test_levels_in_a_column_for_each_dose():
    def levels(first, second):
        series = sccs.CaseSeries(FRAME.assign(later=70, a=first, b=second))
        return cohort_of(series, drug(start=["dose", "later"], by=["a", "b"]))[1]

    with pytest.warns(sccs.SccsWarning, match="kept apart"):
        assert levels("250.1", "250.10") == [["250.1", "250.10"]]
    assert levels("2", "2.0") == [["2"]]


def test_a_quantity_may_be_spelt_in_several_ways():
    series = sccs.CaseSeries(FRAME.assign(mg=np.resize(["2.5", "2.50", "5"], 60)))
    assert cohort_of(series, drug(value="mg"))[1] == [["2.5", "5.0"]]


def test_formulas():
    frame = pd.DataFrame({"set": 1, "count": 1, "icd": CODES})
    reader = reader_of(sccs.Strata(frame, stratum="set", outcome="count"))

    def matrix(formula):
        return Formula.parse(formula).covariates(reader).matrix.T.tolist()

    assert matrix("I(icd == '250.10')") == [[0, 0, 1, 0]]
    with pytest.warns(sccs.SccsWarning, match="kept apart"):
        assert matrix("C(icd)") == np.eye(4)[1:].tolist()
    with pytest.warns(sccs.SccsWarning, match=r"write C\(icd\)"):
        assert matrix("icd") == [[7, 250.1, 250.1, 7]]


def in_batches(tmp_path, monkeypatch, frame):
    monkeypatch.setattr(batches, "BATCH_ROWS", 20)
    (tmp_path / "parts").mkdir()
    frame.to_parquet(tmp_path / "parts" / "a.parquet")
    return sccs.CaseSeries(tmp_path / "parts")


@pytest.mark.parametrize("codes", [["250.1", "250.10"], ["250.10", "V01"], ["7.0", "7.5"]])
def test_codes_that_meet_in_no_batch(tmp_path, monkeypatch, codes):
    series = in_batches(tmp_path, monkeypatch, FRAME.assign(icd=np.repeat(codes, 30)))
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        assert parts_of(series, drug(by="icd"))[1] == [codes]


def test_a_number_cannot_link_to_either_of_two_codes():
    cases = pd.DataFrame({"case": ["1.1", "1.10"], "start": 1, "end": 9})
    with (
        pytest.warns(sccs.SccsWarning, match="another spelling"),
        pytest.raises(sccs.InputError, match="more than one"),
    ):
        sccs.CaseSeries(cases, events=pd.DataFrame({"case": [1.1], "event": 5}))


@pytest.mark.parametrize("blank", [np.nan, "", "NA", pd.NaT])
def test_a_blank_column_gets_a_warning(blank):
    series = sccs.CaseSeries(FRAME.assign(later=blank))
    with pytest.warns(sccs.SccsWarning, match="'later' of the data is blank in every row"):
        cohort_of(series, drug(start=["dose", "later"]))
    with pytest.warns(sccs.SccsWarning, match="'later' of the data is blank in every row"):
        list(subgroups(series, None, ["later"]))


@pytest.mark.parametrize("setting", ["by", "value"])
def test_a_blank_beside_a_dose_is_refused_by_its_column(setting):
    with pytest.raises(sccs.InputError, match="column 'mg' is blank for a dose in 'dose'"):
        cohort_of(sccs.CaseSeries(FRAME.assign(mg=np.nan)), drug(**{setting: "mg"}))


def test_a_column_that_is_blank_in_some_batches_gets_none(tmp_path, monkeypatch):
    series = in_batches(tmp_path, monkeypatch, FRAME.assign(rare=np.where(CASE == 59, 70, np.nan), never=np.nan))
    parts_of(series, drug(start=["dose", "rare"]))
    with pytest.warns(sccs.SccsWarning, match="'never' of parts is blank"):
        parts_of(series, drug(start=["dose", "never"]))


@pytest.mark.parametrize(
    ("date_format", "number"),
    [("sas", 22343), ("stata", 22343.5), ("r", 18690), ("excel1904", 42797), ("spss", 13834195200)],
)
def test_dates_stored_as_numbers(date_format, number):
    times = Table(pd.DataFrame({"case": [1], "x": number}), "case", reading=Reading(date_format)).times("x")
    assert (times.values.tolist(), times.dates) == ([18690], True)


@pytest.mark.parametrize("born", ["1935-01-01", "1975-01-01", "2012-01-01"])
def test_days_since_1960_beside_dates_of_birth(born):
    birth = pd.Timestamp(born) + pd.to_timedelta(CASE * 50, "D")

    def series(origin, **settings):
        start = (pd.Timestamp("2021-03-04") - origin).days + CASE % 7
        return sccs.CaseSeries(
            FRAME.assign(birth=birth, start=start, end=start + 99, event=start), birth="birth", **settings
        )

    with pytest.warns(sccs.SccsWarning, match="days since 1960"):
        series(pd.Timestamp("1960-01-01"))
    assert cohort_of(series(pd.Timestamp("1960-01-01"), date_format="sas"))[0].events.day.min() == 18690
    assert not cohort_of(series(birth))[0].clock.dates  # true ages get no warning
