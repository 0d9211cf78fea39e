"""Every kind of source gives the rows that plain pandas gives."""

import hashlib

import pytest

from sccsjax.io.omop.connection import Connection
from sccsjax.io.omop.queries import days_in_use, read_cases, read_eras
from sccsjax.io.omop.rows import Code, Selection
from tests.io.omop.awkward import (
    COHORT,
    DRUG,
    EVERYTHING,
    OUTCOME,
    PLAIN,
    as_tables,
    assert_cases_agree,
    awkward_frames,
    expected_stretches,
    rows_of,
)
from tests.omop_sources import KINDS

FRAMES = awkward_frames()
TABLES = as_tables(FRAMES)


def digests(database):
    return {file: hashlib.sha256(file.read_bytes()).digest() for file in database.files}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_source_agrees_with_pandas_and_is_left_as_it_was(kind, stored, tmp_path):
    database = stored(kind, TABLES)
    before = digests(database), sorted(tmp_path.rglob("*"))
    cases = read_cases(database, EVERYTHING)
    people = assert_cases_agree(cases, FRAMES, EVERYTHING)
    assert all(tally.events > tally.people > 0 for tally in cases.outcomes[OUTCOME].funnel)
    assert cases.outcomes[OUTCOME].records.max() > 1
    assert cases.names == {OUTCOME: 'it\'s "Ménière", a; b', Code("condition_era", 299): "absent"}
    assert cases.unknown == {Code("condition_era", 202)}

    codes = [DRUG, Code("cohort", 0), Code("drug_era", 102)]
    eras = read_eras(database, EVERYTHING, codes, people=cases.periods.person)
    assert [rows_of(eras[code]) for code in codes] == [expected_stretches(FRAMES, code, people) for code in codes]
    drug = FRAMES["drug_era"].query("code == 101")
    assert days_in_use(database, DRUG) == (drug["first"].min(), drug["last"].max())
    assert (digests(database), sorted(tmp_path.rglob("*"))) == before


def test_eras_are_of_the_same_people_if_they_are_selected_again(stored):
    selection = Selection((Code("condition_occurrence", 202), Code("drug_era", 103)), genders=(8507,))
    database = stored("parquet", TABLES)
    people = assert_cases_agree(read_cases(database, selection), FRAMES, selection)
    assert rows_of(read_eras(database, selection, [COHORT])[COHORT]) == expected_stretches(FRAMES, COHORT, people)


def test_only_the_rows_of_cases_leave_the_database_and_each_table_of_eras_is_asked_once(stored, monkeypatch):
    asked, fetch = [], Connection.fetch

    def watched(connection, query):
        asked.append((connection._sql(query), rows := fetch(connection, query)))
        return rows

    monkeypatch.setattr(Connection, "fetch", watched)
    cases = read_cases(database := stored("duckdb", TABLES), EVERYTHING)
    read_eras(database, EVERYTHING, [DRUG, Code("drug_era", 102)], people=cases.periods.person)
    seen = {person for _, rows in asked if "person" in rows.column_names for person in rows["person"].to_pylist()}
    assert seen - {0} == set(cases.periods.person)
    assert [sum(sql.count(f'"{table}"') for sql, _ in asked) for table in ("condition_era", "drug_era")] == [1, 1]
    assert [rows.num_rows for _, rows in asked if "name" in rows.column_names] == [2]


@pytest.mark.parametrize("kind", ["parquet", "sqlite", "postgresql"])
@pytest.mark.slow
def test_an_outcome_with_no_record_and_a_drug_of_no_case_are_empty(kind, stored):
    tables = {name: table for name, table in TABLES.items() if name != "concept"}
    database = stored(kind, tables | {"condition_era": TABLES["condition_era"].slice(0, 0)})
    cases = read_cases(database, PLAIN)
    assert rows_of(cases.outcomes[OUTCOME][:3]) == rows_of(cases.periods) == []
    assert (cases.outcomes[OUTCOME].funnel, cases.names, cases.unknown) == (((0, 0),) * 4, {}, set())
    assert rows_of(read_eras(database, PLAIN, [DRUG], people=cases.periods.person)[DRUG]) == []


@pytest.mark.parametrize("kind", ["duckdb", "postgresql"])
@pytest.mark.slow
def test_names_are_quoted_and_match_in_any_case(kind, stored):
    schema, cohorts = "Cdm.5 %s $1 ?", 'my"; DROP TABLE person; --'
    upper = {
        name.upper(): table.rename_columns([*map(str.upper, table.column_names)]) for name, table in TABLES.items()
    }
    upper[cohorts] = upper.pop("COHORT")
    database = stored(kind, upper, schema=schema, cohort_table=cohorts)
    selection = Selection((OUTCOME,), nesting=9)
    assert_cases_agree(read_cases(database, selection), FRAMES, selection)
