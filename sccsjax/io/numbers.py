"""Numbers from plain columns, with either decimal mark."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sccsjax.io.cells import NOT_A_VALUE, Plain, cast, distinct, mask, matching, refuse, without

_SPACES = " '\u2019\u00a0\u2009\u202f"
_EITHER_WAY = r"[-+\x{2212}]?[1-9]\d{0,2}[.,]\d{3}"
_ERROR_CELL = r"#(?:DIV/0!|[A-Z]{3,8}!|NAME\?|GETTING_DATA|#{3,})|Err:\d{3}"
_SAMPLE = 2000


class Marks(NamedTuple):
    """What is known of the decimal mark beyond the column itself."""

    setting: str | None
    comma_separated: bool
    columns: Callable[[], Iterable[pa.ChunkedArray]]  # the table's text, looked at only if the column leaves doubt


def _thousands_pattern(mark: str) -> str:
    """What may stand between thousands, given the decimal mark."""
    other_mark = "," if mark == "." else "."
    return f"[{other_mark}{_SPACES}]"


def _number_pattern(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps separators between thousands."""
    group = _thousands_pattern(mark)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[-+\x{{2212}}]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def is_number(words: pa.Array) -> np.ndarray:
    return matching(words, f"{_number_pattern('.')}|{_number_pattern(',')}|(?i:[-+]?inf(?:inity)?)")


def _mark_counts(words: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many words are numbers with that mark alone. Marks with none are left out."""
    point, comma = matching(words, _number_pattern(".")), matching(words, _number_pattern(","))
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def _table_marks(marks: Marks) -> set[str]:
    samples = (distinct(column[:_SAMPLE]).words.drop_null() for column in marks.columns())
    return {mark for words in samples if is_number(words).all() for mark in _mark_counts(words)}


def _decimal_mark(words: pa.Array, marks: Marks) -> str:
    if marks.setting:
        return marks.setting
    if counts := _mark_counts(words):
        return max(counts, key=counts.__getitem__)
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
    good = matching(words, f"{_number_pattern(mark)}|(?i:[-+]?inf(?:inity)?)")
    refuse(
        is_number(words) & ~good,
        f"has numbers that don't fit the decimal mark {mark!r}",
        "Write all the numbers one way, and set decimal if this mark is the wrong one.",
    )
    bare = pc.replace_substring_regex(words.filter(pa.array(good)), rf"{_thousands_pattern(mark)}|^\+", "")
    bare = pc.replace_substring(bare, mark, ".")
    bare = pc.replace_substring(bare, "\u2212", "-")
    values = np.full(len(words), np.nan)
    values[good] = bare.cast(pa.float64()).to_numpy()
    return values


def clean_numbers(text: pa.ChunkedArray, marks: Marks) -> np.ndarray | None:
    """The fast path: text that is all plain numbers, with no doubt about the decimal mark."""
    if (values := cast(text, pa.int64())) is not None:
        return values
    if marks.setting == "," or (values := cast(text, pa.float64())) is None:
        return None
    return values if marks.setting or _mark_counts(text[:_SAMPLE].combine_chunks()) else None


def whole_if_possible(values: np.ndarray) -> np.ndarray:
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


def is_boolean(words: pa.Array) -> bool:
    return bool(matching(words.drop_null(), "(?i:true|false)").all())


def word_numbers(words: pa.Array, marks: Marks) -> np.ndarray:
    """As `parse_numbers`, but true and false are 1 and 0, and any other text is refused."""
    words = without(words, ["none"])
    if is_boolean(words):
        return np.where(mask(words.is_null()), np.nan, matching(words, "(?i:true)"))
    refuse_error_cells(words)
    refuse(mask(words.is_valid()) & ~is_number(words), "is not a number", NOT_A_VALUE)
    return parse_numbers(words, marks)


def read_numbers(column: Plain, marks: Marks) -> np.ndarray:
    return whole_if_possible(read_reals(column, marks))


def read_reals(column: Plain, marks: Marks) -> np.ndarray:
    """They may be infinite."""
    if isinstance(column, pa.ChunkedArray):
        if (values := clean_numbers(column, marks)) is None:
            values = distinct(column).parse(lambda words: word_numbers(words, marks))
        return values
    if column.dtype.kind == "M":
        refuse(~np.isnat(column), "has dates where numbers are needed", "Name a column of numbers.")
        return np.full(len(column), np.nan)
    return column


def refuse_error_cells(words: pa.Array) -> np.ndarray:
    """Refused, since as text they would make one level, or one case, of unrelated rows."""
    errors = matching(words, f"(?i:{_ERROR_CELL})")
    refuse(errors, "has a spreadsheet's error", "Correct the cell in the spreadsheet, and save it again.")
    return errors


def rounded(values: np.ndarray) -> np.ndarray:
    """Where floats are so large that two whole numbers can round to one."""
    return np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)
