"""A faulty row that the study needs is refused by name, and never dropped."""

import pyarrow as pa
import pytest

from sccsjax.errors import UNDER_MASK, InputError
from sccsjax.io.omop.columns import COLUMNS
from sccsjax.io.omop.database import Database
from sccsjax.io.omop.queries import days_in_use, read_cases, read_eras
from sccsjax.io.omop.rows import Code, Selection
from tests.io.omop.awkward import DRUG, OUTCOME, PLAIN
from tests.omop_sources import KINDS, typed_table

SELECTION = Selection((OUTCOME,), genders=(8532,), nesting=9)
SOUND = {
    "person": ["77,8532,1980,2,29", "5,8507,1980,,"],
    "observation_period": ["1,77,2020-01-01,2020-12-31", "2,5,2020-01-01,2020-12-31"],
    "condition_era": ["201,77,2020-06-01", "202,5,2020-06-01"],
    "drug_era": ["101,77,2020-03-01,2020-04-01", "101,5,2020-03-01,2020-04-01"],
    "cohort": ["9,77,2020-01-01,2020-12-31", "9,5,2020-01-01,2020-12-31"],
    "concept": ["102,Pill,Drug,Clinical Drug", "103,Rash,Condition,Disorder", "104,Rare,Drug,Ingredient"],
}
"""Person 77 is the case, by the first row of each table."""
FAULTS = [
    ("person", "77,8532,,2,29", "year_of_birth in person is blank for person 77"),
    ("person", "77,F,1980,2,29", "gender_concept_id in person cannot be read for person 77: it has 'F'"),
    ("person", "77,8532,1981,2,29", "impossible date of birth for person 77: year 1981, month 2, day 29"),
    ("person", "77,8532,1980,0,", "impossible date of birth"),
    ("person", "77,8532,1980,2,29\n77,8507,1980,2,29", "person has several rows for person 77"),
    ("person", "P77,8532,1980,2,29", "person_id in person cannot be read: it has 'P77'"),
    ("observation_period", "1,77,,2020-12-31", "observation_period_start_date in observation_period is blank"),
    ("observation_period", "1,77,2020-01-01,", "observation_period_end_date in observation_period is blank"),
    ("observation_period", "1,77,2020-12-31,2020-01-01", "ends before it starts for person 77: it runs from 2020-12"),
    ("observation_period", "1,,2020-01-01,2020-12-31", "person_id in observation_period is blank"),
    ("observation_period", "3,6,2020-01-01,never", "cannot be read for person 6: it has 'never'"),
    ("condition_era", "201,77,", "condition_era_start_date in condition_era is blank for person 77"),
    ("condition_era", "201,77,06/01/2020", "it has '06/01/2020'. Dates are written like"),
    ("condition_era", "201,,2020-06-01", "person_id in condition_era is blank"),
    ("condition_era", "20l,77,2020-06-01", "condition_concept_id in condition_era cannot be read .* '20l'"),
    ("cohort", "9,77,2020-01-01,", "cohort_end_date in cohort is blank for person 77"),
    ("cohort", "9,77,2020-12-31,2020-01-01", "a row of cohort ends before it starts"),
    ("drug_era", "101,77,2020-03-01,2020-02-29", "a row of drug_era ends before it starts"),
    ("drug_era", "101,77,2020-03-01,2020-02-30", "drug_era_end_date in drug_era cannot be read"),
    ("drug_era", "101,77.5,2020-03-01,2020-04-01", "person_id in drug_era cannot be read: it has '77.5'"),
]


@pytest.fixture
def database(stored, tmp_path):
    def with_rows(kind="parquet", **changed):
        tables = {}
        for name, rows in (SOUND | changed).items():
            (file := tmp_path / name).write_text("\n".join([",".join(COLUMNS[name].values()), *rows, ""]))
            tables[name] = typed_table(file)
        return stored(kind, tables)

    return with_rows


def read_all(database):
    cases = read_cases(database, SELECTION)
    return cases, read_eras(database, SELECTION, [DRUG], people=cases.periods.person)


def _on(kind, place):
    """Each fault is tried on every other kind of source. Most are left to the slow tests."""
    return pytest.param(kind, *FAULTS[place], id=f"{kind}-{place}", marks=[] if place % 8 == 0 else pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "table", "row", "message"),
    [_on(kind, place) for turn, kind in enumerate(KINDS) for place in range(len(FAULTS)) if (place + turn) % 2 == 0],
)
def test_a_faulty_row_is_named(kind, table, row, message, database):
    with pytest.raises(InputError, match=message):
        read_all(database(kind, **{table: [row, SOUND[table][1]]}))


def test_faults_in_rows_that_are_not_needed_do_no_harm_until_they_are(database):
    others = {"person": "5,8507,,13,", "drug_era": "101,5,2020-03-01,soon", "condition_era": "202,,"}
    source = database(**{table: [SOUND[table][0], row] for table, row in others.items()})
    cases, eras = read_all(source)
    assert (cases.periods.person.tolist(), eras[DRUG].first.tolist()) == ([77], [18322])
    with pytest.raises(InputError, match="drug_era_end_date in drug_era cannot be read for person 5: it has 'soon'"):
        days_in_use(source, DRUG)


def test_a_masked_run_quotes_no_cell(database):
    token = UNDER_MASK.set(True)
    try:
        with pytest.raises(InputError, match=r"for person \[masked\]: it has \[masked\]\."):
            read_cases(database(condition_era=["201,77,June"]), PLAIN)
    finally:
        UNDER_MASK.reset(token)


@pytest.mark.parametrize("table", ["person", "observation_period"])
def test_an_empty_table(table, database):
    with pytest.raises(InputError, match=f"the table {table} is empty"):
        read_cases(database(**{table: []}), PLAIN)


def test_codes_with_no_row_in_their_whole_table(database):
    source = database()
    with pytest.raises(InputError) as raised:
        read_eras(source, PLAIN, [Code("drug_era", code) for code in range(102, 106)], people=[6])
    endings = ["Use its ingredient.", "not a drug.", "nobody in this database took.", "concept too. Check its id."]
    for code, fault, ending in zip(range(102, 106), raised.value.faults, endings, strict=True):
        assert fault.startswith(f"concept {code} has no row in drug_era")
        assert fault.endswith(ending)
    with pytest.raises(InputError, match="cohort 8 has no row in cohort"):
        read_cases(source, Selection((OUTCOME,), nesting=8))
    with pytest.raises(InputError, match="concept 104 has no row in drug_era"):
        days_in_use(source, Code("drug_era", 104))


@pytest.mark.parametrize(("code", "message"), [(0, "concept 0"), ("1 OR 1", "whole number"), (2**63, "of 64 bits")])
def test_codes_that_cannot_be_studied(code, message):
    with pytest.raises(InputError, match=message):
        read_cases(Database("."), Selection((Code("condition_era", code),)))
    with pytest.raises(InputError, match=message):
        read_eras(Database("."), PLAIN, [Code("drug_era", code)])


@pytest.mark.parametrize("kind", KINDS)
def test_missing_tables_columns_and_schemas(kind, stored):
    source = stored(kind, {"person": pa.table({name: [1] for name in [*COLUMNS["person"].values()][:-1]})})
    with pytest.raises(InputError) as raised:
        read_cases(source, PLAIN)
    assert raised.value.faults == (
        "the table person has no column day_of_birth.",
        f"{source.description} has no table observation_period.",
        f"{source.description} has no table condition_era.",
    )
    with pytest.raises(InputError, match=r"has no schema 'cdm'|a folder, which has no schemas"):
        read_cases(Database(source.omop, "cdm"), PLAIN)
