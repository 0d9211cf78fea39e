"""A table whose rows know their case."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Int, Shaped

from sccsjax import limits
from sccsjax.data.periods import changes
from sccsjax.errors import from_data, warn
from sccsjax.io.table import Table

_SPELLING = "The tables differ in leading zeros, as in 007 and 7. Write identifiers alike, and read them as text."


@dataclass(frozen=True)
class Linked:
    table: Table
    ids: Shaped[np.ndarray, " cases"]
    """The sorted identifiers of all cases."""
    case: Int[np.ndarray, " rows"]
    """For each row, its place in `ids`."""

    @classmethod
    def of(cls, table: Table) -> "Linked":
        ids = table.ids()
        if ids.dtype.kind == "i" and (ids[1:] >= ids[:-1]).all():
            first = changes(ids)
            if first.all():
                return cls(table, ids, np.arange(len(ids)))
            return cls(table, ids[first], np.cumsum(first) - 1)
        case, known = pd.factorize(ids, sort=True)
        if (alike := _alike(known)).any():
            numbers = _as_numbers(known[alike])
            first, second = known[alike][numbers == numbers[0]][:2]
            examples = from_data(f"{first!r} and {second!r}")
            warn(
                f"Column {table.key!r} of {table.name} has {alike.sum():,} identifiers that are another spelling of "
                f"one number, such as {examples}. They are kept apart. If they are one {table.noun}, "
                "write them alike."
            )
        return cls(table, known, case)

    @classmethod
    def apart(cls, table: Table) -> "Linked":
        """Each row as a case of its own, for checking a table whose identifiers can't be read."""
        return cls(table, np.arange(len(table)), np.arange(len(table)))

    def link(self, other: Table) -> "Linked":
        """Another table about the same cases."""
        known, ids = self.ids, other.ids()
        if known.dtype != ids.dtype:
            known, ids = known.astype(str), ids.astype(str)
        case = pd.Index(known).get_indexer(ids)
        if (unknown := case < 0).any():
            advice = "Give each of these cases its observation period there, or remove their rows."
            if pd.Index(_as_numbers(ids[unknown])).isin(_as_numbers(known)).any():
                advice = _SPELLING
            raise other.fault(unknown, [], f"the case is not in the table of cases, {self.table.name},", advice)
        if self.ids.dtype == object and other.stores_numbers(other.key) and (unsure := _alike(self.ids)[case]).any():
            raise other.fault(unsure, [], f"the number could be more than one case of {self.table.name}", _SPELLING)
        return Linked(other, self.ids, case)

    def or_cases(self, column: str, cases: "Linked") -> "Linked":
        """The rows to read a column from: these, unless only the table of cases has it."""
        return self if self.table.has(column) or not cases.table.has(column) else cases

    def per_case(self, column: str, values: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """One value for each case, from a column that has to be filled in and the same in all of its rows."""
        self.require(column, given)
        value = np.zeros(len(self.ids), values.dtype)
        value[self.case] = values
        self.refuse_differences(column, self.case[value[self.case] != values])
        return value

    def count_per_case(self, column: str, *, binary: bool = False) -> np.ndarray:
        return self.per_case(column, self.counts(column, binary=binary))

    def refuse_differences(self, column: str, cases: np.ndarray) -> None:
        if len(cases):
            problem = f"column {column!r} differs between rows that must agree"
            raise self.table.fault(np.isin(self.case, cases), [column], problem, "Give each one a single value.")

    def require(self, column: str, given: np.ndarray | None) -> None:
        """Refuses the rows that are not `given`. None says that all are."""
        if given is not None and not given.all():
            raise self.table.fault(~given, [column], f"column {column!r} is blank", "Fill in or remove these rows.")

    def counts(self, column: str, *, binary: bool = False, blanks: bool = False) -> np.ndarray:
        """A column of whole numbers from 0 up, or of 0 and 1. Any `blanks` that are allowed are NaN."""
        values = self.table.numbers(column)
        self.require(column, None if blanks else ~np.isnan(values))
        wrong = (values < 0) | (values > np.floor(values)) | (binary & (values > 1))
        if wrong.any():
            expected = "0 or 1" if binary else "a count (0, 1, 2, ...)"
            raise self.table.fault(wrong, [column], f"column {column!r} is not {expected}", "Correct these values.")
        if (large := values > limits.COUNT).any():
            problem = f"column {column!r} is past the limit of {limits.COUNT:,} for a count"
            raise self.table.fault(large, [column], problem, "Check that it is the right column.")
        return values.astype(float)


def _as_numbers(ids: np.ndarray) -> np.ndarray:
    """As text, without what a numeric column would lose: 007 and 7.0 become 7, and 7.10 becomes 7.1."""
    text = pa.array(ids).cast(pa.string())
    unpadded = pc.replace_substring_regex(text, r"^0*(\d+)(?:(\.\d*[1-9])0*|\.0+)?$", r"\1\2")
    return unpadded.to_numpy(zero_copy_only=False)


def _alike(ids: np.ndarray) -> np.ndarray:
    """Which of these distinct identifiers are the same number as another."""
    if ids.dtype == object:
        text = pa.array(ids, pa.string())
        padded = pc.any(pc.or_(pc.starts_with(text, "0"), pc.match_substring(text, "."))).as_py()
        if padded and len(pc.unique(pc.binary_length(text))) > 1:
            return pd.Index(_as_numbers(ids)).duplicated(keep=False)
    return np.zeros(len(ids), bool)
