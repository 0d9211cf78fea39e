"""Covariates from plain columns: numbers if all their values are, and otherwise text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax import limits
from sccsjax.errors import from_data, warn
from sccsjax.io.cells import Plain, distinct, matching
from sccsjax.io.numbers import (
    Marks,
    clean_numbers,
    is_boolean,
    is_number,
    refuse_error_cells,
    whole_if_possible,
    word_numbers,
)

_BOOKKEEPING_NEGATIVE = r"\(\d[\d.,]*\)|\d[\d.,]*-"


class Labels(NamedTuple):
    values: pd.Series
    words: pa.Array | None = None
    """The different texts, if the values are text."""


def read_labels(column: Plain, marks: Marks, name: str) -> Labels:
    if isinstance(column, np.ndarray):
        if column.dtype.kind == "M":
            return Labels(pa.array(column).cast(pa.string()).to_pandas())
        return _number_labels(whole_if_possible(column))
    if (values := clean_numbers(column, marks)) is not None:
        return _number_labels(whole_if_possible(values))
    text = distinct(column)
    text.parse(refuse_error_cells)
    filled = text.words.drop_null()
    others = filled.filter(pa.array(~is_number(filled)))
    if not len(others) or is_boolean(filled):
        return _number_labels(whole_if_possible(text.parse(lambda words: word_numbers(words, marks))))
    signed = len(others) < len(filled) and matching(others, _BOOKKEEPING_NEGATIVE).all()
    if signed or len(filled) > 10 * len(others):
        example = from_data(repr(others[0].as_py()))
        warn(
            f"column {name!r} is taken as categories, since it has text such as {example} among its "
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
        shown = from_data("; ".join(alike[:10]))
        warn(
            f"Some levels of {where} differ only in letter case or spaces, and are kept apart: "
            f"{shown}{'; ...' if len(alike) > 10 else '.'} If they mean the same, spell them alike."
        )


def _number_labels(values: np.ndarray) -> Labels:
    whole = values.dtype.kind == "i" or whole_if_possible(values[~np.isnan(values)]).dtype.kind == "i"
    return Labels(pd.Series(values, dtype="Int64" if whole else np.float64, copy=True))
