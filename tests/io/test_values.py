import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table


def table(x, decimal=None, **others):
    return Table(
        pd.DataFrame({"case": range(1, len(x) + 1), "x": x, **others}), "case", reading=Reading(decimal=decimal)
    )


def ids(values):
    return Table(pd.DataFrame({"case": values, "x": 1}), "case").ids()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ([" 1", "+2 ", "3.0", "1e2"], [1, 2, 3, 100]),
        (["1,5", "\u22122,25", "1.234"], [1.5, -2.25, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["0.234", "1.234"], [0.234, 1.234]),
        (["1", "", "NA", "n/a", ".", "NULL", "nan", "None"], [1] + [np.nan] * 7),
        (["TRUE", "false"], [1, 0]),
        ([True, False], [1, 0]),
        ([1.234, "NA", 2], [1.234, np.nan, 2]),
        (pd.to_timedelta([1, 36], unit="h") * 24, [1, 36]),
    ],
)
def test_numbers(written, expected):
    values = table(written).numbers("x")
    assert_array_equal(values, expected)
    assert values.dtype == np.array(expected).dtype


@pytest.mark.parametrize(("written", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_doubtful_mark_needs_evidence_or_the_setting(written, point, comma):
    with pytest.raises(InputError, match="Set decimal"):
        table([written]).numbers("x")
    assert table([written], ".").numbers("x") == table([written], y=["0.5"]).numbers("x") == point
    assert table([written], ",").numbers("x") == table([written], y=["0,5"]).numbers("x") == comma


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["1", "see notes"], r"'x' is not a number in 1 row of the data: case 2 \(x 'see notes'\)"),
        (["1", "Inf"], "infinite"),
        ([1, -np.inf], "infinite"),
        (["1.5", "2.5", "3,5"], "decimal mark '.' in 1 row of the data: case 3"),
        (["1,2,3"], "not a number"),
        ([[1], [2]], "not a number"),
        (pd.to_datetime(["2021-01-01"]), "dates where numbers"),
    ],
)
def test_what_is_not_a_number_is_refused(written, message):
    with pytest.raises(InputError, match=message):
        table(written).numbers("x")


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["007", "7"], ["007", "7"]),
        (["0x10", "16"], ["0x10", "16"]),
        (["0", " 7", "8.0", "1e+05"], [0, 7, 8, 100000]),
        (["9007199254740993", "9007199254740992"], [2**53 + 1, 2**53]),
        (pd.array([2**53 + 1], "Int64"), [2**53 + 1]),
        ([2**70, 2**70 + 1], [str(2**70), str(2**70 + 1)]),
        (np.array([2**63 + 1], np.uint64), [str(2**63 + 1)]),
        ([1.0, 2.0], [1, 2]),
        ([1.5, 2.5], ["1.5", "2.5"]),
        ([1, "A2", "1"], ["1", "A2", "1"]),
        (pd.Categorical(["b", "a"]), ["b", "a"]),
    ],
)
def test_identifiers(written, expected):
    assert ids(written).tolist() == expected


@pytest.mark.parametrize("written", [[2.0**53], np.array([2**24], np.float32), ["1.23457E+11"]])
def test_rounded_identifiers_are_refused(written):
    with pytest.raises(InputError, match="lost digits"):
        ids(written)


@pytest.mark.parametrize("written", [[1, None], ["a", " "]])
def test_a_blank_identifier_is_refused_by_its_row(written):
    with pytest.raises(InputError, match="'case' is blank in 1 row of the data: data row 2"):
        ids(written)


def test_labels():
    assert table(["2", None, "10"]).labels("x").dtype == "Int64"
    assert table(["2,5", "1"]).labels("x").tolist() == [2.5, 1]
    text = table([" e\u0301", "\u00e9", "None", "1", "NA"]).labels("x")
    assert text[:4].tolist() == ["\u00e9", "\u00e9", "None", "1"]
    assert text.isna()[4]


def test_stray_text_in_a_numeric_covariate_is_pointed_out():
    with pytest.warns(SccsWarning, match="'x' is taken as categories.*'about 3'"):
        table([*map(str, range(20)), "about 3"]).labels("x")
