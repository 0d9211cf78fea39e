import datetime
import gc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table


@pytest.mark.parametrize("dtype", ["int64", "Int64"])
def test_clean_integers_are_not_copied_and_outlive_changes_to_the_frame(dtype):
    frame = pd.DataFrame({"case": [1, 2], "end": [10, 20]}, dtype=dtype)
    end = Table(frame, "case").times("end").values
    if int(pd.__version__.split(".")[0]) >= 3:
        assert np.shares_memory(end, frame["end"].to_numpy("int64"))
    gc.collect()
    frame.loc[0, "end"] = 99
    assert_array_equal(end, [10, 20])
    assert not end.flags.writeable


def test_empty_rows_are_dropped_from_the_table_but_not_from_the_frame():
    frame = pd.DataFrame({"case": [1, None, 3], "note": ["a", " ", None]}, index=[7, 7, 2])
    before = frame.copy()
    table = Table(frame, "case")
    assert_array_equal(table.ids(), [1, 3])
    assert table.labels("note").index.tolist() == [0, 1]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "dtype", ["float32", "Float64", "Int16", "UInt8", "object", "category", "string", "int32[pyarrow]", "Sparse[float]"]
)
def test_every_kind_of_column_gives_the_same_numbers(dtype):
    table = Table(pd.DataFrame({"case": [1, 2, 3], "x": pd.Series([4, None, 6]).astype(dtype)}), "case")
    assert_array_equal(table.numbers("x"), [4, np.nan, 6])
    assert_array_equal(table.times("x").values, [4, np.nan, 6])
    assert table.labels("x").dropna().tolist() == [4, 6]


@pytest.mark.parametrize("build", [pl.DataFrame, pl.LazyFrame, pa.table, pd.DataFrame])
def test_other_libraries_tables(build):
    columns = {
        "case": ["b", "a"],
        "day": [datetime.date(1850, 1, 1), None],
        "flag": [True, None],
        "cost": [Decimal("1.234"), Decimal("2.000")],
        "nothing": [None, None],
    }
    table = Table(build(columns), "case")
    assert table.ids().tolist() == ["b", "a"]
    assert_array_equal(table.times("day").values, [-43829, np.nan])
    assert_array_equal(table.numbers("flag"), [1, np.nan])
    assert_array_equal(table.numbers("cost"), [1.234, 2])
    assert table.times("nothing").dates is None


def test_categories_keep_their_order():
    level = pd.Categorical(["low", "high ", "high", ""], ["low", "high", "high ", ""], ordered=True)
    labels = Table(pd.DataFrame({"case": range(4), "x": level}), "case").labels("x")
    assert labels.cat.ordered
    assert labels.cat.categories.tolist() == ["low", "high"]
    assert labels.cat.codes.tolist() == [0, 1, 1, -1]
    frame = pl.DataFrame({"case": [1, 2], "x": pl.Series(["high", "low"], dtype=pl.Enum(["low", "high"]))})
    assert Table(frame, "case").labels("x").cat.codes.tolist() == [1, 0]


def test_the_identifier_may_be_the_index():
    assert Table(pd.DataFrame({"case": [5], "x": [1]}).set_index("case"), "case").ids().tolist() == [5]


def test_names_match_exactly_and_then_loosely():
    table = Table(pd.DataFrame([[1, 2, 3, 4]], columns=[" Case", "end", "END", "DOSE"]), "case")
    assert table.ids().tolist() == [1]
    assert table.numbers("END").tolist() == [3]
    assert not table.has("start")
    with pytest.raises(InputError, match="2 columns named 'End'"):
        table.has("End")
    with pytest.raises(InputError, match=r"no column 'does'\. Did you mean 'DOSE'"):
        table.numbers("does")


def test_a_fault_counts_the_rows_and_shows_the_first():
    table = Table(
        pd.DataFrame({"set": range(101, 106), "start": 300.0, "end": [400, 20, None, 2.5, 1]}), "set", noun="stratum"
    )
    assert str(table.fault(np.arange(5) > 0, ["start", "end"], "column 'end' is wrong", "Mend it.")) == (
        "column 'end' is wrong in 4 rows of the data: stratum 102 (start 300, end 20), "
        "stratum 103 (start 300, end blank), stratum 104 (start 300, end 2.5), ... Mend it."
    )
    assert "in 1 row of the data: stratum 101." in str(table.fault(np.array([0]), [], "wrong", ""))


def test_a_table_without_rows_has_empty_columns():
    table = Table(pd.DataFrame({"case": [], "x": pd.Series([], dtype="string")}), "case")
    assert len(table) == len(table.ids()) == len(table.numbers("x")) == len(table.labels("x")) == 0
    assert table.times("x").dates is None


@pytest.mark.parametrize(
    "setting",
    [{"decimal": ";"}, {"encoding": "klingon"}, {"encoding": "hex"}, {"date_format": "dd/mm/yyyy"}, {"sheet": 1}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Reading(**setting)
