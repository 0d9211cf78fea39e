"""Each event's dose, days and chance on awkward drawn studies, against a calculation made one day at a time."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import sccsjax as sccs
from sccsjax.monitor import take_look

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")]
RULES = ("latest", "risk_first", "earliest", "multiply", "ohdsi")
ORIGIN, PERIOD, RUN_IN = pd.Timestamp("2021-01-01"), ((5, 70), (78, 160)), 3
AGE_CUTS, AGE_RATIOS, SEASON_RATIOS = [70, 110, 150], [1, 3, 0.5, 7], [2, 1, 5]


class Case(NamedTuple):
    birth: int
    spells: list
    stay: tuple
    doses: list
    """Each is its first and last day."""
    events: list


def drawn_cases(rng, count=40):
    cases = []
    for _ in range(count):
        start, gap, end, stay = rng.integers([0, 40, 90, 20], [30, 80, 200, 120]).tolist()
        doses = (rng.integers(10, 60) + np.cumsum(rng.integers(1, 40, rng.integers(0, 4)))).tolist()
        spells = [(start, gap), (gap + 6, end)] if rng.random() < 0.4 else [(start, end)]
        eras = [(dose, dose + int(rng.integers(0, 30))) for dose in doses]
        events = np.unique(rng.integers(start, end + 1, 4)).tolist()
        cases.append(Case(-int(rng.integers(1, 60)), spells, (stay, stay + 4), eras, events))
    return cases


def drawn_exposure(rng, rule):
    def some(*windows):
        chosen = [window for window in windows if rng.random() < 0.6]
        return [{"days": days} | ({"dose": int(rng.integers(1, 3))} if rng.random() < 0.3 else {}) for days in chosen]

    exposure = {"name": "v", "start": "dose", "overlap": rule}
    exposure["windows"] = [{"days": [2, 9]}, *some([-7, -2], [0, 0], [10, 14])]
    exposure["control"] = [{"days": [20, 33]}, *some([-25, -12], [36, 41])]
    if rule == "ohdsi" or rng.random() < 0.4:
        exposure |= {"end": "until"} | ({"join": 9} if rng.random() < 0.5 else {})
    return (
        exposure | {"first_era_only": True}
        if "dose" not in str(exposure["windows"] + exposure["control"])
        else exposure
    )


def known_on(case, today):
    """The case as that day's data have it."""
    spells, doses = ([(a, min(b, today)) for a, b in periods if a <= today] for periods in (case.spells, case.doses))
    return case._replace(spells=spells, doses=doses, events=[day for day in case.events if day <= today])


def study_of(cases, exposure, times):
    """`times` are "days" from the origin, "dates", or "ages" beside a date of birth."""

    def table(columns, rows_of):
        rows = [[k, *(written(day, case) for day in row)] for k, case in enumerate(cases) for row in rows_of(case)]
        return pd.DataFrame(rows, columns=["case", *columns])

    def written(day, case):
        return day - case.birth if times == "ages" else calendar(day, times)

    people = table(["start", "end"], lambda case: case.spells)
    people["birth"] = [calendar(cases[k].birth, times) for k in people.case]
    data = {
        "file": people,
        "birth": "birth",
        "events": table(["event"], lambda case: zip(case.events)),
        "exposures": table(["dose", "until"], lambda case: case.doses),
        "exclude": table(["start", "end"], lambda case: [case.stay] if case.spells else []),
        "period": [[calendar(day, times) for day in pair] for pair in PERIOD],
        "run_in": RUN_IN,
    }
    return {"method": "scri", "data": data, "exposure": [exposure], "monitor": {"max_events": 999, "min_events": 999}}


def calendar(day, times):
    return day if times == "days" else (ORIGIN + pd.Timedelta(days=day)).date()


def observed(case):
    days = [day for first, last in case.spells for day in range(first, last + 1)]
    days = [day for day in days if day >= case.spells[0][0] + RUN_IN and not case.stay[0] <= day <= case.stay[1]]
    return [day for day in days if any(first <= day <= last for first, last in PERIOD)]


def eras_of(case, exposure):
    eras = []
    for first, last in case.doses:
        if (
            eras
            and ("join" in exposure or exposure["overlap"] == "ohdsi")
            and first <= eras[-1][1] + 1 + exposure.get("join", 0)
        ):
            eras[-1] = (eras[-1][0], max(eras[-1][1], last))
        else:
            eras.append((first, last if "end" in exposure else 9999))
    return eras[:1] if exposure.get("first_era_only") else eras


def windows_of(exposure, kind, k):
    chosen = [
        window["days"]
        for window in exposure["control" if kind == "control" else "windows"]
        if window.get("dose", k + 1) == k + 1
    ]
    return [days for days in chosen if kind == "control" or (days[0] < 0) == (kind == "before")]


def owner(day, eras, exposure):
    """Whose day it is, as its kind and the dose, by docs/windows.md and docs/monitoring.md."""
    rule = exposure["overlap"]

    def having(kind, among):
        def lasts(k):
            if rule == "ohdsi":
                return k + 1 == len(eras) or day < eras[k + 1][0]
            return kind == "control" or day <= eras[k][1]

        return [
            k for k in among if lasts(k) and any(a <= day - eras[k][0] <= b for a, b in windows_of(exposure, kind, k))
        ]

    def governing(*kinds):
        first = [min(a for kind in kinds for a, _ in windows_of(exposure, kind, k)) for k in everyone]
        return [k for k in everyone if eras[k][0] + first[k] <= day <= eras[k][1]][-1:]

    everyone = range(len(eras))
    if rule == "latest":
        claims = [(kind, governing("before", "risk")) for kind in ("before", "risk")]
    elif rule in ("risk_first", "earliest"):
        claims = [("risk", everyone if rule == "earliest" else governing("risk")), ("before", everyone)]
    else:
        claims = [("before", everyone), ("risk", everyone)]
    found = [(kind, k) for kind, among in [*claims, ("control", everyone)] for k in having(kind, among)]
    return found[0] if found else (None, None)


def closing(eras, k, exposure):
    later = [] if exposure.get("first_era_only") else range(k + 1, 5)
    reach = [-first for j in later for first, _ in windows_of(exposure, "before", j)]
    last = max(last for kind in ("risk", "control") for _, last in windows_of(exposure, kind, k))
    return eras[k][0] + last + max([exposure.get("join", 0), *reach])


def expected_trials(cases, exposure, as_of, rate):
    """By case and day, whether it is in the risk window and its chance. Also how many events are waiting."""
    trials, waiting = {}, 0
    for number, case in enumerate(cases):
        eras = eras_of(case, exposure)
        owners = {day: owner(day, eras, exposure) for day in observed(case)}
        for event in case.events:
            kind, k = owners.get(event, (None, None))
            if kind not in ("risk", "control"):
                continue
            risk, control = (
                sum(rate(case, day) for day in owners if owners[day] == (arm, k)) for arm in ("risk", "control")
            )
            if closing(eras, k, exposure) > (case.spells[-1][1] if as_of is None else as_of):
                waiting += 1
            elif risk and control:
                trials[number, event] = (kind == "risk", risk / (risk + control))
    return trials, waiting


def assert_recorded(path, cases, times, expected, tolerance=1e-12):
    def key(trial):
        number, day = int(trial["case"]), trial["day"]
        return number, (pd.Timestamp(day) - ORIGIN).days if times == "dates" else day + cases[number].birth * (
            times == "ages"
        )

    trials = [trial for look in json.loads(path.read_text())["looks"] for trial in look["trials"]]
    assert sorted(map(key, trials)) == sorted(expected) and len(trials) > 10
    found = [(trial["in_risk"], trial["chance"]) for trial in sorted(trials, key=key)]
    assert_allclose(found, [expected[event] for event in sorted(expected)], atol=tolerance, rtol=0)


def age_group(case, day):
    return sum(day - case.birth >= cut for cut in AGE_CUTS)


def known_rate(case, day):
    """The seasons begin on days 90, 31 and 59, in the order in which they are listed."""
    return AGE_RATIOS[age_group(case, day)] * SEASON_RATIOS[1 if 31 <= day < 59 else 2 if 59 <= day < 90 else 0]


@pytest.mark.parametrize("seed", range(30))
def test_weekly_data_give_the_trials_that_hindsight_does(seed, tmp_path):
    """Each look knows nothing of later doses. If one of those changed a counted trial, the next look would refuse."""
    rng, times, path = np.random.default_rng(seed), ("days", "dates", "ages")[seed % 3], tmp_path / "record.json"
    cases, exposure = drawn_cases(rng), drawn_exposure(rng, RULES[seed % 5])
    has_as_of, is_weighted = seed % 4 > 0, times != "days" and seed % 2
    for today in (85, 100, 115, 150):
        known = [known_on(case, today) for case in cases]
        study = study_of(known, exposure, times)
        if is_weighted:
            study |= {"age": {"cuts": AGE_CUTS}, "season": {"cuts": ["04-01", "02-01", "03-01"]}}
            study["monitor"]["ratios"] = {"age": AGE_RATIOS, "season": SEASON_RATIOS}
        result = take_look(study, record=path, as_of=calendar(today, times) if has_as_of else None)
    rate = known_rate if is_weighted else lambda case, day: 1
    assert result.counts["waiting"] == expected_trials(known, exposure, today if has_as_of else None, rate)[1]
    hindsight = expected_trials(cases if has_as_of else known, exposure, today if has_as_of else None, rate)[0]
    assert_recorded(path, cases, times, hindsight)
    assert result.counts["late"] == 0


@pytest.mark.parametrize("season_is_known", [False, True])
def test_fitted_ratios_are_those_of_all_complete_time_without_the_risk_window(season_is_known, tmp_path):
    cases = drawn_cases(np.random.default_rng(1), 60)
    exposure = {"name": "v", "start": "dose", "overlap": "risk_first", "control": [{"days": [20, 40]}]}
    exposure["windows"] = [{"days": [-7, -1]}, {"days": [0, 9]}]

    def rate(theta, case, day, is_before=False):
        season = known_rate(case, day) / AGE_RATIOS[age_group(case, day)] if season_is_known else 1
        return season * np.exp([0, *theta[:3]][age_group(case, day)] + theta[3] * is_before)

    tables = []
    for case in cases:
        days = [day for day in observed(case) if day <= 130]
        before = [owner(day, eras_of(case, exposure), exposure)[0] == "before" for day in days]
        terms = np.c_[np.eye(4)[[age_group(case, day) for day in days], 1:], before]
        tables.append((terms, np.log([rate(np.zeros(4), case, day) for day in days]), np.isin(days, case.events)))

    def deviance(theta):
        logs = [(terms @ theta + offset, is_event) for terms, offset, is_event in tables]
        return sum((np.log(np.exp(log).sum()) - log[is_event]).sum() for log, is_event in logs)

    theta = minimize(deviance, np.zeros(4), jac="3-point").x
    study = study_of(cases, exposure, "dates") | {"age": {"cuts": AGE_CUTS, "reference": 9000}}
    study["monitor"]["delay"] = 10
    if season_is_known:
        study["season"] = {"cuts": ["04-01", "02-01", "03-01"]}
        study["monitor"]["ratios"] = {"season": SEASON_RATIOS}
    take_look(study, record=tmp_path / "record.json", as_of=calendar(140, "dates"))
    expected, _ = expected_trials(cases, exposure, 130, lambda case, day: rate(theta, case, day))
    assert_recorded(tmp_path / "record.json", cases, "dates", expected, 1e-5)


def one_case(**columns):
    frame = pd.DataFrame({"case": [1], "start": 0, "end": 2000, "event": 725, "dose": 720} | columns)
    exposure = {"name": "v", "start": "dose", "windows": [[1, 10]], "control": [[11, 30]]}
    return {"method": "scri", "data": {"file": frame}, "exposure": [exposure], "monitor": {"max_events": 9}}


def test_known_ratios_keep_their_groups_when_the_youngest_has_no_case(tmp_path):
    """Age 2 begins on day 730, just after the risk window."""
    study = one_case(start=400, dose=719) | {"age": {"cuts": [1, 2, 3], "unit": "years"}}
    study["monitor"]["ratios"] = {"age": [100, 2, 5, 11]}
    assert_allclose(take_look(study, record=tmp_path / "r.json").table().expected, 2 * 10 / (2 * 10 + 5 * 20))


@pytest.mark.parametrize(
    ("start", "before", "closes"),
    [("dose", [-14, -1], 764), ("dose", {"days": [-14, -1], "dose": 1}, 750), (["first", "dose"], [-14, -1], 750)],
    ids=["any dose", "the first alone", "no later column"],
)
def test_a_trial_waits_only_for_a_dose_that_could_reach_it(start, before, closes, tmp_path):
    study = one_case(first=100)
    study["exposure"][0] |= {"start": start, "windows": [before, [1, 10]]}
    counts = [take_look(study, record=tmp_path / "r.json", as_of=day).counts for day in (closes - 1, closes)]
    assert [(count["waiting"], count["new"]) for count in counts] == [(1, 0), (0, 1)]


def test_ages_end_the_days_but_not_the_follow_up(tmp_path):
    study = one_case(dose=714, event=720)
    study["data"]["ages"] = [0, 1]
    assert_allclose(take_look(study, record=tmp_path / "r.json").table().expected, 10 / 15)


def test_an_omop_database_is_followed_by_person(tmp_path):
    """As the database grows its cases are numbered afresh. With one look, the events are those of a fit."""
    sccs.simulate.write_omop(folder := tmp_path / "omop", people=1500, negative_controls=0)
    conditions = pd.read_csv(folder / "condition_era.csv")
    exposure = {"name": "drug", "cohorts": [1], "windows": [[0, 27]], "control": [[28, 83]], "first_era_only": True}
    data = {"omop": str(folder), "outcome": int(conditions.condition_concept_id[0])}
    study = {"method": "scri", "data": data, "exposure": [exposure]}
    fit = sccs.fit_study(study)
    study["monitor"] = {"max_events": 999, "min_events": 999, "record": str(tmp_path / "record.json")}
    for rows in (conditions[conditions.person_id % 2 == 0], conditions):
        rows.to_csv(folder / "condition_era.csv", index=False)
        result = take_look(study, as_of="2026-01-01")
    table = result.table()
    assert len(table) == 2 and table.events[1] + result.counts["uninformative"] == fit.n_events
    assert_allclose(table.ratio[1], fit.table().ratio[0], rtol=1e-6)
    looks = json.loads((tmp_path / "record.json").read_text())["looks"]
    recorded = {(int(trial["case"]), trial["day"]) for look in looks for trial in look["trials"]}
    assert recorded <= set(zip(conditions.person_id, conditions.condition_era_start_date, strict=True))
