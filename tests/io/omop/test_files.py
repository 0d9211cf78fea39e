"""Folders and files as they are met, and the ways in which they fail."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import duckdb
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.omop.database import Database, is_url, relative_to
from sccsjax.io.omop.opening import opened
from sccsjax.io.omop.queries import days_in_use, read_cases
from sccsjax.io.omop.rows import Selection
from tests.io.omop.awkward import DRUG, OUTCOME, PLAIN, as_tables, assert_cases_agree, awkward_frames
from tests.omop_sources import write_as

FRAMES = awkward_frames()
TABLES = as_tables(FRAMES)
HEADER = b"drug_concept_id,person_id,drug_era_start_date,drug_era_end_date\n"
ERA = b"101,1,1970-01-02,1970-01-03\n"


def test_a_folder_of_mixed_layouts(tmp_path):
    (folder := tmp_path / "it's [a] *=b?").mkdir()
    text = {name: table.to_pandas(integer_object_nulls=True) for name, table in TABLES.items()}
    text["person"].rename(columns=str.upper).to_csv(folder / "PERSON.CSV", sep=";", index=False, encoding="utf-8-sig")
    text["observation_period"].to_csv(folder / "observation_period.csv.gz", sep="\t", lineterminator="\r\n")
    pq.write_to_dataset(TABLES["condition_era"], folder / "Condition_Era", partition_cols=["condition_concept_id"])
    (folder / "cohort.parquet").mkdir()
    for part, rows in enumerate([TABLES["cohort"][:99], TABLES["cohort"][99:]]):
        pq.write_table(rows, folder / "cohort.parquet" / f"part-{part}")
    (folder / "CONCEPT.csv").write_text('concept_id\tconcept_name\n5\t"5 inch\n201\t"A" rash\n')
    (folder / "result.csv").touch()
    selection = Selection((OUTCOME,), nesting=9)
    cases = read_cases(database := Database(folder), selection)
    assert_cases_agree(cases, FRAMES, selection)
    assert cases.names == {OUTCOME: '"A" rash'}
    assert set(database.files) == {file for file in folder.rglob("*") if file.is_file()} - {folder / "result.csv"}


def test_the_first_rows_of_a_csv_file_do_not_decide_how_the_rest_are_read(tmp_path):
    late = b'"101",9007199254740993.0,19691231,"1970-01-09 23:00:00"\n\n'
    (tmp_path / "drug_era.csv").write_bytes(HEADER + ERA * 30_000 + late)
    assert days_in_use(Database(tmp_path), DRUG) == (-1, 8)


LATER = b"101,1,1970-01-05,1970-01-09\n"
UNTIDY = {
    "utf-16": (HEADER + ERA + LATER).decode().replace(",", "\t").encode("utf-16"),
    "line ends": HEADER + ERA[:-1] + b"\r\n" + LATER,
    "empty rows": HEADER + ERA + b",,,\n  \n" + LATER + b",,,",
    "excel's hint": b"sep=,\n" + HEADER + ERA + LATER,
    "code page": b"note," + HEADER + b"caf\xe9," + ERA + b"," + LATER,
}


@pytest.mark.parametrize("form", UNTIDY)
def test_text_as_spreadsheets_write_it(form, tmp_path):
    (tmp_path / "drug_era.csv").write_bytes(UNTIDY[form])
    assert days_in_use(Database(tmp_path), DRUG) == (1, 8)
    assert (tmp_path / "drug_era.csv").read_bytes() == UNTIDY[form]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"drug_era.csv": HEADER + ERA * 30_000 + b"101,1,1970-01-02\n" + ERA}, "line 30002 of .*drug_era.csv"),
        ({"drug_era.csv": HEADER + ERA + b"101,1,1970-01-02,1970-01-03,7\n"}, "line 3 of"),
        ({"drug_era.csv": HEADER + ERA + b'102,"1,1970-01-02,1970-01-03\n' + ERA}, "quotation closed"),
        ({"drug_era.csv.gz": gzip.compress(HEADER + ERA * 9, 0)[: -8 - len(ERA)]}, "drug_era.csv.gz"),
        ({"drug_era.csv.gz": gzip.compress((HEADER + ERA).decode().encode("utf-16"), mtime=0)}, "not text in UTF-8"),
        ({"drug_era.csv.gz": gzip.compress(HEADER + ERA + ERA[:-1] + b"\r\n" + ERA)}, "end in more than one way"),
        ({"drug_era.csv": b""}, "has no header"),
        ({"drug_era.csv": HEADER}, "concept 101 has no row"),
        ({"drug_era.csv": b"PERSON_ID," + HEADER}, "two columns named person_id"),
        ({"drug_era.parquet": b"PAR1 and no more"}, "not a Parquet file, or is cut short"),
        ({"drug_era.csv": HEADER, "drug_era.parquet": b""}, "has both drug_era.csv and drug_era.parquet"),
    ],
    ids=range(11),
)
def test_files_that_cannot_be_read(files, message, tmp_path):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        days_in_use(Database(tmp_path), DRUG)


@pytest.mark.parametrize("separator", [b",", b"\t", b"|"], ids=["comma", "tab", "bar"])
def test_stray_quotation_marks_do_not_swallow_rows(separator, tmp_path):
    def read(*notes):
        rows = [line[:-1] + b"," + note for line, note in zip((HEADER, ERA, LATER), (b"note", *notes), strict=True)]
        (tmp_path / "drug_era.csv").write_bytes(b"\n".join(rows).replace(b",", separator))
        return days_in_use(Database(tmp_path), DRUG)

    assert read(b'"two\nlines, quoted"', b"none") == (1, 8)
    with pytest.raises(InputError, match="runs on over whole rows"):
        read(b'"5 cm', b'lesion 2"')


def test_a_further_part_of_a_table_is_not_passed_over_in_silence(tmp_path):
    for name in ("drug_era.csv", "drug_era_2.csv"):
        (tmp_path / name).write_bytes(HEADER + ERA)
    with pytest.warns(SccsWarning, match="drug_era_2.csv is not"):
        days_in_use(Database(tmp_path), DRUG)


def test_parts_must_have_the_same_columns(tmp_path):
    (parts := tmp_path / "drug_era").mkdir()
    pq.write_table(TABLES["drug_era"], parts / "a.parquet")
    pq.write_table(TABLES["drug_era"].drop_columns("drug_concept_id"), parts / "b.parquet")
    with pytest.raises(InputError, match="differ in their columns"):
        days_in_use(Database(tmp_path), DRUG)


def test_a_study_goes_on_without_names_if_the_concepts_cannot_be_read(stored):
    database = stored("parquet", TABLES | {"concept": TABLES["concept"].drop_columns("concept_name")})
    with pytest.warns(SccsWarning, match="without their names.*has no column concept_name"):
        assert read_cases(database, PLAIN).names == {}


@pytest.mark.parametrize("kind", ["duckdb", "sqlite"])
def test_a_file_is_known_by_its_content_and_may_be_named_by_url(kind, tmp_path, monkeypatch):
    file = Path(write_as(kind, {"drug_era": TABLES["drug_era"]}, tmp_path)).rename(tmp_path / "it's #1 50%.csv")
    monkeypatch.chdir(tmp_path)
    database = pickle.loads(pickle.dumps(Database(f"{kind}://it's %231 50%25.csv")))
    assert database == Database(file) == Database(relative_to(tmp_path, f"{kind}://{file.as_uri()[7:]}"))
    assert database.files == (file,)
    drug = FRAMES["drug_era"].query("code == 101")
    assert days_in_use(database, DRUG) == (drug["first"].min(), drug["last"].max())


@pytest.mark.parametrize("omop", ["absent", "duckdb://absent", "sqlite://absent"])
def test_a_missing_file_is_not_created(omop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="there is no folder or file"):
        read_cases(Database(omop), PLAIN)
    assert not [*tmp_path.iterdir()]


def test_one_table_is_not_a_database(tmp_path):
    pyarrow.csv.write_csv(TABLES["person"], tmp_path / "person.csv")
    with pytest.raises(InputError, match="name their folder"):
        read_cases(Database(tmp_path / "person.csv"), PLAIN)


def test_a_duckdb_file_that_is_being_written_is_locked_and_one_that_was_read_is_not(stored):
    database = stored("duckdb", {"drug_era": TABLES["drug_era"]})
    with duckdb.connect(database.omop, read_only=True):
        days_in_use(database, DRUG)
    hold = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print('held', flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", hold, database.omop], **pipes) as writer:
        assert writer.stdout.readline() == "held\n"
        with pytest.raises(InputError, match="is locked"):
            days_in_use(database, DRUG)
    with duckdb.connect(database.omop), pytest.raises(InputError, match="is locked"):
        days_in_use(database, DRUG)


@pytest.mark.parametrize(("kind", "table"), [("duckdb", "omop_file.person"), ("sqlite", "person")])
def test_a_file_is_opened_read_only(kind, table, stored):
    with opened(stored(kind, {"person": TABLES["person"]})) as tables, pytest.raises(InputError, match=r"read-?only"):
        tables.connection.guarded(lambda: tables.connection._driver.execute(f"DELETE FROM {table}"))


def test_duckdb_fetches_no_extension(tmp_path):
    with opened(Database(tmp_path)) as tables:
        asked = "SELECT current_setting('autoinstall_known_extensions'), current_setting('autoload_known_extensions')"
        assert tables.connection._driver.execute(asked).fetchall() == [(False, False)]


def test_without_the_extra_the_error_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "sccsjax.io.omop.tables", raising=False)
    monkeypatch.setitem(sys.modules, "ibis", None)
    with pytest.raises(InputError, match=r"needs the package ibis.*\[omop\]"):
        read_cases(Database(tmp_path), PLAIN)


def test_what_is_a_url():
    assert [is_url(text) for text in ("postgresql:///cdm", "C://data", "data/cdm", Path("."))] == [True, *[False] * 3]
    with pytest.raises(InputError, match="cannot be a mysql:// URL"):
        Database("mysql://127.0.0.1/cdm")
