"""The files were written by R itself, with files/make.R."""

import gzip
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table

FILES = Path(__file__).parent / "files"
DAYS = [18690, np.nan, -5298]  # 2021-03-04 and 1955-07-01


@pytest.fixture(params=["columns.rds", "columns-text.rds", "columns-native.rds"])
def table(request):
    return Table(FILES / request.param, "case")


def test_every_type_of_date(table):
    names = [name for name in table.columns if name.startswith("date")]
    assert len(names) == 11
    for name in names:
        times = table.times(name)
        assert times.dates, name
        assert_array_equal(times.values, DAYS, name)


def test_numbers(table):
    expected = {
        "weeks": [14, np.nan, -7],
        "hours": [14, np.nan, -7],
        "sex": [1, np.nan, 2],
        "score": [5, np.nan, np.nan],
        "logical": [1, np.nan, 0],
        "deferred": [0.3, np.nan, 7],
        "sorted": [1, 2, 3],
        "scaled": [-1, 0, 1],
    }
    for name, values in expected.items():
        assert_array_equal(table.numbers(name), values, name)
    with pytest.warns(SccsWarning, match=r"'month' counts years \(R class yearmon\)"):
        table.times("month")


def test_text_and_factors(table):
    assert table.labels("town").tolist() == ["Malmö", "Köln", "a\\?b c"]
    grade = table.labels("grade").cat
    assert (grade.categories.tolist(), grade.codes.tolist(), grade.ordered) == (["low", "high"], [0, -1, 1], True)


def test_long_integers_keep_their_digits():
    table = Table(FILES / "columns.rds", "long")
    assert table.ids().tolist() == [2**53 + 1, 2**53, -1]
    assert table.levels("long_or_blank").dropna().tolist() == [str(2**53 + 1), str(2**53)]


def test_what_cannot_be_read_is_refused_by_cause_when_it_is_used(table):
    causes = {
        "matrix": "is a matrix",
        "list": "is a list",
        "nested": "is a data frame",
        "raw": "neither numbers nor text",
        "complex": "neither numbers nor text",
        "endless": "infinite dates in 1 row",
        "legacy": "in 1 row .* Set encoding",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"column '{name}' .*{cause}"):
            table.labels(name)


def test_encoding_is_for_the_text_that_names_none():
    table = Table(FILES / "columns.rds", "case", reading=Reading(encoding="cp1251"))
    assert (table.labels("legacy")[1], table.labels("town")[0]) == ("Мир", "Malmö")


@pytest.fixture
def in_zone(monkeypatch):
    def read(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()
        return Table(FILES / "columns.rds", "case")

    yield read
    monkeypatch.undo()
    time.tzset()


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone can't be set")
def test_timestamps_that_name_no_zone(in_zone):
    """They were made an hour east of Greenwich."""
    assert_array_equal(in_zone("CET-1").times("local_midnight").values, DAYS)
    table = in_zone("UTC0")
    with pytest.raises(InputError, match="midnights of another zone"):
        table.times("local_midnight")
    with pytest.warns(SccsWarning, match="no time zone"):
        assert_array_equal(table.times("local_clock").values, DAYS)


def test_the_rest_of_a_workspace_does_not_matter():
    path = FILES / "workspace.RData"
    assert_array_equal(Table(path, "case", reading=Reading(sheet="cases")).times("date").values, DAYS)
    assert len(Table(path, "case", reading=Reading(sheet="first"))) == 1
    with pytest.raises(InputError, match="Set sheet to one of 'first', 'cases'"):
        Table(path, "case")


def test_zstandard(tmp_path):
    content = gzip.decompress((FILES / "columns.rds").read_bytes())
    (path := tmp_path / "a.rds").write_bytes(pa.compress(content, "zstd", asbytes=True))
    pd.testing.assert_series_equal(
        Table(path, "case").labels("town"), Table(FILES / "columns.rds", "case").labels("town")
    )


def test_a_file_that_is_cut_short_is_damaged(tmp_path):
    content = gzip.decompress((FILES / "columns.rds").read_bytes())
    for size in range(20, len(content), 397):
        (path := tmp_path / "a.rds").write_bytes(content[:size])
        with pytest.raises(InputError, match=r"ends too soon.*damaged"):
            Table(path, "case")
