"""The study period, ages, run-in, episodes and excluded periods, against cases worked by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.calls import Call
from sccsjax.api.identity import data_digest
from sccsjax.api.methods import BUILDERS
from sccsjax.data.series import cohort_of
from sccsjax.io import batches

VACCINE = {"name": "vaccine", "start": "dose", "windows": [[0, 7], [8, 28]]}
AGE = {"cuts": [500, 600]}
LIMITS = {"period": [[380, 520], [540, 700]], "ages": [1, 1], "run_in": 30, "episode_gap": 20}


def one_case(events, spells=((1, 100),), **columns):
    """With the same columns in each row."""
    rows = [{"case": 1, "start": start, "end": end, "event": day} for start, end in spells for day in events]
    return pd.DataFrame(rows).assign(**columns)


def stays(*periods):
    return pd.DataFrame([(1, *period) for period in periods], columns=["case", "start", "end"])


def left(frame, **settings):
    """The spells, with both ends included, and the events."""
    cohort, _ = cohort_of(sccs.CaseSeries(frame, **settings))
    spells = np.c_[cohort.spells.start, cohort.spells.stop - 1]
    return cohort.clock.written(spells - [cohort.clock.opening, 0]).tolist(), cohort.clock.written(
        cohort.events.day
    ).tolist()


@pytest.fixture
def frame():
    first = demo.data().assign(sex=lambda f: np.where(f.case % 2, "F", "M"))
    again = first[::3].assign(event=np.random.default_rng(0).integers(366, 731, 167))
    return pd.concat([first, again]).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture
def admissions(frame):
    rows = frame.drop_duplicates("case")[:200]
    start = np.random.default_rng(1).integers(366, 731, 200)
    return pd.DataFrame({"case": rows.case, "start": start, "end": start + 15})


def study(method="standard", **data):
    return {"method": method, "data": data, "exposure": [VACCINE], "age": AGE}


def test_both_ends_of_each_range_are_observed():
    found = left(one_case([9, 10, 30, 31, 60]), period=[[60, 200], [10, 30]])
    assert found == ([[10, 30], [60, 100]], [10, 30, 60])


def test_the_run_in_counts_from_the_first_spell_and_not_from_the_period():
    frame = one_case([50], [(1, 10), (15, 40), (45, 100)])
    assert left(frame, run_in=20, period=[18, 90])[0] == [[21, 40], [45, 90]]


@pytest.mark.parametrize(("ages", "days"), [([1, 1], [365, 729]), ([2, 5], [730, 2191]), ([18, 64], [6574, 23740])])
def test_a_year_of_age_begins_on_the_rounded_day(ages, days):
    """2 and 18 years are 730.5 and 6574.5 days, which go down to the even day, and 6 years are 2191.5, which go up."""
    assert left(one_case([days[0]], [(0, 30_000)]), ages=ages)[0] == [days]
    born = left(one_case([days[0] + 7], [(7, 30_000)], birth=7), birth="birth", ages=ages)
    assert born[0] == [[day + 7 for day in days]]


def test_a_period_of_dates_cuts_times_that_are_ages():
    period = [datetime.date(2020, 1, 11), "2020-02-01"]
    assert left(one_case([20], birth="2020-01-01"), birth="birth", period=period)[0] == [[10, 31]]


def test_an_episode_chains_from_its_last_record_and_costs_no_time():
    assert left(one_case([10, 17, 24, 32, 90]), episode_gap=7) == ([[1, 100]], [10, 32, 90])


def test_a_record_in_time_that_is_left_out_still_opens_its_episode():
    assert left(one_case([18, 22, 60]), episode_gap=7, run_in=20)[1] == [60]
    with pytest.warns(sccs.SccsWarning, match="Events outside observation are left out: 1 in all"):
        assert left(one_case([-2, 3, 60]), episode_gap=7)[1] == [60]


def test_a_second_event_never_becomes_a_first():
    frame = pd.concat([one_case([10, 50]), one_case([40, 95], case=2), one_case([95], case=3)]).assign(dose=45)
    assert left(frame, period=[20, 90], first_event_only=True) == ([[20, 90]], [40])
    series = sccs.CaseSeries(frame, period=[20, 90])
    assert cohort_of(series)[0].first_events().cases.id.tolist() == [2]
    with pytest.warns(sccs.SccsWarning, match="first event is in time that the study leaves out .*: 1"):
        periods = sccs.person_periods(series, sccs.Exposure(**VACCINE), period=10)
    last = periods[periods.lag == 0]
    assert last[["case", "time", "event"]].to_numpy().tolist() == [[2, 40, 1], [3, 90, 0]]


def test_excluded_periods_may_overlap_and_take_their_events():
    excluded = stays((-5, 3), (20, 30), (25, 40), (41, 41), (None, None), (100, 120))
    assert left(one_case([21, 42]), exclude=excluded) == ([[4, 19], [42, 99]], [42])


def test_an_event_on_the_day_of_admission():
    frame, excluded = one_case([20, 80]), stays((20, 30), (50, 60))
    with pytest.warns(sccs.SccsWarning, match="set keep_admissions"):
        assert left(frame, exclude=excluded) == ([[1, 19], [31, 49], [61, 100]], [80])
    assert left(frame, exclude=excluded, keep_admissions=True) == ([[1, 50], [61, 100]], [20, 80])


def test_fractional_limits_are_open_at_the_start():
    frame = one_case([0.2, 0.3, 0.5, 0.6, 0.9], [(0.1, 1.0)])
    found = left(frame, fractional=True, run_in=0.1, period=[0, 0.9], exclude=stays((0.5, 0.6)))
    assert found == ([[0.2, 0.5], [0.6, 0.9]], [0.3, 0.5, 0.9])


def test_only_an_end_that_period_or_ages_move_stops_being_censored():
    ends = {1: 45, 2: 75, 3: 90, 4: 91}  # between the ranges, in hospital, on the last day, and after it
    frame = pd.concat([one_case([10], [(1, end)], case=case, died=1) for case, end in ends.items()])
    limits = {"period": [[1, 40], [50, 90]], "exclude": stays((70, 75)).assign(case=2)}
    cohort, _ = cohort_of(sccs.CaseSeries(frame, censored="died", **limits))
    assert cohort.last_days().tolist() == [45, 75, 90, 90]
    assert cohort.cases.censored.tolist() == [1, 1, 1, 0]


def test_doses_keep_their_numbers_and_an_open_era_its_end():
    frame = pd.concat([one_case([50], dose=day, mg=day) for day in (5, 35)])
    vaccine = sccs.Exposure("vaccine", start="dose", windows=[(0, 20)], by_dose=True)
    drug = sccs.Exposure("drug", start="dose", end="end", windows=[(0, "end")], washout=[(1, 9)], value="mg")
    model = BUILDERS["standard"](sccs.CaseSeries(frame, period=[[20, 60], [71, 80]]), vaccine, drug)
    assert model.time_at_risk[:2].tolist() == [6, 21]
    assert model.source.cohort.eras[1].last.tolist() == [100, 100]


def test_each_limit_has_a_row_that_counts_weights():
    events = {1: [370, 372], 2: [500, 705], 3: [420, 600], 4: [450]}
    frame = pd.concat([one_case(days, [(366, 729)], case=case, n=case) for case, days in events.items()])
    series = sccs.CaseSeries(frame, weight="n", exclude=stays((440, 460)).assign(case=4), **LIMITS)
    assert series.attrition[["step", "cases", "events"]].to_numpy().tolist() == [
        ["in the data", 10, 16],
        ["later records of an episode", 10, 15],
        ["time in the run-in", 9, 14],
        ["time outside the study period", 9, 12],
        ["time outside the ages studied", 9, 12],
        ["time in excluded periods", 5, 8],
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": [1, 2, 3]}, r"period must be \[first, last\]"),
        ({"period": []}, r"period must be \[first, last\]"),
        ({"period": ["2021-01", "2021-12"]}, "as a whole date"),
        ({"period": ["2021-01-01", "2021-12-31"]}, "calendar time is in numbers"),
        ({"period": [50, 49]}, "holds no time"),
        ({"period": [[1, 50], [50, 60]]}, "ranges of period overlap"),
        ({"period": [200, 300]}, "no case is left to analyse after leaving out time outside the study period"),
        ({"ages": 18}, r"ages must be \[youngest, oldest\]"),
        ({"ages": [0.5, 2]}, "whole number"),
        ({"ages": [5, 2]}, "2 is below 5"),
        ({"ages": [0, 2], "fractional": True}, "may be in any unit"),
        ({"run_in": -1}, "0 or more"),
        ({"episode_gap": 1.5}, "times are whole days"),
        ({"keep_admissions": True}, "describe the table `exclude`"),
        ({"exclude": stays((5, None))}, "only one of its ends"),
        ({"exclude": stays((5, 4))}, "'end' is before 'start'"),
        ({"exclude": stays((5, 6)), "exclude_end": "ned"}, "Did you mean 'end'"),
        ({"exclude": stays((5, 6)).assign(case=2)}, "not in the table of cases"),
        ({"exclude": stays(("2021-01-01", "2021-01-05"))}, "has dates, while observation is given in day numbers"),
        ({"exclude": stays((5, 6)), "keep_admissions": True, "fractional": True}, "keeps a whole day"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(sccs.InputError, match=message):
        left(one_case([10]), **settings)


def test_refusals_with_dates():
    frame = one_case(["2021-02-01"], [("2021-01-01", "2021-12-31")])
    with pytest.raises(sccs.InputError, match=r"(?s)calendar time is in dates.*`ages` needs a `birth` column"):
        sccs.CaseSeries(frame, period=[1, 50], ages=[18, 64])


def test_what_cannot_take_limits_says_so(frame):
    series, vaccine = sccs.CaseSeries(frame, episode_gap=20), sccs.Exposure(**VACCINE)
    for method in (sccs.diagonal_dependence, sccs.conditional_dependence):
        with pytest.raises(sccs.InputError, match="episode_gap merges the close events"):
            method(series, vaccine, delta=30)
    with pytest.raises(sccs.InputError, match="a simulation takes its people's observation as it is given"):
        sccs.simulate.Cases(series, vaccine, ratios={"vaccine": [2, 2]})


def test_the_fit_is_that_of_rows_cut_by_hand(frame):
    by_hand = frame[frame.event.between(400, 650)].assign(start=400, end=650)
    found, expected = sccs.fit_study(study(period=[400, 650]), frame), sccs.fit_study(study(), by_hand)
    assert_frame_equal(found.table(), expected.table())
    assert_frame_equal(found.split_rows(), expected.split_rows())


@pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")
@pytest.mark.parametrize("method", ["standard", "event_dependent_exposure"])
def test_batches_give_the_same_model_and_digest(method, frame, admissions, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 100)
    monkeypatch.setattr(batches, "LARGE_ROWS", 100)
    frame.to_parquet(tmp_path / "cases.parquet")
    calls = [
        Call(BUILDERS[method], (sccs.CaseSeries(data, exclude=admissions, **LIMITS), sccs.Exposure(**VACCINE)), {})
        for data in (frame, tmp_path / "cases.parquet")
    ]
    assert "batches" in repr(calls[1].data)
    whole, batched = (call.model() for call in calls)
    assert batched.attrition == whole.attrition
    assert (batched.time_at_risk == whole.time_at_risk).all()
    assert data_digest(calls[0]) == data_digest(calls[1])


def test_the_digest_knows_of_a_first_event_that_was_cut():
    def digest(events):
        return data_digest(Call(BUILDERS["standard"], (sccs.CaseSeries(one_case(events), run_in=20),), {}))

    assert digest([10, 50]) == digest([11, 50]) != digest([50])


@pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")
def test_subgroups_have_the_same_limits(frame, admissions):
    each = sccs.fit_each(study(exclude=admissions, **LIMITS), frame, by="sex")
    women = sccs.fit_study(study(exclude=admissions[admissions.case % 2 == 1], **LIMITS), frame[frame.sex == "F"])
    columns = ["estimate", "events", "time_at_risk"]
    assert_frame_equal(each[each.sex == "F"][columns], women.table()[columns], check_dtype=False)


def test_a_study_file_with_dates_under_a_mask(frame, admissions, tmp_path):
    def dated(table, *columns):
        return table.assign(
            **{name: pd.Timestamp("2020-01-01") + pd.to_timedelta(table[name], "D") for name in columns}
        )

    dated(frame.assign(birth=0), "start", "end", "event", "dose", "birth").to_csv(tmp_path / "cases.csv", index=False)
    dated(admissions, "start", "end").set_axis(["case", "in", "out"], axis=1).to_csv(
        tmp_path / "stays.csv", index=False
    )
    (tmp_path / "study.toml").write_text("""
        method = "standard"
        exposure = [{ name = "vaccine", start = "dose", windows = [[0, 7], [8, 28]] }]
        age = { unit = "months", cuts = [16, 20] }
        [data]
        file = "cases.csv"
        birth = "birth"
        period = [[2021-01-15, 2021-06-04], [2021-06-24, "2021-12-01"]]
        ages = [1, 1]
        run_in = 30
        episode_gap = 20
        exclude = "stays.csv"
        exclude_start = "in"
        exclude_end = "out"
        keep_admissions = true
    """)
    fit = sccs.fit_study(tmp_path / "study.toml")
    in_days = sccs.CaseSeries(frame, exclude=admissions, keep_admissions=True, **LIMITS)
    assert_frame_equal(fit.attrition, in_days.attrition)
    masked = fit.masked(10)
    assert masked.attrition.step.tolist() == fit.attrition.step.tolist()
    assert not masked.attrition.events_left_out.between(1, 9).any()
    masked.save(tmp_path / "fit.json")
    words = (tmp_path / "fit.json").read_text(encoding="utf-8")
    for phrase in (
        "at most 20 days after the one before it",
        "a run-in of 30 days",
        "runs from 2021-01-15 to 2021-06-04, and from 2021-06-24 to 2021-12-01.",
        "aged 1 in whole years",
        "except for their first days",
        "groups cut at 16 and 20 months",
    ):
        assert phrase in words
    assert "stays.csv" not in words
