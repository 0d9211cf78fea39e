"""OHDSI's rules and their traps, on databases small enough to work by hand."""

import datetime

import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.api.identity import data_digest
from sccsjax.api.study import Study
from sccsjax.api.summarising import design_in_words
from sccsjax.cli import run

ON_DRUG = sccs.Exposure("drug", concepts=[101], windows=[(-10, -1), (0, "end+20")])


def day(number):
    return datetime.date(2020, 1, 1) + datetime.timedelta(number)


def database(folder, periods, events, eras=((1, 101, 900, 900),), cohorts=(), births=None):
    """Rows begin with the person, and have days since 1 January 2020. Odd people are women; 99 has no `person` row."""

    def write(table, columns, rows):
        frame = pd.DataFrame(rows, columns=columns.split())
        dates = {name: [day(number) for number in frame[name]] for name in frame if name.endswith("_date")}
        frame.assign(**dates).to_csv(folder / f"{table}.csv", index=False)

    people = sorted({row[0] for row in periods} - {99})
    columns = "person_id gender_concept_id year_of_birth month_of_birth day_of_birth"
    write("person", columns, [(k, 8532 if k % 2 else 8507, *(births or {}).get(k, (1980, None, None))) for k in people])
    columns = "observation_period_id person_id observation_period_start_date observation_period_end_date"
    write("observation_period", columns, [(1000 + k, *row) for k, row in enumerate(periods)])
    columns = "person_id condition_start_date condition_concept_id"
    write("condition_occurrence", columns, [(*row[:2], 202) for row in events[:1]])
    write("condition_era", columns.replace("start", "era_start"), [(*row, 201)[:3] for row in events])
    write("drug_era", "person_id drug_concept_id drug_era_start_date drug_era_end_date", eras)
    write("cohort", "subject_id cohort_definition_id cohort_start_date cohort_end_date", cohorts)
    return folder


def steps(attrition):
    return {step: (cases, events) for step, cases, events in attrition.iloc[:, :3].to_numpy().tolist()}


def spans(series):
    first, last = ((series.cases[name] - pd.Timestamp(day(0))).dt.days for name in ("start", "end"))
    return list(zip(series.cases.person_id, first, last, strict=True))


def test_the_attrition_accounts_for_every_person_and_event(tmp_path):
    periods = [(1, 0, 99), (1, 200, 299), (2, 0, 299), (3, 0, 99), (5, 0, 299), (7, 0, 299), (9, 0, 30), (99, 0, 299)]
    events = [(1, 50), (1, 50), (1, 60), (1, 150), (1, 250), (1, 295), (2, 40), (3, 150), (5, 299), (7, 10), (9, 30)]
    folder = database(tmp_path, periods, [*events, (99, 5), (99, 6)])
    rules = {"gender": "female", "period": [day(0), day(290)], "run_in": 30, "first_event_only": True}
    series = sccs.OmopSeries(folder, outcome=201, **rules)
    assert steps(series.attrition) == {
        "in the database": (8, 12),
        "people with no row in the table person": (7, 10),
        "people with no event in observation": (6, 9),
        "people of another gender": (5, 8),
        "people with no event in the study period and nesting cohort": (4, 7),
        "1 further records on the day of an event": (4, 7),
        "events outside observation": (4, 6),
        "time outside the study period": (4, 5),
        "events after a case's first": (4, 4),
        "time in the run-in": (3, 3),
        "cases with a single day left": (2, 2),
        "kept, as OHDSI does: cases that are further periods or pieces of the same people (1)": (2, 2),
        "kept, as OHDSI does: first events that follow one before the observation period (1)": (2, 2),
    }
    assert spans(series) == [(1, 30, 99), (1, 230, 290)]
    assert series.cases.censored.tolist() == [1, 0]
    assert series.events.event.dt.date.tolist() == [day(50), day(250)]
    assert repr(series) == "OmopSeries(2 cases of concept 201)"


def test_eras_outside_observation_are_lost_and_counted(tmp_path):
    eras = [(1, 101, -30, -5), (1, 101, -200, -150), (1, 101, 50, 54), (1, 101, 104, 110), (3, 101, -30, 0)]
    folder = database(tmp_path, [(1, 0, 99), (3, 0, 99)], [(1, 3), (1, 52), (1, 80), (3, 20), (3, 21)], eras)
    model = Study.read({"method": "standard", "data": {"omop": folder, "outcome": 201}}).call()
    model = model._replace(args=(model.data, ON_DRUG)).model()
    assert model.time_at_risk.tolist() == [10, 25 + 21]
    assert model.events.tolist() == [0, 2]
    assert list(steps(model.attrition.table()))[1:] == [
        "eras of 'drug' outside observation, which would change the windows of 22 days and 1 events"
    ]


@pytest.mark.parametrize(
    ("eras", "settings", "cost"),
    [
        ([(90, 99), (100, 130)], {"windows": [[-30, -1]]}, None),
        ([(-50, -1), (0, 60)], {"windows": [[1, 28]]}, "28 days and 1 events"),
        ([(-500, -400), (50, 59)], {"windows": [[0, "end"]], "first_era_only": True}, "10 days and 1 events"),
    ],
    ids=["a refill has no days before it", "a false start", "a false first era"],
)
def test_the_cost_of_unseen_eras_is_what_they_would_change(eras, settings, cost, tmp_path):
    folder = database(tmp_path, [(1, 0, 99)], [(1, 3), (1, 52), (1, 80)], [(1, 101, *era) for era in eras])
    model = Study.read(study_of(folder, exposure=[{"name": "drug", "concepts": 101} | settings])).call().model()
    assert [step.rpartition("windows of ")[2] for step in list(steps(model.attrition.table()))[1:]] == [cost] * bool(
        cost
    )


@pytest.mark.parametrize(("first", "days"), [(29, 12), ("end-5", 6), ("end+1", 49)])
def test_a_control_window_ends_with_its_era_unless_it_starts_after(first, days, tmp_path):
    folder = database(tmp_path, [(1, 0, 99)], [(1, 12), (1, 45), (1, 80)], [(1, 101, 10, 50)])
    exposure = {"name": "drug", "concepts": 101, "windows": [[1, 28]], "control": [[first, "end"]]}
    rows = Study.read(study_of(folder, method="scri", exposure=[exposure])).call().model().split_rows()
    assert rows[["time_at_risk", "events"]].to_numpy().tolist() == [[28, 1], [days, 1]]


def test_people_and_not_periods_are_checked_for_being_few(tmp_path):
    periods = [(person, start, start + 99) for person in (1, 2) for start in (0, 200)]
    folder = database(tmp_path, periods, [(1, 45), (1, 280), (2, 55), (2, 210)], [(1, 101, 50, 60), (2, 101, 50, 60)])
    checks = sccs.fit_study(study_of(folder)).diagnose(population=25).table()
    assert (checks.figure[0], checks.verdict[0]) == (2 / 25, "pass")


@pytest.mark.parametrize(
    "url", ["postgresql://me:hunter2@127.0.0.1:1/cdm", "postgresql://127.0.0.1:1/?password=hunter2"]
)
def test_a_password_in_the_wrong_place_is_not_repeated(url, small, capsys):
    assert run(["init", url]) == run(["check", url]) == 2
    with pytest.raises(SystemExit):
        run(["fit", "study.toml", "--omop", url])
    assert "hunter2" not in capsys.readouterr().err
    for settings in ({"omop": small, "exclude": url}, {"omop": "me/hunter2@127.0.0.1:1/cdm"}):
        with pytest.raises(sccs.InputError) as error:
            sccs.OmopSeries(outcome=201, **settings)
        assert "hunter2" not in str(error.value)


def test_windows_that_overlap_both_apply(tmp_path):
    folder = database(tmp_path, [(1, 0, 99)], [(1, 3), (1, 52), (1, 65)], [(1, 101, 50, 69)])
    exposure = {"name": "drug", "concepts": 101, "windows": [[0, "end"], [0, 7]]}
    with pytest.warns(sccs.SccsWarning, match="The days that they share have both ratios"):
        model = Study.read(study_of(folder, exposure=[exposure])).call().model()
    assert (model.time_at_risk.tolist(), model.events.tolist()) == ([20, 8], [2, 1])


def test_a_drug_that_this_site_lacks_is_no_error_among_others(tmp_path):
    folder = database(tmp_path, [(1, 0, 99)], [(1, 3), (1, 52)], [(1, 101, 50, 69)])
    (folder / "concept.csv").write_text("concept_id,concept_name,domain_id,concept_class_id\n103,new,Drug,Ingredient\n")

    def model(*concepts):
        exposure = {"name": "drug", "concepts": concepts, "windows": [[0, "end"]]}
        return Study.read(study_of(folder, exposure=[exposure])).call().model()

    with pytest.warns(sccs.SccsWarning, match="It is 'new', which nobody in this database took"):
        assert model(101, 103).time_at_risk.tolist() == [20]
    for concepts, reason in ([103], "nobody in this database took"), ([101, 104], "104 .* unknown to the table"):
        with pytest.raises(sccs.InputError, match=reason):
            model(*concepts)


def test_overlapping_nesting_rows_count_an_event_twice_and_say_so(tmp_path):
    cohorts = [(1, 9, 0, 60), (1, 9, 40, 150)]
    folder = database(tmp_path, [(1, 0, 99)], [(1, 10), (1, 50)], cohorts=cohorts)
    with pytest.warns(sccs.SccsWarning, match="1 events count again in another case"):
        series = sccs.OmopSeries(folder, outcome=201, nesting=9)
    assert spans(series) == [(1, 0, 60), (1, 40, 99)]
    assert steps(series.attrition)["kept, as OHDSI does: events that another case has too (1)"] == (2, 3)


def test_age_counts_from_observation_if_birth_is_later(tmp_path):
    folder = database(tmp_path, [(1, 0, 999)], [(1, 400)], births={1: (2020, 3, None)})
    with pytest.warns(sccs.SccsWarning, match="born after their observation period began"):
        assert spans(sccs.OmopSeries(folder, outcome=201, ages=[1, 1])) == [(1, 365, 729)]


def test_outcomes_come_from_each_table_and_periods_to_leave_out_from_either_source(tmp_path):
    cohorts = [(1, 4, 70, 99), (1, 8, 20, 29)]
    folder = database(tmp_path, [(1, 0, 99)], [(1, 10), (1, 25)], cohorts=cohorts)

    def events(**settings):
        return [(date - day(0)).days for date in sccs.OmopSeries(folder, **settings).events.event.dt.date]

    assert events(outcome=202, condition_table="condition_occurrence") == [10]
    assert events(outcome={"cohort": 4}) == [70]
    stays = pd.DataFrame({"person_id": [77, 1], "in": [day(0), day(20)], "out": [day(99), day(29)]})
    assert events(outcome=201, exclude=stays, exclude_start="in", exclude_end="out") == [10]
    assert events(outcome=201, exclude={"cohort": 8}) == [10]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    events = [(1, 10), (1, 55), (2, 52), (2, 90), (3, 51), (3, 99), (3, 35), (1, 20, 301), (2, 51, 301)]
    eras = [(1, 101, 40, 45), (2, 101, 50, 50), (3, 101, 40, 60), (3, 102, 5, 9)]
    return database(tmp_path_factory.mktemp("omop"), [(1, 0, 99), (2, 0, 99), (3, 0, 99)], events, eras)


def study_of(folder, **changes):
    exposure = {"name": "drug", "concepts": [101], "windows": [[-10, -1], [0, "end+20"]]}
    return {"method": "standard", "data": {"omop": folder, "outcome": 201}, "exposure": [exposure]} | changes


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"data": {"outcome": 999}}, "condition_era has no record of concept 999"),
        ({"data": {"outcome": 0}}, "whole numbers from 1"),
        ({"data": {"outcome": [201, 301]}}, "outcome in .data. cannot be"),
        ({"data": {"gender": "woman"}}, 'gender must be "male", "female"'),
        ({"data": {"period": [day(500), day(600)]}}, "nobody has concept 201 while observed"),
        ({"data": {"period": [0, 50]}}, "calendar time is in dates"),
        ({"data": {"run_in": 0.5}}, "whole days"),
        ({"data": {"date_format": "%d/%m/%Y"}}, "not the database's own"),
        ({"data": {"file": "cases.csv"}}, "has no key 'file'"),
        ({"exposure": [{"name": "drug", "start": "dose", "windows": [[0, 7]]}]}, "Give it `concepts`"),
        ({"exposure": [{"name": "drug", "concepts": 101, "end": "last", "windows": [[0, 7]]}]}, "takes no `start`"),
        ({"exposure": [{"name": "drug", "concepts": 101, "cohorts": 1, "windows": [[0, 7]]}]}, "both concepts and"),
        ({"exposure": [{"name": "drug", "concepts": 555, "windows": [[0, 7]]}]}, "555"),
        ({"exposure": [{"name": "drug", "concepts": 101, "by": "sex", "windows": [[0, 7]]}]}, 'They have "gender"'),
        ({"exposure": [{"name": "drug", "concepts": 101, "windows": [[0, 7], [0, 7]]}]}, "days 0 to 7 twice"),
        ({"method": "conditional_poisson", "exposure": []}, "fitted to strata"),
        ({"method": "event_dependent_exposure"}, "those of an OMOP database are eras"),
        ({"method": "scri", "model": {"end_probe": 30}}, "Remove end_probe"),
        ({"model": {"end_probe": -1}}, "end_probe must be"),
        ({"negative_controls": {"outcomes": [301, 301]}}, "lists 301 more than once"),
        ({"negative_controls": {"outcomes": [301, 201]}}, "the study's own outcome"),
    ],
)
def test_refusals(small, changes, reason):
    study = study_of(small, **changes)
    study["data"] = {"omop": small, "outcome": 201} | changes.get("data", {})
    with pytest.raises(sccs.InputError, match=reason):
        sccs.fit_study(study)


def test_concepts_need_a_database_and_a_simulation_needs_people(small):
    series = sccs.CaseSeries(pd.DataFrame({"case": [1], "start": 0, "end": 9, "event": 5}))
    with pytest.raises(sccs.InputError, match="which are for an OMOP database"):
        sccs.standard(series, ON_DRUG)
    with pytest.raises(sccs.InputError, match="no people to simulate"):
        sccs.simulate.power(study_of(small), ratios={"drug": [1, 2]}, replicates=9, seed=1)


def test_the_design_is_in_words_without_the_database(small):
    study = study_of(small, model={"end_probe": 30})
    study["data"] |= {"gender": ["female", "male"], "in_use": 101}
    words = " ".join(design_in_words(analysis_of(sccs.fit_study(study))))
    for part in ("outcome is concept 201", "eras of concept 101", "male or female", "last 30 days", "101 was in use"):
        assert part in words
    assert str(small) not in words


def test_a_checkpoint_can_tell_outcomes_and_drugs_apart(small):
    def digest(outcome, concepts):
        study = study_of(small, exposure=[{"name": "drug", "concepts": concepts, "windows": [[0, 7]]}])
        study["data"]["outcome"] = outcome
        return data_digest(Study.read(study).call())

    assert len({digest(201, [101]), digest(201, 101), digest(301, [101]), digest(201, [101, 102])}) == 3
