"""Reading an exposure's doses or eras, from a column for each dose or from repeated rows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.linked import Linked
from sccsjax.data.periods import FOREVER, changes, distinct, rank, take
from sccsjax.errors import gather
from sccsjax.io import codes
from sccsjax.io.table import Table
from sccsjax.io.values import warn_of_spellings

DoseColumns = tuple[Sequence[str], Sequence[str], Sequence[str]]
"""The start, end and `by` or `value` column of each dose."""


def read_eras(rows: Linked, clock: Clock, names: DoseColumns, levels: Sequence[np.ndarray], open_end: str) -> Eras:
    """Distinct eras in time order. `levels` has each row's `by` level for each start column, or is empty.

    An era may start after the column `open_end`, which is the end of observation: it then has no time at risk.
    """
    starts, ends, by = names
    named = list(zip(by, levels, strict=False))
    columns = gather(
        *(
            partial(_read_dose, rows, clock, start, ends[k] if ends else None, named[k] if levels else None, open_end)
            for k, start in enumerate(starts)
        )
    )
    return (
        columns[0]._replace(dose=rank(columns[0].case)) if len(columns) == 1 else _interleave(rows, starts, by, columns)
    )


def read_levels(
    rows: Linked, cases: Linked, columns: Sequence[str], quantities: bool = False
) -> tuple[list[np.ndarray], list[str]]:
    """For each `by` column every row's level, -1 if blank; and the levels' names, sorted."""
    if not columns:
        return [], []
    owners = [rows if rows.table.has(column) or not cases.table.has(column) else cases for column in columns]
    sources = [(owner.table, column) for owner, column in zip(owners, columns, strict=True)]
    labels = [table.labels(column) for table, column in sources] if quantities else _codes(sources)
    filled = [values for values in labels if values.notna().any()] or labels
    names = pd.factorize(pd.concat(filled).dropna().drop_duplicates(), sort=True)[1]
    if len(set(columns)) > 1:
        warn_of_spellings([str(name) for name in names], f"columns {', '.join(map(repr, columns))}")
    levels = []
    for owner, column, values in zip(owners, columns, labels, strict=True):
        level = pd.Index(np.asarray(names)).get_indexer(values)
        levels.append(level if owner is rows else cases.per_case(column, level)[rows.case])
    return levels, [str(name) for name in names]


def _codes(sources: Sequence[tuple[Table, str]]) -> list[pd.Series]:
    """Columns that share their levels, so that 250.1 in one differs from 250.10 in another."""
    several = len(set(sources)) > 1
    if several and (clashes := codes.clashes([table.spellings(column) for table, column in sources])):
        codes.warn_of_clashes(clashes, f"columns {', '.join(repr(column) for _, column in sources)}")
        return [table.written(column) for table, column in sources]
    return [table.levels(column) for table, column in sources]


def _read_dose(
    rows: Linked, clock: Clock, start: str, end: str | None, by: tuple[str, np.ndarray] | None, open_end: str
) -> Eras:
    table, (by_name, level) = rows.table, by or (None, None)
    (first, given), (last, ended) = gather(
        lambda: clock.read(table, start), lambda: clock.read(table, end) if end else (None, None)
    )
    given = np.ones(len(first), bool) if given is None else given
    if not given.any():
        table.warn_if_blank(start, "nobody has that dose")
    if end and ended is not None:
        rows.require(end, ended | ~given)
    if end and end != open_end:
        if (unstarted := ~given & (True if ended is None else ended)).any():
            problem = f"column {end!r} ends an era that has no {start!r}"
            raise table.fault(unstarted, [start, end], problem, "Fill in the start, or leave both blank.")
        if (backwards := given & (last < first)).any():
            raise table.fault(backwards, [start, end], f"column {end!r} is before {start!r}", "Correct these rows.")
    if level is not None and (unknown := given & (level < 0)).any():
        problem = f"column {by_name!r} is blank for a dose in {start!r}"
        raise table.fault(unknown, [start], problem, 'Fill it in. In `by`, "unknown" can be a level.')
    eras = take(Eras(rows.case, first, last, first, level), given)
    if end == open_end:
        # The dose stands in the row of each spell. It is one era, which lasts to the end of the last.
        eras = take(eras, distinct(eras.case, eras.start, *(c for c in (eras.level, eras.last) if c is not None)))
        eras = take(eras, np.roll(changes(*(c for c in (eras.case, eras.start, eras.level) if c is not None)), -1))
    return take(eras, distinct(eras.case, eras.start, *(c for c in (eras.last, eras.level) if c is not None)))


def _interleave(rows: Linked, starts: Sequence[str], by: Sequence[str], columns: list[Eras]) -> Eras:
    """One list of eras from a column for each dose. A case has each dose at most once, and in order."""
    count = np.zeros(len(rows.ids), np.int64)
    latest = np.full(len(rows.ids), -FOREVER)
    places = []
    for number, (name, dose) in enumerate(zip(starts, columns, strict=True)):
        if (relabelled := ~changes(dose.case, dose.start, dose.start if dose.last is None else dose.last)).any():
            problem = f"the dose in {name!r} has several values of {by[number]!r}"
            advice = "If that column describes events, fit each kind on its own with fit_each(by=...) or [each]."
            raise rows.table.fault(np.isin(rows.case, dose.case[relabelled]), [name], problem, advice)
        rows.refuse_differences(name, dose.case[~changes(dose.case)])
        if (early := dose.start <= latest[dose.case]).any():
            problem = f"doses are out of order: column {name!r} is not after the dose before it"
            advice = "Put each case's doses in time order, and leave a dose that was not given blank."
            raise rows.table.fault(np.isin(rows.case, dose.case[early]), starts, problem, advice)
        latest[dose.case] = dose.start
        places.append(count[dose.case])
        count[dose.case] += 1
    first = np.cumsum(count) - count
    eras = Eras._make(None if column is None else np.empty(count.sum(), np.int64) for column in columns[0])
    for number, (dose, place) in enumerate(zip(columns, places, strict=True)):
        place += first[dose.case]
        for merged, column in zip(eras, dose._replace(dose=np.array(number)), strict=True):
            if merged is not None:
                merged[place] = column
    return eras
