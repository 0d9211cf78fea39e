"""Studies on small, awkward OMOP databases, drawn across all features, against the day-by-day reference."""

import warnings
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from tests.crossed import draws
from tests.crossed.compare import check_fit, unless_undecided
from tests.crossed.draws import Dice, date, seeds
from tests.crossed.forms import Form, time_effect
from tests.crossed.refusals import reasons
from tests.crossed.window_draws import with_protocol
from tests.reference import Study
from tests.reference.methods import FIRST_EVENT_METHODS, analysed
from tests.reference.omop import omop_cases
from tests.studies import exposure

FORM = Form("tables", "dates", births=True, first_id=1)
METHODS = ("standard", "scri", "standard", "semiparametric", "standard", "event_dependent_observation")
CONCEPTS = {("v", "a"): 101, ("v", "b"): 102, ("w", "a"): 111, ("w", "b"): 112}
OUTCOME, NESTING, STAYS = 201, 9, 8


def _rules(dice, people):
    origin = min(person.spells[0][0] for person in people)
    age = (origin + 60 - people[0].birth) // 365
    middle = origin + dice.between(50, 70)
    ranges = [(origin + dice.between(0, 20), middle), (middle + dice.pick(1, 2, 9), origin + dice.between(90, 130))]
    options = {
        "first_event_only": True,
        "run_in": dice.pick(1, 10, 25),
        "episode_gap": dice.pick(1, 5, 30),
        "period": [list(map(date, pair)) for pair in ranges[: dice.pick(1, 2, 2)]],
        "ages": dice.pick([age, 99], [0, age], [0, max(age - 1, 0)]),
        "nesting": NESTING,
        "gender": dice.pick("female", "male"),
        "in_use": CONCEPTS["v", "a"],
        "exclude": {"cohort": STAYS},
    }
    rules = {key: value for key, value in options.items() if dice.chance(0.15 if key == "gender" else 0.35)}
    return rules | ({"keep_admissions": True} if "exclude" in rules and dice.chance(0.5) else {})


def _stretches(dice, person, longest, most):
    starts = [dice.pick(*person.events, *person.days[::9]) - dice.pick(0, longest // 2) for _ in range(most)]
    return [(start, start + dice.between(0, longest)) for start in starts[: dice.between(0, most)]]


def _people(dice, method, risks):
    """Some have a birthday in observation, and some are born after it begins."""
    drawn = draws._cases(dice, method, risks, FORM)
    years = dice.pick(0, 1, 40)
    return [
        replace(
            person,
            weight=1,
            birth=person.spells[0][0] - round(365.25 * years) + dice.between(-40, 5 + 60 * bool(years)),
            stays=_stretches(dice, person, 12, 2),
        )
        for person in drawn
    ]


def _risk(dice, name, method):
    while True:
        risk = with_protocol(dice, draws._risk(dice, name, method, FORM), method, is_second=name == "w")
        if risk.eras and not risk.value:
            return replace(risk, overlap="ohdsi") if dice.chance(0.8) else risk


def draw(seed):
    dice, method = Dice(seed, 17), METHODS[seed % len(METHODS)]
    while True:
        risks = [_risk(dice, name, method) for name in "vw"[: dice.pick(1, 1, 2)]]
        people = _people(dice, method, risks)
        nesting = [_stretches(dice, person, 150, 3) for person in people]
        given = {(name, dose.brand) for person in people for name, doses in person.doses.items() for dose in doses}
        if len(given) < 2 * len(risks) or not any(nesting) or not any(person.stays for person in people):
            continue
        rules = _rules(dice, people)
        cases = omop_cases(people, nesting, rules)
        wanted = omop_cases(people, nesting, rules | {"needs_first_event": method in FIRST_EVENT_METHODS})
        options = draws._options(dice, method, risks, FORM)
        options |= {"end_probe": dice.pick(0, 1, 30)} if method == "standard" else {}
        study = Study(method, wanted, risks, {}, options)
        study = replace(study, scales=draws._scales(dice, study, FORM))
        exposed = all(any(case.doses[risk.name] for case in wanted) for risk in risks)
        if exposed and len(wanted) > 12 and analysed(study) and draws._width(study) in draws.WIDTHS:
            return study, cases, people, nesting, rules


def write_database(folder, people, nesting):
    def write(table, columns, rows):
        frame = pd.DataFrame(rows, columns=columns.split()).sample(frac=1, random_state=0)
        dates = {name: frame[name].map(date) for name in frame if name.endswith("_date")}
        frame.assign(**dates).to_csv(folder / f"{table}.csv", index=False)

    numbered = list(enumerate(people, 1 << 40))
    births = [map(int, date(person.birth).split("-")) for person in people]
    write(
        "person",
        "person_id gender_concept_id year_of_birth month_of_birth day_of_birth",
        [(k, 8532 if person.sex == "f" else 8507, *birth) for (k, person), birth in zip(numbered, births, strict=True)],
    )
    periods = [(k, *spell) for k, person in numbered for spell in person.spells]
    write(
        "observation_period",
        "observation_period_id person_id observation_period_start_date observation_period_end_date",
        [(number, *period) for number, period in enumerate(periods)],
    )
    write(
        "drug_era",
        "person_id drug_concept_id drug_era_start_date drug_era_end_date",
        [(k, CONCEPTS[name, d.brand], d.start, d.last) for k, p in numbered for name in p.doses for d in p.doses[name]],
    )
    write(
        "condition_era",
        "person_id condition_concept_id condition_era_start_date",
        [(k, OUTCOME, day) for k, person in numbered for day in person.events + person.events[1::2]],
    )
    write(
        "cohort",
        "cohort_definition_id subject_id cohort_start_date cohort_end_date",
        [(NESTING, k, *row) for (k, _), rows in zip(numbered, nesting, strict=True) for row in rows]
        + [(STAYS, k, *stay) for k, person in numbered for stay in person.stays],
    )


def _exposure(risk):
    given = exposure(risk)
    settings = {field.name: getattr(given, field.name) for field in fields(given)}
    by = {"sex": "gender", "brand": "concept", None: None}[risk.by]
    concepts = [CONCEPTS[risk.name, brand] for brand in "ab"]
    return sccs.Exposure(**settings | {"start": (), "end": None, "by": by, "concepts": concepts})


def _fit(study, series):
    scales = {scale: s | ({"by": "gender"} if "by" in s else {}) for scale, s in study.scales.items()}
    effects = {scale: time_effect(settings, FORM) for scale, settings in scales.items()}
    return getattr(sccs, study.method)(series, *map(_exposure, study.risks), **effects, **study.options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(6))
def test_study(seed, tmp_path):
    study, cases, people, nesting, rules = draw(seed)
    print(rules, replace(study, cases=...))
    write_database(tmp_path, people, nesting)
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        series = sccs.OmopSeries(tmp_path, outcome=OUTCOME, **rules)
        found = series.cases
        days = [found[name].to_numpy("M8[D]").astype(int) for name in ("birth", "start", "end")]
        expected = [(case.birth, case.spells[0][0], case.end, case.censored) for case in cases]
        assert np.c_[*days, found.censored].tolist() == np.array(expected).tolist()
        assert (series.attrition[["cases_left_out", "events_left_out"]] >= 0).all(axis=None)
        assert series.attrition.iloc[-1, 1:3].tolist() == [len(cases), sum(len(case.events) for case in cases)]
        if refusals := reasons(study, FORM):
            with pytest.raises((sccs.InputError, sccs.NotApplicableError), match="|".join(refusals)):
                _fit(study, series)
            return
        with unless_undecided(study, most_cases=40):
            check_fit(study, FORM, _fit(study, series))
