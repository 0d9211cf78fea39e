"""What a reader hands on: the table, and what its file says beyond the cells."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from sccsjax.io.cells import Unreadable


class LoadedTable(NamedTuple):
    frame: pd.DataFrame
    name: str = "the data"
    separator: str | None = None
    cautions: Mapping[str, str] = MappingProxyType({})
    """By column, the rest of a warning that is given if the column is used."""
    units: Mapping[str, str] = MappingProxyType({})
    """By column, what its numbers count if that is not days."""
    epoch_1904: bool = False
    """Whether a workbook's serial dates count from 1904."""
    distinct: Callable[[int], pd.Series] | None = None
    """If the frame is one batch of a table: the distinct values of a column, by position, in the whole table."""


def unreadable_field(name: str, problem: str, advice: str) -> pa.Field:
    """For a column of an Arrow table that is refused if it is used."""
    return pa.field(name, pa.null(), metadata={"sccsjax.problem": problem, "sccsjax.advice": advice})


def unreadable_cell(field: pa.Field) -> Unreadable | None:
    """What is in each row of such a column."""
    about = field.metadata or {}
    if b"sccsjax.problem" not in about:
        return None
    return Unreadable("?", about[b"sccsjax.problem"].decode(), about[b"sccsjax.advice"].decode())
