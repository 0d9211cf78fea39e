"""Windows for chosen doses and from an era's end, joining and priority, on cases that can be worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.api.summarising import summarise
from sccsjax.models.case_series import read_whole
from sccsjax.models.scri import within_windows


def series_of(starts, lasts=None, **columns):
    rows = {"case": 1, "start": 1, "end": 400, "event": 101, "first": starts, "last": lasts}
    return sccs.CaseSeries(pd.DataFrame(rows | columns))


def days_of(series, **settings):
    """The first and last day of each run of each term."""
    cohort, (layer,) = read_whole(series, [sccs.Exposure("x", start="first", **settings)])
    spans, found = layer.spans(cohort), {}
    for term, column in zip(layer.terms, layer.dense_basis().T, strict=True):
        inside = np.zeros(402, int)
        for start, stop in zip(spans.start[column[spans.level] > 0], spans.stop[column[spans.level] > 0], strict=True):
            inside[start:stop] = 1
        edges = np.flatnonzero(np.diff(inside, prepend=0)).reshape(-1, 2)
        found[term.label] = [(first, stop - 1) for first, stop in edges.tolist()]
    return found


def test_each_dose_has_its_own_windows():
    windows = [{"days": (0, 27), "dose": 1}, {"days": (0, 6), "dose": [2, 3]}, {"days": (30, 39), "dose": "last"}]
    assert days_of(series_of([100, 121, 200]), windows=windows) == {
        "dose 1, days 0 to 27": [(100, 120)],
        "doses 2 and 3, days 0 to 6": [(121, 127), (200, 206)],
        "last dose, days 30 to 39": [(230, 239)],
    }


def test_by_dose_has_no_term_for_a_window_that_a_dose_lacks():
    found = days_of(series_of([100, 121]), windows=[{"days": (-9, -1), "dose": 1}, (0, 6)], by_dose=True)
    assert list(found) == ["dose 1, days -9 to -1", "dose 1, days 0 to 6", "dose 2, days 0 to 6"]


def test_a_dose_without_windows_takes_no_days():
    found = days_of(series_of([100, 121]), windows=[{"days": (0, 41), "dose": 1}])
    assert found == {"dose 1, days 0 to 41": [(100, 141)]}


def test_the_earliest_dose_keeps_its_window():
    found = days_of(series_of([100, 121]), windows=[(0, 27)], by_dose=True, overlap="earliest")
    assert found == {"dose 1, days 0 to 27": [(100, 127)], "dose 2, days 0 to 27": [(128, 148)]}


def test_join_counts_the_days_between():
    """14 days lie between the first two, and 15 before the third."""
    series = series_of([100, 124, 149], [109, 133, 158])
    assert days_of(series, end="last", windows=[(0, "end")], join=14) == {"days 0 to end": [(100, 133), (149, 158)]}
    first = days_of(series, end="last", windows=[(0, "end")], join=14, first_era_only=True)
    assert first == {"days 0 to end": [(100, 133)]}


def test_edges_count_from_the_end():
    windows = [(0, 13), (14, "end+7"), ("end+8", "end+37")]
    assert days_of(series_of([100, 150], [129, 152]), end="last", windows=windows) == {
        "days 0 to 13": [(100, 113), (150, 159)],
        "days 14 to end+7": [(114, 136)],
        "days end+8 to end+37": [(137, 149), (160, 189)],
    }


def test_a_window_after_the_end_alone_stops_at_the_next_era():
    found = days_of(series_of([100, 140], [129, 169]), end="last", windows=[("end+1", "end+30")])
    assert found == {"days end+1 to end+30": [(130, 139), (170, 199)]}


def test_an_adjusting_exposure_adds_no_days():
    series = series_of([100], infection=135)
    vaccine = sccs.Exposure("vaccine", start="first", windows=[(0, 27)], control=[(28, 41)])
    infection = sccs.Exposure("infection", start="infection", windows=[(0, 29)])
    for second, stop in ((infection, 165), (replace(infection, adjust_only=True), 142)):
        cohort, layers = read_whole(series, [vaccine, second], controls=True)
        assert np.ravel(within_windows(cohort, layers, [vaccine, second]).spells[1:]).tolist() == [100, stop]


def two_doses():
    """The exact distribution of cases when nobody is vaccinated within 29 days of an event, and doses do nothing."""
    days = np.r_[1:171, 200:401]
    return sccs.CaseSeries(pd.DataFrame({"case": days, "start": 1, "end": 400, "event": days, "d1": 200, "d2": 228}))


def test_a_control_window_for_the_first_dose_alone_is_unbiased():
    windows = [(0, 6), (7, 13), (14, 20), (21, 27)]
    vaccine = sccs.Exposure("v", start=["d1", "d2"], windows=windows, control=[(-89, -30)])
    with pytest.warns(sccs.SccsWarning, match="control windows of 371 later doses of 'v' fall before an earlier"):
        assert_allclose(sccs.scri(two_doses(), vaccine).table().ratio, 88 / 60, rtol=1e-6)
    control = [{"days": [-89, -30], "dose": 1}, {"days": [29, 88], "dose": "last"}]
    fit = sccs.scri(two_doses(), replace(vaccine, control=control))
    assert_allclose(fit.table().ratio, 1, rtol=1e-6)
    assert fit.n_events == 60 + 56 + 60
    assert (
        "Control windows: days -89 to -30 (dose 1); days 29 to 88 (last dose)." in summarise(analysis_of(fit)).design[1]
    )


def test_chosen_doses_have_their_own_tests_and_denominators():
    windows = [{"days": days, "dose": dose} for dose in (1, 2) for days in ((0, 6), (7, 13))]
    fit = sccs.standard(two_doses(), sccs.Exposure("v", start=["d1", "d2"], windows=windows))
    assert fit.dose_test().df == 2
    table = fit.attributable({"v: dose 1": 1000, "v: dose 2": 500})
    assert table.doses.tolist() == [1000] * 3 + [500] * 3


def test_joined_records_show_in_the_attrition():
    exposure = sccs.Exposure("x", start="first", end="last", windows=[(0, "end")], join=14, first_era_only=True)
    cohort, _ = read_whole(series_of([100, 110, 124, 200], [109, 119, 133, 210]), [exposure])
    steps = cohort.attrition.table().step.tolist()
    assert steps[-2:] == ["2 records that were joined to an earlier one of 'x'", "1 eras after the first of 'x'"]


def test_a_dose_that_nobody_has_is_named():
    with pytest.warns(sccs.SccsWarning, match="No case has dose 3 of 'x'"):
        days_of(series_of([100, 121]), windows=[{"days": (0, 6), "dose": [1, 3]}])


def test_a_spline_stands_beside_day_0():
    exposure = sccs.Exposure("v", start="d1", windows=[(0, 0), (1, 28)], spline=sccs.Spline(df=3))
    frame = pd.DataFrame({"case": range(400), "start": 1, "end": 400, "event": range(1, 401), "d1": 200})
    fit = sccs.standard(sccs.CaseSeries(frame.assign(n=np.where(frame.event == 200, 9, 1)), weight="n"), exposure)
    assert_allclose(fit.table().set_index("label").ratio["day 0"], 9, rtol=1e-6)
    assert fit.curve("v").day.tolist() == list(range(1, 29))
    assert_allclose(fit.curve("v").ratio, 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"windows": [{"days": (0, 6), "doses": 1}]}, "takes `days` and `dose`"),
        ({"windows": [{"days": (0, 6), "dose": 0}]}, "at least 1"),
        ({"windows": [{"days": (0, 6), "dose": "first"}]}, 'a number from 1, "last"'),
        ({"windows": [{"days": (0, 6), "dose": 3}], "start": ["a", "b"]}, "names 2 doses"),
        ({"windows": [{"days": (0, 6), "dose": 2}], "first_era_only": True}, "leaves only the first"),
        ({"windows": [{"days": (0, 6), "dose": 1}, {"days": (0, 9), "dose": "last"}]}, "may be a case's last"),
        ({"windows": [(0, "end+7")]}, "Name that column as `end`"),
        ({"windows": [(0, "end+a")], "end": "last"}, "list of pairs"),
        ({"windows": [("end+1", 90)], "end": "last"}, "must stop by it"),
        ({"windows": [("end+1", "end")], "end": "last"}, "ends before it starts"),
        ({"windows": [("end+9", "end+2")], "end": "last"}, "ends before it starts"),
        ({"windows": [(0, "end+7")], "washout": [(1, 30)], "end": "last"}, "overlap"),
        ({"windows": [(0, "end")], "washout": [("end+1", "end+9")], "end": "last"}, "already counts from"),
        ({"windows": [(0, 6)], "join": 14}, "have a last day"),
        ({"windows": [(0, 6)], "join": -1, "end": "last"}, "from 0"),
        ({"windows": [(0, 6)], "join": 1.5, "end": "last"}, "whole days"),
        ({"windows": [(0, 6)], "join": 14, "end": "last", "value": "last"}, "no one quantity"),
        ({"windows": [(0, 6)], "adjust_only": True}, "only scri chooses its days"),
        ({"windows": [(0, 6)], "adjust_only": True, "control": [(7, 9)]}, "adds no days"),
        ({"windows": [(0, 6), (7, 40)], "spline": sccs.Spline(df=3)}, "Only a window for day 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(settings, words):
    with pytest.raises(sccs.InputError, match=words):
        read_whole(series_of([100], [120]), [sccs.Exposure("x", **{"start": "first"} | settings)])
