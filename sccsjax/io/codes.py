"""Columns of numbers that are used as levels. 250.1 and 250.10 are one quantity, but two diagnoses."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import from_data, warn
from sccsjax.io.cells import Plain, distinct, refuse
from sccsjax.io.numbers import Marks, is_number, read_numbers, rounded

_SHOWN = 5


def spellings(column: Plain, marks: Marks) -> pd.Series:
    """By each distinct text, the number that it spells. Empty unless the column is text that is all numbers."""
    if not isinstance(column, pa.ChunkedArray):
        return pd.Series()
    words = distinct(column).words.drop_null().unique()
    if not len(words) or not is_number(words).all():
        return pd.Series()
    return pd.Series(read_numbers(pa.chunked_array([words]), marks), words.to_pylist())


def clashes(columns: list[pd.Series]) -> list[list[str]]:
    """The groups of texts that spell one number, given each column's `spellings`.

    Between columns 1 and 1.0 are no clash, since programs write whole numbers so in a column that has blanks.
    """
    if not (columns := [column for column in columns if len(column)]):
        return []
    joined = pd.concat(columns)
    if not any(column.duplicated().any() for column in columns):
        joined.index = joined.index.str.replace(r"[.,]0+$", "", regex=True)
    joined = joined[~joined.index.duplicated()]
    alike = joined[joined.duplicated(keep=False)]
    return [sorted(group.index) for _, group in alike.groupby(alike.to_numpy())]


def listed(groups: list[list[str]]) -> str:
    shown = "; ".join(" and ".join(map(repr, group)) for group in groups[:_SHOWN])
    return shown + "; ..." * (len(groups) > _SHOWN)


def warn_of_clashes(groups: list[list[str]], where: str) -> None:
    warn(
        f"Some levels of {where} are spellings of one number, and are kept apart: {from_data(listed(groups))}. "
        "If they mean the same, spell them alike."
    )


def as_written(column: Plain) -> pd.Series:
    """As text, without its outer spaces."""
    if isinstance(column, np.ndarray):
        return pa.array(column, from_pandas=True).cast(pa.string()).to_pandas()
    words, codes = distinct(column)
    return words.take(codes).to_pandas()


def exact(column: Plain) -> Plain:
    """Refuses floats that may have merged codes. A code in single precision is 250.1, and not 250.100006."""
    if not isinstance(column, np.ndarray) or column.dtype.kind != "f":
        return column
    refuse(rounded(column), "has codes that have lost digits", "Export or read the column again, as text.")
    if column.dtype != np.float32:
        return column
    values, places = np.unique(column, return_inverse=True)
    return values.astype(str).astype(np.float64)[places]
