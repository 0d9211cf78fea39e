"""Numbers, identifiers and covariates from plain columns."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sccsjax import limits
from sccsjax.errors import warn
from sccsjax.io.cells import NOT_A_VALUE, Plain, cast, distinct, mask, matching, refuse, without

_SPACES = " '\u2019\u00a0\u2009\u202f"
_EITHER_WAY = r"[-+\x{2212}]?[1-9]\d{0,2}[.,]\d{3}"
_BOOKKEEPING_NEGATIVE = r"\(\d[\d.,]*\)|\d[\d.,]*-"
_ERROR_CELL = r"#(?:DIV/0!|[A-Z]{3,8}!|NAME\?|GETTING_DATA|#{3,})|Err:\d{3}"
_SAMPLE = 2000


class Marks(NamedTuple):
    """What is known of the decimal mark beyond the column itself."""

    setting: str | None
    comma_separated: bool
    columns: Callable[[], Iterable[pa.ChunkedArray]]  # the table's text, looked at only if the column leaves doubt


def _number(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps separators between thousands."""
    group = f"[{',' if mark == '.' else '.'}{_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[-+\x{{2212}}]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def is_number(words: pa.Array) -> np.ndarray:
    return matching(words, f"{_number('.')}|{_number(',')}|(?i:[-+]?inf(?:inity)?)")


def _proofs(words: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many words are numbers with that mark alone. Marks with none are left out."""
    point, comma = matching(words, _number(".")), matching(words, _number(","))
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def _table_marks(marks: Marks) -> set[str]:
    samples = (distinct(column[:_SAMPLE]).words.drop_null() for column in marks.columns())
    return {mark for words in samples if is_number(words).all() for mark in _proofs(words)}


def _decimal_mark(words: pa.Array, marks: Marks) -> str:
    if marks.setting:
        return marks.setting
    if proofs := _proofs(words):
        return max(proofs, key=proofs.__getitem__)
    doubtful = matching(words, _EITHER_WAY)
    if not doubtful.any():
        return "."
    found = _table_marks(marks)
    if marks.comma_separated and not matching(words, r".*\d,\d.*").any():
        found.add(".")
    if len(found) != 1:
        advice = 'Set decimal = "." or decimal = "," to say which is the decimal mark.'
        refuse(doubtful, "has a mark that may be for decimals or for thousands", advice)
    return found.pop()


def parse_numbers(words: pa.Array, marks: Marks) -> np.ndarray:
    """Floats for the words that look like numbers, and NaN for the others."""
    mark = _decimal_mark(words, marks)
    good = matching(words, f"{_number(mark)}|(?i:[-+]?inf(?:inity)?)")
    refuse(
        is_number(words) & ~good,
        f"has numbers that don't fit the decimal mark {mark!r}",
        "Write all the numbers one way, and set decimal if this mark is the wrong one.",
    )
    bare = pc.replace_substring_regex(
        words.filter(pa.array(good)), f"[{',' if mark == '.' else '.'}{_SPACES}]|^\\+", ""
    )
    bare = pc.replace_substring(pc.replace_substring(bare, mark, "."), "\u2212", "-")
    values = np.full(len(words), np.nan)
    values[good] = bare.cast(pa.float64()).to_numpy()
    return values


def clean_numbers(text: pa.ChunkedArray, marks: Marks) -> np.ndarray | None:
    """The fast path: text that is all plain numbers, with no doubt about the decimal mark."""
    if (values := cast(text, pa.int64())) is not None:
        return values
    if marks.setting == "," or (values := cast(text, pa.float64())) is None:
        return None
    return values if marks.setting or _proofs(text[:_SAMPLE].combine_chunks()) else None


def tidy(values: np.ndarray) -> np.ndarray:
    """int64 if every number is whole and none is blank, else float64."""
    if values.dtype.kind in "bi" or (values.dtype.kind == "u" and values.max(initial=0) < 2**63):
        return values.astype(np.int64, copy=False)
    values = values.astype(np.float64, copy=False)
    if not np.isfinite(values).all():
        refuse(np.isinf(values), "is infinite", NOT_A_VALUE)
        return values
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if (whole == values).all() else values


def _is_boolean(words: pa.Array) -> bool:
    return bool(matching(words.drop_null(), "(?i:true|false)").all())


def _word_numbers(words: pa.Array, marks: Marks) -> np.ndarray:
    words = without(words, ["none"])
    if _is_boolean(words):
        return np.where(mask(words.is_null()), np.nan, matching(words, "(?i:true)"))
    error_cells(words)
    refuse(mask(words.is_valid()) & ~is_number(words), "is not a number", NOT_A_VALUE)
    return parse_numbers(words, marks)


def numbers(column: Plain, marks: Marks) -> np.ndarray:
    if isinstance(column, pa.ChunkedArray):
        values = clean_numbers(column, marks)
        return tidy(distinct(column).parse(lambda words: _word_numbers(words, marks)) if values is None else values)
    if column.dtype.kind == "M":
        refuse(~np.isnat(column), "has dates where numbers are needed", "Name a column of numbers.")
        return np.full(len(column), np.nan)
    return tidy(column)


class Labels(NamedTuple):
    values: pd.Series
    words: pa.Array | None = None
    """The different texts, if the values are text."""


def labels(column: Plain, marks: Marks, name: str) -> Labels:
    if isinstance(column, np.ndarray):
        if column.dtype.kind == "M":
            return Labels(pa.array(column).cast(pa.string()).to_pandas())
        return _number_labels(tidy(column))
    if (values := clean_numbers(column, marks)) is not None:
        return _number_labels(tidy(values))
    text = distinct(column)
    text.parse(error_cells)
    filled = text.words.drop_null()
    others = filled.filter(pa.array(~is_number(filled)))
    if not len(others) or _is_boolean(filled):
        return _number_labels(tidy(text.parse(lambda words: _word_numbers(words, marks))))
    signed = len(others) < len(filled) and matching(others, _BOOKKEEPING_NEGATIVE).all()
    if signed or len(filled) > 10 * len(others):
        warn(
            f"column {name!r} is taken as categories, since it has text such as {others[0].as_py()!r} among its "
            "numbers. If it is a quantity, correct these values or leave them empty."
        )
    return Labels(text.words.take(text.codes).to_pandas(), filled)


def warn_of_spellings(levels: pa.Array | Sequence[str], where: str) -> None:
    """Names the levels that differ only in letter case or spaces. More texts than any model takes are identifiers."""
    if len(levels) > limits.SUBGROUPS:
        return
    spellings: dict[str, set[str]] = {}
    for level in levels.to_pylist() if isinstance(levels, pa.Array) else levels:
        spellings.setdefault("".join(level.casefold().replace("\u200b", "").split()), set()).add(level)
    alike = sorted(" and ".join(map(repr, sorted(group))) for group in spellings.values() if len(group) > 1)
    if alike:
        warn(
            f"Some levels of {where} differ only in letter case or spaces, and are kept apart: "
            f"{'; '.join(alike[:10])}{'; ...' if len(alike) > 10 else '.'} If they mean the same, spell them alike."
        )


def error_cells(words: pa.Array) -> np.ndarray:
    """Refused, since as text they would make one level, or one case, of unrelated rows."""
    errors = matching(words, f"(?i:{_ERROR_CELL})")
    refuse(errors, "has a spreadsheet's error", "Correct the cell in the spreadsheet, and save it again.")
    return errors


def _number_labels(values: np.ndarray) -> Labels:
    whole = values.dtype.kind == "i" or tidy(values[~np.isnan(values)]).dtype.kind == "i"
    return Labels(pd.Series(values, dtype="Int64" if whole else np.float64, copy=True))


_BLANK_ID = ("is blank", "Give every row its identifier, or remove these rows.")
_ROUNDED_ID = ("has identifiers that have lost digits", "Export or read the column again, as text.")


def rounded(values: np.ndarray) -> np.ndarray:
    """Where floats are so large that two whole numbers can round to one."""
    return np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)


def identifiers(column: Plain) -> np.ndarray:
    if isinstance(column, pa.ChunkedArray):
        integers = _plain_integers(column)
        return distinct(column).parse(_word_identifiers) if integers is None else integers
    if column.dtype.kind in "fM":
        refuse(pd.isna(column), *_BLANK_ID)
    if column.dtype.kind == "f":
        refuse(rounded(column), *_ROUNDED_ID)
    if column.dtype.kind != "M" and (whole := tidy(column)).dtype.kind == "i":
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
    error_cells(words)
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
