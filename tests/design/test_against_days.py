"""Every kind of design against the day-by-day reference. Most have four terms, and so share compiled kernels."""

from dataclasses import replace

import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.reference import Risk, day_number, expand
from tests.studies import AGE, LAYOUTS, VACCINE, assert_agrees, checked_fit, exposure, fit_cases, frames, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore:A pre-exposure window",
    "ignore:.*calendar time are one scale",
    "ignore:.*another date beside each event",
    "ignore:No case is exposed",
    "ignore:The control windows of",
)
WINTER = {"origin": day_number("2019-11-20"), "births": True}
RULES = ("latest", "risk_first", "multiply")
OVERLAPPING = {
    "gapped": Risk("v", [(-12, -6), (-4, -1), (1, 7), (12, 25)]),
    "indefinite": Risk("v", [(-9, -1), (0, 0), (1, 9), (10, "end")]),
    "eras": Risk("v", [(-8, -1), (0, 5), (6, "end")], eras=True, washout=[(1, 12)]),
    "lagged-eras": Risk("v", [(5, 9), (10, "end")], eras=True, washout=[(1, 6), (7, 12)]),
    "brand": Risk("v", [(-10, -1), (0, 14)], by="brand"),
}
# name: (exposures, settings of the model, settings of the simulation)
DESIGNS = {
    **{
        f"{name}-{rule}": ([replace(risk, overlap=rule)], {}, {"doses": 3})
        for name, risk in OVERLAPPING.items()
        for rule in RULES
    },
    **{f"doses-{rule}": ([Risk("v", [(-10, -1), (0, 14)], by_dose=True, overlap=rule)], {}, {}) for rule in RULES},
    "sex-and-dose": ([Risk("v", [(0, 20)], by="sex", by_dose=True)], {}, {}),
    "washouts": ([Risk("v", [(0, 3), (4, 10)], eras=True, washout=[(1, 5), (9, "end")])], {}, {"doses": 3}),
    "unsorted-windows": ([Risk("v", [(8, 20), (-9, -1), (0, 3), (4, 7)])], {}, {}),
    "two-exposures": ([VACCINE, Risk("d", [(0, "end")], eras=True, washout=[(1, 9)])], {}, {"names": ("v", "d")}),
    "age": ([VACCINE], {"age": AGE}, {}),
    "age-reference": ([VACCINE], {"age": AGE | {"reference": 74}}, {}),
    "age-every": ([VACCINE], {"age": {"every": 45, "reference": 60}}, {}),
    "many-eras": ([Risk("v", [(0, "end")], eras=True, washout=[(1, 3)])], {"age": AGE}, {"doses": 12}),
    "long": ([Risk("v", [(0, 400), (401, 999)])], {"age": {"cuts": [2001, 3777]}}, {"unit": 50, "count": 12}),
    "birth": ([VACCINE], {"age": {"cuts": [50, 90]}, "dates": True}, WINTER),
    "season": (
        [VACCINE],
        {"season": {"cuts": ["03-01", "12-20", "01-25"], "reference": "01-01"}, "dates": True},
        WINTER,
    ),
    "calendar": (
        [VACCINE],
        {"calendar": {"cuts": ["2020-01-01", "2020-02-10"], "reference": "2020-02-10"}, "dates": True},
        WINTER,
    ),
    "three-scales": (
        [Risk("v", [(0, 20)])],
        {"age": {"cuts": [70]}, "season": {"cuts": ["02-10", "12-20"]}, "calendar": {"every": 65}, "dates": True},
        WINTER,
    ),
    "scri": ([replace(VACCINE, control=[(21, 50)])], {"age": AGE, "scri": True}, {}),
    "scri-before": ([Risk("v", [(1, 7), (8, 21)], control=[(-30, -8)], by_dose=True)], {"scri": True}, {}),
    "scri-eras": (
        [Risk("v", [(0, "end")], eras=True, washout=[(3, 6)], control=[(-30, -5)])],
        {"age": AGE, "scri": True},
        {"doses": 3},
    ),
    "scri-gapped": ([Risk("v", [(0, 4), (12, 25)], control=[(35, 60)], by="sex")], {"scri": True}, {}),
}
SEEDS = st.integers(0, 2**32)
# Seeds have no simpler neighbours, so shrinking would only cost time.
FEW = settings(max_examples=6, phases=[Phase.generate])


@pytest.mark.parametrize("name", DESIGNS)
@FEW
@given(seed=SEEDS, layout=st.sampled_from(LAYOUTS), spells=st.integers(1, 3), gap=st.sampled_from([30, 8]))
def test_design(name, seed, layout, spells, gap):
    risks, model, simulation = DESIGNS[name]
    cases = simulate(seed, spells=spells, gap=gap, heaviest=1 + seed % 3, **simulation)
    checked_fit(cases, risks, layout, **model)


@settings(FEW, max_examples=50)
@given(seed=SEEDS, count=st.integers(2, 6))
@example(seed=106443331, count=2)
def test_a_few_cases(seed, count):
    checked_fit(simulate(seed, count), [VACCINE], age=AGE)


@FEW
@given(seed=SEEDS, layout=st.sampled_from(["rows", "tables"]))
def test_fractional_times_are_days_in_another_unit(seed, layout):
    cases = simulate(seed, spells=2)
    tables = frames(cases, layout)
    tables["data"]["start"] -= 1
    for frame in (tables["data"], *([tables["events"], tables["exposures"]["v"]] if layout == "tables" else [])):
        for column in {"start", "end", "event", "v"} & set(frame):
            frame[column] = frame[column] / 10
    risk = replace(VACCINE, windows=[(-0.1, 0.6), (0.6, 2.0)])
    fit = sccs.standard(sccs.CaseSeries(**tables, fractional=True), exposure(risk), age=sccs.Groups([3.9, 7.4]))
    days, table = expand(cases, [VACCINE], age=AGE), fit.table()
    assert_allclose(table["events"], days.events)
    assert_allclose(table["time_at_risk"], days.time_at_risk / 10)
    assert_allclose(table["estimate"], days.fit(), atol=1e-6)


def test_first_event_only():
    cases = simulate(1, 80)
    series = sccs.CaseSeries(**frames(cases), first_event_only=True)
    fit = sccs.standard(series, exposure(VACCINE), age=sccs.Groups(**AGE))
    assert_agrees(fit, expand([replace(case, events=case.events[:1]) for case in cases], [VACCINE], age=AGE))


def test_quantiles_share_out_the_events():
    fit = fit_cases(simulate(2, 200), [VACCINE], age={"quantiles": 3})
    assert_allclose(fit.table()["events"][2:] / fit.n_events, 1 / 3, atol=0.02)


def test_calendar_years():
    cases = simulate(3, origin=day_number("2018-06-01"), unit=7, births=True)
    fit = fit_cases(cases, [VACCINE], dates=True, calendar={"every": "year"})
    assert_agrees(fit, expand(cases, [VACCINE], calendar={"cuts": ["2019-01-01", "2020-01-01"]}))


def test_the_comparison_notices_one_day():
    cases = simulate(4)
    fit = fit_cases(cases, [VACCINE], age=AGE)
    with pytest.raises(AssertionError):
        assert_agrees(fit, expand(cases, [VACCINE], age={"cuts": [40, 76]}))
