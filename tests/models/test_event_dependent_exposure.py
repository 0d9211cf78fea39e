"""Event-dependent exposure, against the paper's estimating functions and against stacks built day by day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import sccsjax as sccs
from tests.reference import Case, Dose, Risk, expand
from tests.studies import VACCINE, exposure, frames, simulate

BY_DOSE, CUT = Risk("v", [(0, 13)], by_dose=True), {"cuts": [60]}
SOLVERS = ("newton", "reweighting")


def first_events(cases):
    return [replace(case, events=[case.events[k % len(case.events)]]) for k, case in enumerate(cases)]


CASES = first_events(simulate(5, 120, doses=3, spells=2, heaviest=3))


def fit(cases, risk=VACCINE, solver="newton", dates=False, truncate=False, **scales):
    series = sccs.CaseSeries(**frames(cases, dates=dates), weight="weight")
    groups = {name: sccs.Groups(**settings) for name, settings in (scales or {"age": CUT}).items()}
    return sccs.event_dependent_exposure(series, exposure(risk), solver=solver, truncate=truncate, **groups)


def given(case):
    return [dose.start for dose in case.doses.get("v", []) if dose.start <= case.events[0]]


def days_of(case):
    return np.concatenate([np.arange(first, last + 1) for first, last in case.spells])


def assert_solves(found, functions, cases, terms=slice(None)):
    """The estimate is a root of the cases' functions, and the covariance their sandwich."""
    theta, weight = found.estimates.to_numpy()[terms], np.array([case.weight for case in cases])
    scores = functions(theta)
    assert_allclose(weight @ scores, 0, atol=1e-5)
    jacobian = np.transpose([weight @ (functions(theta + h) - functions(theta - h)) for h in 1e-5 * np.eye(len(theta))])
    bread = np.linalg.inv(jacobian / 2e-5)
    sandwich = bread @ (scores.T * weight) @ scores @ bread.T
    assert_allclose(found.covariance().iloc[terms, terms], sandwich, atol=1e-6)
    return theta, sandwich


def section_3_3(case, theta):
    """Periods 1 to 5, here from 0, are before dose 1, its window, between, dose 2's window, and after."""
    (b1, b2, a), days, (first, second) = np.exp(theta), days_of(case), [*given(case), np.inf, np.inf][:2]
    period = np.searchsorted([first, min(first + 14, second), second, second + 14], days, "right")
    e, n = np.zeros((2, 5, 2))
    np.add.at(e, (period, 1 * (days >= 60)), [1, a] @ np.array([days < 60, days >= 60]))
    np.add.at(n, (period, 1 * (days >= 60)), days == case.events[0])

    def residual(counts, rates):
        counts, rates = np.array(counts)[:, None] * n, np.array(rates)[:, None] * e
        return counts - counts.sum() * rates / (rates.sum() or 1)

    after_second = residual([0, 0, 0, 1, 1], [0, 0, 0, b2, 1])
    after_first = residual([0, 1, 1, 1 / b2, 1], [0, b1, 1, 1, 1])
    unexposed = residual([1, 1 / b1, 1, 1 / b2, 1], [1, 1, 1, 1, 1])
    return after_first[1].sum(), after_second[3].sum(), (unexposed + after_first + after_second)[:, 1].sum()


def stacks(cases, windows, times, truncate=False):
    """Each case's estimating function, for effects common to all doses. `times` holds its columns of time terms."""

    def one(case, time, theta):
        days, doses, k = days_of(case), given(case), len(windows)

        def exposed(dose):
            return 1.0 * np.transpose([(days >= dose + first) & (days <= dose + last) for first, last in windows])

        starts, at, total = [-np.inf, *doses], days == case.events[0], 0
        for dose, following in zip(starts, [*doses, np.inf], strict=True):
            if following > days[0]:
                x = np.c_[exposed(dose) * (days < (following if truncate else np.inf))[:, None], time]
                rate = np.exp(x @ theta) * (days >= dose)
                weight = np.exp((x[at][0, :k] - exposed(starts[-1])[at][0]) @ theta[:k])
                total += weight * (x[at][0] - rate @ x / rate.sum())
        return total

    return lambda theta: np.array([one(case, time, theta) for case, time in zip(cases, times, strict=True)])


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_doses_and_two_age_groups(solver):
    """The paper's functions are for windows that end before the next dose."""
    cases = [replace(case, spells=[(-20, case.spells[-1][1])]) for case in first_events(simulate(6, 200, heaviest=2))]
    cases = [case for case in cases if (np.diff(given(case)) >= 14).all()]
    found = fit(cases, BY_DOSE, solver)
    theta, sandwich = assert_solves(found, lambda at: np.array([section_3_3(case, at) for case in cases]), cases)
    test, difference = found.dose_test(), np.array([1, -1, 0])
    assert (test.statistic, test.df) == (approx((difference @ theta) ** 2 / (difference @ sandwich @ difference)), 1)


@pytest.mark.filterwarnings("ignore:The next dose cuts short", "ignore:.* given during an earlier dose's window")
@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("windows", [[(0, 6), (7, 20)], [(3, 9), (10, 30)]])
def test_doses_before_observation_on_the_event_day_and_after_it(windows, truncate):
    doses = [[-9, -2], [-9, 10], [10, 30], [11], [30, 50], [50, 51], [51], [48, 50, 200], [36, 44]]
    cases = CASES + [Case([(10, 40), (46, 100)], [50], {"v": list(map(Dose, days))}) for days in doses]
    found = fit(cases, Risk("v", windows), truncate=truncate)
    assert_solves(found, stacks(cases, windows, expand(cases, [], age=CUT).x, truncate), cases)
    discarded = sum(case.weight * (len(case.doses["v"]) - len(given(case))) for case in cases)
    assert f"{discarded} doses after the event" in found.attrition.to_string()


@pytest.mark.parametrize("scale", [{"calendar": {"cuts": ["1970-03-01"]}}, {"season": {"cuts": ["02-01", "03-15"]}}])
def test_calendar_and_season(scale):
    assert_solves(fit(CASES, dates=True, **scale), stacks(CASES, VACCINE.windows, expand(CASES, [], **scale).x), CASES)


def test_weights_are_repeated_rows():
    repeated = fit([replace(case, weight=1) for case in CASES for _ in range(case.weight)])
    numbers = ["estimate", "std_error", "events", "time_at_risk"]
    assert_allclose(fit(CASES).table()[numbers], repeated.table()[numbers], atol=1e-8)


def test_only_the_first_event_counts():
    recurrent = [replace(case, events=sorted({*case.events, case.spells[-1][1]})) for case in CASES]
    assert_allclose(fit(recurrent).estimates, fit(CASES).estimates, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_empty_window(solver):
    cases = [case for case in CASES if not any(case.events[0] - dose <= 6 for dose in given(case))]
    found, functions = fit(cases, solver=solver), stacks(cases, VACCINE.windows, expand(cases, [], age=CUT).x)
    assert found.estimates.iloc[0] == -np.inf
    assert found.table()["status"][0] == "infinite: no events in this window"
    assert_solves(found, lambda theta: functions(np.r_[-40, theta])[:, 1:], cases, slice(1, None))


def test_an_empty_age_group():
    cases = [case for case in CASES if case.events[0] < 60]
    found, functions = fit(cases), stacks(cases, VACCINE.windows, expand(cases, [], age=CUT).x)
    assert found.estimates.iloc[2] == -np.inf
    assert_solves(found, lambda theta: functions(np.r_[theta, -40])[:, :2], cases, slice(2))


def test_no_dose_precedes_an_event():
    cases = [replace(case, doses={"v": [Dose(case.events[0] + 1)]}) for case in CASES]
    table = fit(cases).table()
    assert list(table["status"][:2]) == ["not estimable: no time at risk"] * 2
    assert table["estimate"][2] == approx(expand(cases, [], age=CUT).fit()[0], abs=1e-6)


@pytest.mark.parametrize("delay", [0, 1])
def test_warns_when_observation_ends_at_the_event(delay):
    cases = [replace(case, spells=[(0, case.events[0] + delay)]) for case in CASES[:30]] + CASES[30:]
    with pytest.warns(sccs.SccsWarning, match="planned end of observation"):
        fit(cases)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"risk": Risk("v", [(-7, -1), (0, 6)])}, "pre-exposure window"),
        ({"risk": Risk("v", [(0, "end")])}, "indefinite"),
        ({"risk": Risk("v", [(0, 6)], eras=True)}, "point exposures"),
        ({"risk": Risk("v", [(0, 6)], overlap="multiply")}, "multiply"),
        ({"risk": Risk("v", [(0, 6)], control=[(7, 20)])}, "control windows"),
        ({"solver": "em"}, "solver"),
    ],
)
def test_refused_settings(settings, message):
    with pytest.raises(sccs.InputError, match=message):
        fit(CASES, **settings)


def test_it_needs_an_exposure():
    with pytest.raises(sccs.InputError, match="at least one exposure"):
        sccs.event_dependent_exposure(sccs.CaseSeries(**frames(CASES)))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda found: found.aic, "wald_test"),
        (lambda found: found.likelihood_ratio_test("v"), "wald_test"),
        (lambda found: found.profile(0), "sandwich"),
        (lambda found: found.table(interval="profile"), "sandwich"),
        (lambda found: found.log_likelihood_function(), "estimating equations"),
        (lambda found: found.split_rows(), "standard fit"),
        (lambda found: found.dose_test(), "by_dose"),
    ],
)
def test_what_does_not_apply_is_refused(use, message):
    with pytest.raises(sccs.NotApplicableError, match=message):
        use(fit(CASES))


def test_warns_when_doses_cut_windows_short():
    frame = pd.DataFrame(
        {"case": range(40), "start": 1, "end": 200, "first": 20, "second": 30, "event": range(21, 181, 4)}
    )
    exposure = sccs.Exposure("v", start=["first", "second"], windows=[(0, 27)])
    sccs.event_dependent_exposure(sccs.CaseSeries(frame), exposure)
    with pytest.warns(sccs.SccsWarning, match="cuts short the windows of 37 of 77 doses"):
        sccs.event_dependent_exposure(sccs.CaseSeries(frame), exposure, truncate=True)


def test_an_earlier_risk_that_goes_on_until_the_next_window():
    """Every possible case, weighted by its chance. Days 4 to 28 after either of two doses have four times the rate."""
    day = np.arange(1, 201)
    risk = ((day >= 54) & (day <= 78)) | ((day >= 75) & (day <= 99))
    frame = pd.DataFrame({"case": day, "start": 1, "end": 200, "event": day, "a": 50, "b": 71, "w": 1 + 3 * risk})
    series, vaccine = (
        sccs.CaseSeries(frame, weight="w"),
        sccs.Exposure("v", start=["a", "b"], windows=[(4, 28)], by_dose=True),
    )
    assert list(sccs.event_dependent_exposure(series, vaccine, handover="window").table().ratio) == approx([4, 4])
    with pytest.warns(sccs.SccsWarning, match='handover = "window"'):
        assert sccs.event_dependent_exposure(series, vaccine).table().ratio[0] > 8
    with pytest.raises(sccs.InputError, match="Leave out handover"):
        sccs.event_dependent_exposure(series, vaccine, handover="window", truncate=True)


@pytest.mark.filterwarnings("ignore:.* given during an earlier dose's window")
@pytest.mark.parametrize("handover", ["dose", "window"])
def test_power_simulates_under_the_studys_own_handover(handover):
    people = pd.DataFrame({"case": [1], "start": 1, "end": 200, "event": 150, "a": 50, "b": 71})
    vaccine = {"name": "v", "start": ["a", "b"], "windows": [[4, 28]], "by_dose": True}
    study = {"method": "event_dependent_exposure", "exposure": [vaccine], "model": {"handover": handover}}
    table = sccs.simulate.power(study, {"v": 4}, 10, seed=1, data=people, cases=2000, progress=False).table()
    assert list(table.bias) == approx([0, 0], abs=0.1)
