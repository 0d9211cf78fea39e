"""Parquet as other tools write it, read whole and in batches, against the frame that it was written from."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sccsjax as sccs
from sccsjax import demo
from sccsjax.cli import run
from sccsjax.data.series import parts_of
from sccsjax.io import batches
from sccsjax.io.table import Table

pytestmark = pytest.mark.filterwarnings("ignore:.*kept apart")


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 20)
    monkeypatch.setattr(batches, "LARGE_ROWS", 20)


@pytest.fixture
def frame():
    return demo.data()[:60].assign(site=["north", "south/east =1"] * 30)


def checked(series, by):
    """Each case's identifier, observation, event, and any dose with its level."""
    cohort, (levels,) = parts_of(series, [sccs.Exposure("v", start="dose", windows=[(0, 7)], by=by)])
    rows = []
    for part in cohort.parts():
        (eras,) = part.eras
        names = [levels[level] for level in eras.level] if by else [None] * len(eras.case)
        doses = dict(zip(eras.case, zip(eras.start, names, strict=True), strict=True))
        described = zip(part.cases.id, part.spells.start, part.spells.stop, part.events.day, strict=True)
        rows += [(str(case), *times, doses.get(k)) for k, (case, *times) in enumerate(described)]
    return sorted(rows)


def assert_reads_as(path, frame, by=None):
    expected, in_batches = checked(sccs.CaseSeries(frame), by), sccs.CaseSeries(path)
    assert "batches" in repr(in_batches) and checked(in_batches, by) == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "is_large", lambda source: False)
        assert checked(sccs.CaseSeries(path), by) == expected


def write(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table if isinstance(table, pa.Table) else pa.Table.from_pandas(table, preserve_index=False), path)


def halves(frame, folder, change):
    write(frame[:30], folder / "a.parquet")
    write(change(frame[30:]), folder / "b.parquet")
    return folder


def test_partitions_by_polars_and_by_arrow(frame, tmp_path):
    frame["year"] = 2020 + frame.case % 3
    pl.from_pandas(frame).write_parquet(tmp_path / "polars", partition_by=["site", "year"])
    frame.to_parquet(tmp_path / "arrow", partition_cols=["site", "year"])
    for name in ("polars", "arrow"):
        for by in ("site", "year"):
            assert_reads_as(tmp_path / name, frame, by)


def test_a_folder_by_spark_with_codes_in_its_names(frame, tmp_path):
    frame["code"] = np.repeat(["007", "7", "250.1", "250.10"], 15)
    for code, rows in frame.groupby("code"):
        write(rows.drop(columns="code"), tmp_path / f"code={code}" / "part-00000.c000.snappy.parquet")
        (tmp_path / f"code={code}" / ".part-00000.c000.snappy.parquet.crc").write_bytes(b"crc\0")
    (tmp_path / "_temporary" / "0").mkdir(parents=True)
    (tmp_path / "_SUCCESS").touch()
    pq.write_metadata(pa.Schema.from_pandas(frame), tmp_path / "_common_metadata")
    assert_reads_as(tmp_path, frame, "code")


def test_null_partitions_and_times_as_partitions(frame, tmp_path):
    frame["dose"] = [400, 500, np.nan] * 20
    for dose, name in ((400, "400"), (500, "500"), (0, "__HIVE_DEFAULT_PARTITION__")):
        write(frame[frame.dose.fillna(0) == dose].drop(columns="dose"), tmp_path / f"dose={name}" / "data_0.parquet")
    assert_reads_as(tmp_path, frame)


def test_parts_with_no_suffix_among_other_files(frame, tmp_path):
    write(frame[:30], tmp_path / "000000_0")
    write(frame[30:], tmp_path / "more" / "20240101_000000_00001_abcde")
    write(pa.table({"nothing": pa.array([], pa.null())}), tmp_path / "empty.parquet")
    (tmp_path / "README").write_text("An extract")
    (tmp_path / "latest").symlink_to(tmp_path / "more")
    assert_reads_as(tmp_path, frame)
    assert_reads_as(tmp_path / "000000_0", frame[:30])
    frame.to_csv(tmp_path / "late.csv")
    write(frame, tmp_path / "_old" / "0.parquet")
    with pytest.warns(sccs.SccsWarning, match=r"not read: _old.0.parquet, late.csv"):
        assert_reads_as(tmp_path, frame)


@pytest.mark.parametrize("ids", [pd.RangeIndex(1, 61), pd.Index(np.arange(60) ** 2)])
def test_an_identifier_that_was_the_index(ids, frame, tmp_path):
    indexed = frame.drop(columns="case").set_axis(ids.rename("case"))
    indexed[:30].to_parquet(tmp_path / "a.parquet")
    indexed[30:].to_parquet(tmp_path / "b.parquet")
    assert_reads_as(tmp_path, indexed.reset_index())
    assert_reads_as(tmp_path / "b.parquet", indexed[30:].reset_index())


def test_row_numbers_are_not_a_column(frame, tmp_path):
    frame[:30].to_parquet(tmp_path / "a.parquet")
    frame[30:].sample(frac=1, random_state=0).to_parquet(tmp_path / "b.parquet")
    assert_reads_as(tmp_path, frame)
    assert Table(tmp_path, "case").columns == list(frame.columns)


def test_decimals(frame, tmp_path):
    frame = frame.assign(case=frame.case + 2**60, mg=[12.0] * 30 + [1.234, 0.0, 12.0] * 10)

    def decimals(name, scale):
        return pa.array(
            [None if pd.isna(v) else Decimal(str(v)) for v in frame[name].tolist()], pa.decimal128(38, scale)
        )

    scales = {"case": 10, "start": 3, "end": 0, "event": 18, "dose": 3, "mg": 3}
    write(pa.table({name: decimals(name, scale) for name, scale in scales.items()}), tmp_path / "a.parquet")
    assert_reads_as(tmp_path, frame, "mg")
    assert checked(sccs.CaseSeries(pd.read_parquet(tmp_path)), "mg") == checked(sccs.CaseSeries(frame), "mg")


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[rows.columns[::-1]].astype({"case": "uint16", "start": "float32", "site": "category"}),
        lambda rows: rows.astype({"case": str, "event": str}),
        lambda rows: rows.assign(end=rows.end.map(Decimal), notes=[[1, 2]] * 30),
    ],
)
def test_parts_whose_types_differ(change, frame, tmp_path):
    assert_reads_as(halves(frame.assign(notes="none"), tmp_path, change), frame, "site")


def test_parts_whose_dates_differ_or_are_blank(frame, tmp_path):
    for name in ("start", "end", "event", "dose"):
        frame[name] = pd.to_datetime(frame[name], unit="D")
    frame.loc[30:, "dose"] = pd.NaT

    def change(rows):
        start, end = rows.start.dt.tz_localize("Asia/Tokyo"), rows.end.dt.to_period("D")
        return rows.assign(start=start, end=end, event=rows.event.dt.date, dose=np.nan)

    assert_reads_as(halves(frame, tmp_path, change), frame)


def test_the_far_future_in_sparks_old_timestamps(tmp_path):
    table = pa.table({"case": [1], "end": pa.array([datetime.datetime(2400, 1, 1)], pa.timestamp("us"))})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert Table(tmp_path, "case").labels("end").tolist() == ["2400-01-01"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.drop(columns="site"), "'site' is not in b.parquet"),
        (lambda rows: rows.assign(site=[[1]] * 30), "'site' is list.* in b.parquet"),
        (lambda rows: rows.assign(site=pd.Period("2020-01", "M")), "'site' has pandas' period"),
        (lambda rows: rows.assign(site=np.float32(2**25)), "'site' is float in b.parquet"),
    ],
)
def test_a_column_beyond_repair_is_refused_only_if_used(change, cause, frame, tmp_path):
    assert_reads_as(halves(frame, tmp_path, change), frame)
    with pytest.raises(sccs.InputError, match=cause):
        checked(sccs.CaseSeries(tmp_path), "site")


@pytest.mark.parametrize(
    ("files", "name"),
    [
        (["_delta_log/00000000000000000000.json"], "Delta"),
        (["metadata/00001-ab.metadata.json"], "Iceberg"),
        ([".hoodie/hoodie.properties"], "Hudi"),
        (["_spark_metadata/0"], "Spark"),
        (["_committed_1", "_committed_2"], "Databricks"),
    ],
)
def test_a_table_with_a_transaction_log(files, name, frame, tmp_path):
    table = tmp_path / "lake" / "table"
    write(frame, table / "data" / "0.parquet")
    for file in files:
        (table / file).parent.mkdir(exist_ok=True)
        (table / file).write_text("{}")
    (tmp_path / "link").symlink_to(table / "data")
    for folder in (table, table / "data", table.parent, tmp_path / "link"):
        for read in (sccs.CaseSeries, lambda path: sccs.Strata(path, stratum="case", outcome="event")):
            with pytest.raises(sccs.InputError, match=name):
                read(folder)
    with pytest.warns(sccs.SccsWarning, match=name):
        sccs.CaseSeries(table / "data" / "0.parquet")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("c.parquet", b"", "c.parquet .* cut short"),
        ("000002_0", b"PAR1\x15\0\0", "000002_0 can't be read"),
        ("c.parquet", b"PARE....PARE", "c.parquet is encrypted"),
        ("_temporary/0/c.parquet", b"PAR1", "still being written"),
    ],
)
def test_a_part_that_cannot_be_read_is_never_skipped(name, content, cause, frame, tmp_path):
    write(frame, tmp_path / "a.parquet")
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(sccs.InputError, match=cause):
        sccs.CaseSeries(tmp_path)


def test_names_that_repeat_or_have_dots(frame, tmp_path):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for name in ("x", "x", "site.code"):
        table = table.append_column(name, pa.array(range(60)))
    write(table, tmp_path / "a.parquet")
    assert_reads_as(tmp_path, frame, "site")


def test_a_first_study_file_for_a_folder(frame, tmp_path):
    frame.to_parquet(tmp_path / "parts", partition_cols=["site"])
    assert run(["init", str(tmp_path / "parts"), "--output", str(tmp_path / "study.toml")]) == 0
    assert sccs.fit_study(tmp_path / "study.toml").n_cases == 60
