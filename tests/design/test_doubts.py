"""What a day is exposed to, on cases counted by hand; and the warnings for rules that were probably not meant."""

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs

PERSON = pd.DataFrame({"case": [1], "start": 1, "end": 100, "event": 100})


def days(eras, people=PERSON, **settings):
    """Each term's value on each of days 1 to 100."""
    eras = pd.DataFrame(eras, columns=["from", "to", "mg"][: len(eras[0])]).assign(case=1)
    exposure = sccs.Exposure("drug", start="from", **{"end": "to", "windows": [(0, "end")]} | settings)
    return sccs.person_periods(sccs.CaseSeries(people, exposures=eras), exposure).iloc[:, 5:].to_numpy().T.tolist()


def on(*runs):
    return [
        sum(value for first, last, value in ((*run, 1)[:3] for run in runs) if first <= day <= last)
        for day in range(1, 101)
    ]


@pytest.mark.parametrize("overlap", ["latest", "risk_first", "multiply"])
@pytest.mark.parametrize("eras", [[(10, 60), (20, 26)], [(10, 30), (31, 60)], [(10, 60), (10, 12), (55, 60)]])
def test_one_course_however_it_is_written(eras, overlap):
    assert days(eras, washout=[(1, 10)], overlap=overlap) == [on((10, 60)), on((61, 70))]


def test_an_era_resumes_in_its_own_windows_and_keeps_the_washout():
    found = days([(10, 60), (20, 26)], windows=[(0, 3), (4, "end")], washout=[(1, 5)], by_dose=True)
    assert found == [on((10, 13)), on((14, 19), (27, 60)), on((61, 65)), on((20, 23)), on((24, 26)), on()]


def test_washout_ends_when_treatment_resumes():
    assert days([(10, 20), (25, 26)], washout=[(1, 9)], overlap="multiply")[1] == on((21, 24), (27, 35))


def test_each_drug_has_its_own_washout():
    found = days([(10, 60, "a"), (20, 26, "b")], washout=[(1, 5)], by="mg", overlap="multiply")
    assert found == [on((10, 60)), on((61, 65)), on((20, 26)), on((27, 31))]


def test_quantities_add_equal_or_not():
    eras = [(10, 40, 10), (30, 60, 10), (35, 36, 2.5)]
    assert days(eras, value="mg", overlap="multiply") == [on(*eras)]
    with pytest.warns(sccs.SccsWarning, match='2 eras .* begin during another.*overlap = "multiply"'):
        assert days(eras, value="mg") == [on((10, 34, 10), (35, 36, 2.5), (37, 60, 10))]


def test_equal_rows_are_two_prescriptions_unless_an_event_explains_them():
    with pytest.warns(sccs.SccsWarning, match="1 rows .* are added"):
        assert days([(10, 40, 5)] * 2, value="mg", overlap="multiply") == [on((10, 40, 10))]
    drug = sccs.Exposure("drug", start="a", end="b", windows=[(0, "end")], value="mg", overlap="multiply")

    def most(**columns):
        rows = pd.concat([PERSON] * 2).assign(a=10, b=40, mg=5, **columns)
        return sccs.person_periods(sccs.CaseSeries(rows), drug).drug.max()

    assert most(event=[99, 100]) == 5
    with pytest.warns(sccs.SccsWarning, match="are added"):
        assert most() == 10
    with pytest.warns(sccs.SccsWarning, match="taken as the same era"):
        assert most(receipt=[1, 2]) == 5


def test_a_dose_in_the_row_of_each_spell_is_one_era():
    rows = pd.concat([PERSON] * 2).assign(start=[1, 51], end=[50, 100], event=[None, 100], a=10, mg=5)
    drug = sccs.Exposure("drug", start="a", end="end", windows=[(0, "end")], value="mg", overlap="multiply")
    assert list(sccs.person_periods(sccs.CaseSeries(rows), drug).drug) == on((10, 100, 5))


def test_a_pre_exposure_window_that_takes_risk_days():
    settings = {"end": None, "windows": [(-14, -1), (0, 20)]}
    with pytest.warns(sccs.SccsWarning, match="of 1 earlier doses.*risk_first"):
        assert days([(20,), (45,), (80,)], **settings)[1] == on((20, 30), (45, 65), (80, 100))
    assert days([(20,), (45,)], overlap="risk_first", **settings)[1] == on((20, 40), (45, 65))
    assert days([(20,), (55,)], **settings)[1] == on((20, 40), (55, 75))


@pytest.mark.parametrize("overlap", ["latest", "multiply"])
def test_by_on_a_column_that_describes_events(overlap):
    rows = pd.concat([PERSON] * 2).assign(event=[50, 90], dose=10, kind=["mild", "severe"], second=40)
    with pytest.warns(sccs.SccsWarning, match="1 doses .*'kind'.*fit_each"):
        sccs.person_periods(
            sccs.CaseSeries(rows), sccs.Exposure("v", start="dose", windows=[(0, 9)], by="kind", overlap=overlap)
        )
    with pytest.raises(sccs.InputError, match="several values of 'kind'"):
        sccs.standard(sccs.CaseSeries(rows), sccs.Exposure("v", start=["dose", "second"], windows=[(0, 9)], by="kind"))


def test_a_by_list_whose_columns_share_no_level():
    def table(**columns):
        rows = pd.concat([PERSON] * 2).assign(case=[1, 2], first=10, second=40, **columns)
        exposure = sccs.Exposure("v", start=["first", "second"], windows=[(0, 9)], by=list(columns))
        return sccs.person_periods(sccs.CaseSeries(rows), exposure)

    table(brand1=["a", "b"], brand2=["b", "c"])
    with pytest.warns(sccs.SccsWarning, match="share no level: 'sex', 'band'"):
        table(sex=["f", "m"], band=["old", "young"])


def test_a_reading_that_starts_late():
    with pytest.warns(sccs.SccsWarning, match="1 cases are observed before their first 'mg'"):
        days([(day, 0, 36 + day / 50) for day in (5, 20, 50, 70)], end=None, value="mg")


def test_seasons_written_day_first():
    frame = sccs.demo.data().assign(birth=np.datetime64("2019-01-01") + np.arange(500))
    with pytest.warns(sccs.SccsWarning, match="3 of the 4 seasons last under 12 days"):
        sccs.standard(sccs.CaseSeries(frame, birth="birth"), season=sccs.Groups(["01-01", "01-04", "01-07", "01-10"]))


def test_repeated_event_rows_are_counted():
    events = pd.DataFrame({"case": 1, "event": [5, 5, 5, 9]})
    table = sccs.CaseSeries(PERSON.assign(weight=2), events=events, weight="weight").attrition
    assert table[["step", "events"]].to_numpy().tolist() == [["in the data", 8], ["repeated rows of an event", 4]]


@pytest.mark.parametrize("unit", [365.25, 7, 1 / 24])
def test_an_event_on_an_edge_stays_on_its_side_in_any_unit(unit):
    dose = np.arange(100, 190)
    times = pd.DataFrame({"start": 0, "end": 400, "dose": dose, "event": dose + np.resize([3, 14, 14, 90, 0], 90)})
    series = sccs.CaseSeries((times / unit).assign(case=dose), fractional=True)
    vaccine = sccs.Exposure("v", start="dose", windows=[(0, 3 / unit), (3 / unit, 14 / unit)])
    assert list(sccs.standard(series, vaccine).table().events) == [18, 36]
