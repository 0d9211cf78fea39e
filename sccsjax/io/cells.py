"""Reduce a column of any type to one of three forms: numbers, calendar days or text."""

import datetime
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from types import SimpleNamespace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ("", ".", "NA", "N/A", "#N/A", "<NA>", "NaN", "NaT", "NULL", "\\N")
NOT_A_VALUE = "Correct these values, or leave them empty if they are missing."
_MISSING_LOWER = [word.lower() for word in MISSING]
_PADDING = " \t\r\n\0\x1a\u00a0\u200b\u202f\u3000\ufeff"
_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-./:"}
_BLOCK = 1 << 17

Plain: TypeAlias = np.ndarray | pa.ChunkedArray  # numbers or datetime64[D]; or text


class BadCellsError(Exception):
    """Some cells can't be read. The table turns this into a message that names the column and the cases."""

    def __init__(self, rows: np.ndarray, problem: str, advice: str) -> None:
        self.rows, self.problem, self.advice = rows, problem, advice


@dataclass(frozen=True)
class Unreadable:
    """A cell that a reader could not read truly. It is refused only if its column is used."""

    shown: str
    problem: str
    advice: str

    def __str__(self) -> str:
        return self.shown


def refuse(rows: np.ndarray, problem: str, advice: str) -> None:
    if rows.any():
        raise BadCellsError(rows, problem, advice)


class Distinct(NamedTuple):
    """Text as its distinct values, trimmed and null where blank, and each row's position among them."""

    words: pa.Array
    codes: np.ndarray

    def parse(self, parser: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        """Parse each distinct value once, and spread the results or the faults over the rows."""
        try:
            return parser(self.words)[self.codes]
        except BadCellsError as error:
            raise BadCellsError(error.rows[self.codes], error.problem, error.advice) from None


def distinct(text: pa.ChunkedArray | pa.Array) -> Distinct:
    if not len(text):
        return Distinct(pa.array([], pa.string()), np.zeros(0, np.int32))
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    chunks = encoded.chunks if isinstance(encoded, pa.ChunkedArray) else [encoded]
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    return Distinct(_trimmed(chunks[-1].dictionary), codes)


def _trimmed(words: pa.Array) -> pa.Array:
    words = pc.utf8_trim(words, _PADDING)
    if pc.all(pc.string_is_ascii(words)).as_py() is False:
        words = pa.array([word and _normalised(word) for word in words.to_pylist()], words.type)
    return without(words, _MISSING_LOWER)


def _normalised(word: str) -> str:
    """macOS stores an accent apart from its letter, and East Asian keyboards type digits of double width."""
    return unicodedata.normalize("NFC", word).translate(_FULL_WIDTH)


def without(words: pa.Array, spellings: list[str]) -> pa.Array:
    """Make null the words that are among the lower-case `spellings`."""
    found = pc.is_in(pc.ascii_lower(words), pa.array(spellings, words.type))
    return pc.if_else(found, pa.scalar(None, words.type), words)


def mask(flags: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matching(words: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(words, f"^(?:{pattern})$"))


def cast(text: pa.ChunkedArray, target: pa.DataType) -> np.ndarray | None:
    """Clean text as numbers or day counts, with NaN for null; None unless Arrow can read all of it."""
    values = np.empty(len(text), np.float64 if text.null_count or target == pa.float64() else np.int64)
    try:
        # Arrow is slow to fail, since it words an error for every bad value.
        text[:32].cast(target)
        for start in range(0, len(text), _BLOCK):
            block = text[start : start + _BLOCK].cast(target)
            values[start : start + _BLOCK] = (block.cast(pa.int32()) if target == pa.date32() else block).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values


def plain(column: pd.Series) -> Plain:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _spread(plain(pd.Series(dtype.categories)), column.cat.codes.to_numpy())
    if isinstance(dtype, pd.ArrowDtype) or getattr(dtype, "storage", "").startswith("pyarrow"):
        return _from_arrow(column.array.__arrow_array__())
    if dtype.kind == "M":
        # Dropping the zone keeps the clock time, and so the local day.
        return column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    if dtype.kind == "m":
        return column.to_numpy() / np.timedelta64(1, "D")
    if dtype.kind in "biuf":
        return _from_numeric(column)
    return _from_objects(column)


def blanks(column: pd.Series) -> np.ndarray:
    try:
        values = plain(column)
    except BadCellsError as error:
        blank = np.zeros(len(column), bool)
        blank[~error.rows] = blanks(column[~error.rows])
        return blank
    if isinstance(values, np.ndarray):
        return np.zeros(len(values), bool) if values.dtype.kind in "biu" else pd.isna(values)
    # No spelling of a blank has a digit, so most identifiers need no closer look.
    if not values.null_count and pc.all(pc.ascii_is_decimal(values)).as_py():
        return np.zeros(len(values), bool)
    return mask(without(pc.utf8_trim(values, _PADDING), _MISSING_LOWER).is_null())


def _from_numeric(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        values = column.to_numpy()
    elif column.hasnans:
        return column.to_numpy(np.float32 if column.dtype == "Float32" else np.float64, na_value=np.nan)
    else:
        values = column.to_numpy(getattr(column.dtype, "numpy_dtype", np.float64))
    # pandas copies on write only while a Series shares the memory, so the view has to keep one alive.
    view = np.asarray(SimpleNamespace(__array_interface__=values.__array_interface__, owners=(values, column)))
    view.flags.writeable = False
    return view


def _from_arrow(column: pa.ChunkedArray) -> Plain:
    kind = column.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column
    if pa.types.is_dictionary(kind):
        return _from_arrow(column.cast(kind.value_type))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column.to_numpy()
    if pa.types.is_boolean(kind):
        return column.cast(pa.int8()).to_numpy()
    if pa.types.is_decimal(kind):
        return _from_decimals(column)
    if pa.types.is_date(kind):
        return column.to_numpy().astype("datetime64[D]")
    if pa.types.is_nested(kind):
        refuse(mask(column.is_valid()), "has lists or records", "Give each value a column or a row of its own.")
        return np.full(len(column), np.nan)
    return plain(column.to_pandas())


def _from_decimals(column: pa.ChunkedArray) -> Plain:
    """Whole numbers go by way of text, which keeps long identifiers exact. Arrow's own cast to float rounds badly."""
    try:
        return column.cast(pa.decimal256(76, 0)).cast(pa.string())
    except pa.ArrowInvalid:
        return column.cast(pa.string()).cast(pa.float64()).to_numpy()


def _from_objects(column: pd.Series) -> Plain:
    try:
        codes, uniques = pd.factorize(column.to_numpy(object))
    except TypeError:  # lists and the like, which will be refused as text
        codes, uniques = pd.factorize(column.map(str).to_numpy(object))
    if pd.api.types.infer_dtype(uniques) == "string":
        return _spread(pa.chunked_array([uniques], pa.large_string()), codes)
    if first := next((cell for cell in uniques if isinstance(cell, Unreadable)), None):
        alike = [isinstance(cell, Unreadable) and cell.problem == first.problem for cell in uniques]
        refuse(np.append(alike, False)[codes], first.problem, first.advice)
    cells = [None if isinstance(cell, str) and cell.strip().lower() in _MISSING_LOWER else cell for cell in uniques]
    # Whole numbers go by way of text, which keeps long identifiers exact. Fractions don't: 1.234 would be in doubt.
    if all(isinstance(cell, Real | Decimal | None) for cell in cells) and not all(map(_is_exact, cells)):
        return _spread(np.array([np.nan if cell is None else float(cell) for cell in cells]), codes)
    return _spread(pa.chunked_array([[None if cell is None else spelt(cell) for cell in cells]], pa.string()), codes)


def _is_exact(cell: object) -> bool:
    return isinstance(cell, Integral | None) or (isinstance(cell, Decimal) and cell == cell.to_integral_value())


def spelt(cell: object) -> str:
    """A cell as a person would write it."""
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float | np.floating) and abs(float(cell)) < 2**53 and cell == int(cell):
        return str(int(cell))
    if isinstance(cell, Decimal) and cell.is_finite() and _is_exact(cell):
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def _spread(values: Plain, codes: np.ndarray) -> Plain:
    """`values[codes]`, blank where the code is -1."""
    if isinstance(values, pa.ChunkedArray):
        return values.take(pa.array(codes, mask=codes < 0))
    return pd.api.extensions.take(values.astype(np.int64) if values.dtype == bool else values, codes, allow_fill=True)
