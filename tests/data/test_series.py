"""Inconsistent case series are refused with the column, the case and the value."""

import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.io import batches


def frame(**last_row):
    """Case 'p77' has the last two rows."""
    rows = [
        {"case": case, "start": 10, "end": 400, "event": event, "v1": 100, "v2": 200, "stop": 250, "born": 0, "n": 1}
        for case, event in (("p11", 105), ("p77", 50), ("p77", 300))
    ]
    return pd.DataFrame([*rows[:2], rows[2] | last_row])


def fit(data, exposure=None, **columns):
    exposure = {"start": ["v1", "v2"], "windows": [(0, 14)]} | (exposure or {})
    return sccs.standard(sccs.CaseSeries(data, birth="born", weight="n", **columns), sccs.Exposure("v", **exposure))


def test_the_frame_is_sound_before_it_is_spoilt():
    assert fit(frame()).n_events == 3


@pytest.mark.parametrize(
    ("change", "exposure", "words"),
    [
        ({"end": 7}, None, ["'end'", "7", "before"]),
        ({"end": None}, None, ["'end'"]),
        ({"start": 333, "end": 555}, None, ["overlap", "333"]),
        ({"event": "soon"}, None, ["'event'", "soon"]),
        ({"event": 30.5}, None, ["'event'", "30.5", "fractional"]),
        ({"event": float("inf")}, None, ["'event'", "inf"]),
        ({"event": 20210304}, None, ["'event'", "20210304", "date_format"]),
        ({"start": 401, "end": 900_000}, None, ["900000", "limit"]),
        ({"born": -33}, None, ["'born'", "-33"]),
        ({"n": -2}, None, ["'n'", "-2"]),
        ({"n": 5}, None, ["'n'", "5"]),
        ({"v1": 123}, None, ["'v1'", "123"]),
        ({"stop": 88}, {"start": "v1", "end": "stop"}, ["'stop'", "88"]),
        ({"stop": None}, {"start": "v1", "end": "stop"}, ["'stop'"]),
        ({}, {"start": ["v2", "v1"]}, ["order", "'v1'", "200"]),
    ],
)
def test_a_fault_is_named(change, exposure, words):
    with pytest.raises(sccs.InputError) as caught:
        fit(frame(**change), exposure)
    assert [word for word in ["p77", *words] if word not in str(caught.value)] == [], caught.value


def test_faults_are_reported_together():
    with pytest.raises(sccs.InputError) as caught:
        fit(frame(end=7, event="soon", n=-2))
    assert len(caught.value.faults) == 3


def test_a_mistyped_column_gets_a_suggestion():
    with pytest.raises(sccs.InputError, match="Did you mean 'event'"):
        fit(frame(), event="evnt")


def test_a_blank_case_is_refused():
    with pytest.raises(sccs.InputError, match="'case'"):
        fit(frame(case=None))


def test_no_rows():
    with pytest.raises(sccs.InputError, match="no rows"):
        fit(frame()[:0])


def test_events_outside_observation_are_counted():
    with pytest.warns(sccs.SccsWarning, match="p77"):
        result = fit(frame(event=401))
    assert result.attrition["events"].tolist() == [3, 2]


def without_events(cases=60):
    return pd.DataFrame({"case": range(cases), "start": 1, "end": 100, "onset": float("nan"), "dose": 50})


def test_a_blank_event_column_is_named():
    series = sccs.CaseSeries(without_events(), event="onset")
    with pytest.raises(sccs.InputError, match="column 'onset' of the data is blank in every row"):
        sccs.standard(series, sccs.Exposure("dose", start="dose", windows=[(0, 14)]))


def test_a_blank_column_in_a_table_of_events_is_named(tmp_path):
    without_events()[["case", "onset"]].to_csv(tmp_path / "events.csv", index=False)
    series = sccs.CaseSeries(without_events().drop(columns="onset"), event="onset", events=tmp_path / "events.csv")
    with pytest.raises(sccs.InputError, match=r"column 'onset' of events\.csv is blank in every row"):
        _ = series.attrition


def test_events_that_all_lie_outside_observation_are_not_called_blank():
    with pytest.warns(sccs.SccsWarning, match="outside observation"):
        series = sccs.CaseSeries(without_events().assign(onset=101), event="onset")
    with pytest.raises(sccs.InputError, match="after leaving out cases with no event in observation"):
        _ = series.attrition


def test_an_event_column_is_blank_only_if_it_is_so_in_all_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 20)
    data = without_events()
    data.to_parquet(tmp_path / "part.parquet")
    with pytest.raises(sccs.InputError, match=r"column 'onset' of .* is blank in every row"):
        _ = sccs.CaseSeries(tmp_path, event="onset").attrition
    data.loc[59, "onset"] = 55
    data.to_parquet(tmp_path / "part.parquet")
    assert sccs.CaseSeries(tmp_path, event="onset").attrition["cases"].tolist() == [60, 1]


def test_of_several_outcomes_only_the_blank_one_is_called_so():
    study = {"method": "standard", "exposure": [{"name": "dose", "start": "dose", "windows": [[0, 14]]}]}
    with pytest.warns(sccs.SccsWarning, match="outside observation"):
        table = sccs.fit_each(study, without_events().assign(late=101), outcomes=["onset", "late"])
    blank, late = table.status
    assert "column 'onset' of the data is blank in every row" in blank
    assert "no event in observation" in late
