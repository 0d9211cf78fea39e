"""Identifiers from plain columns: integers where no two can merge that way, and otherwise text."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sccsjax.io.cells import Plain, cast, distinct, mask, matching, refuse
from sccsjax.io.numbers import refuse_error_cells, rounded, whole_if_possible

_BLANK_ID = ("is blank", "Give every row its identifier, or remove these rows.")
_ROUNDED_ID = ("has identifiers that have lost digits", "Export or read the column again, as text.")


def identifiers(column: Plain) -> np.ndarray:
    if isinstance(column, pa.ChunkedArray):
        integers = _plain_integers(column)
        return distinct(column).parse(_word_identifiers) if integers is None else integers
    if column.dtype.kind in "fM":
        refuse(pd.isna(column), *_BLANK_ID)
    if column.dtype.kind == "f":
        refuse(rounded(column), *_ROUNDED_ID)
    if column.dtype.kind != "M" and (whole := whole_if_possible(column)).dtype.kind == "i":
        return whole
    return column.astype(str).astype(object)


def _plain_integers(text: pa.ChunkedArray) -> np.ndarray | None:
    """Text as int64, if no two spellings can become one number."""
    if text.null_count or pc.all(pc.ascii_is_decimal(text)).as_py() is False:
        return None
    if pc.any(pc.not_equal(text.filter(pc.starts_with(text, "0")), "0")).as_py():
        return None
    return cast(text, pa.int64())


def _word_identifiers(words: pa.Array) -> np.ndarray:
    refuse(mask(words.is_null()), *_BLANK_ID)
    refuse_error_cells(words)
    if (powers := matching(words, r"\d(?:[.,]\d+)?[eE]\+\d\d")).any():
        written_out = words.to_numpy(zero_copy_only=False)
        written_out[powers] = [_written_out(word) for word in written_out[powers]]
        words = pa.array(written_out, pa.string())
        refuse(mask(words.is_null()), *_ROUNDED_ID)
    if matching(words, r"-?(?:0|[1-9]\d*)|(?:0|[1-9]\d{0,14})\.0+").all():
        words = pc.replace_substring_regex(words, r"\.0+$", "")
        if (whole := cast(pa.chunked_array([words]), pa.int64())) is not None:
            return whole
    return words.to_numpy(zero_copy_only=False)


def _written_out(word: str) -> str | None:
    """R writes 100000 as 1e+05, which is exact. A spreadsheet writes 123456789012 as 1.23457E+11, which is not."""
    number = Decimal(word.replace(",", "."))
    digits = len(number.as_tuple().digits)
    exact = digits > number.adjusted() or ("e" in word and digits <= 2)
    return format(number.normalize(), "f") if exact and number < 2**53 else None
