"""Reading an exposure's doses or eras, from a column for each dose or from repeated rows."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.linked import Linked
from sccsjax.data.periods import changes, distinct, rank, take
from sccsjax.errors import gather
from sccsjax.io import codes
from sccsjax.io.labels import warn_of_spellings
from sccsjax.io.table import Table

DoseColumns = tuple[Sequence[str], Sequence[str], Sequence[str]]
"""The start, end and `by` or `value` column of each dose."""


class _LevelColumn(NamedTuple):
    name: str
    level: np.ndarray
    """For each row, -1 if blank."""


def read_eras(rows: Linked, clock: Clock, names: DoseColumns, levels: Sequence[np.ndarray], open_end: str) -> Eras:
    """Distinct eras in time order. `levels` has each row's `by` level for each start column, or is empty.

    An era may start after the column `open_end`, which is the end of observation: it then has no time at risk.
    """
    starts, ends, level_columns = names

    def read_dose(number: int) -> Eras:
        end = ends[number] if ends else None
        level = _LevelColumn(level_columns[number], levels[number]) if levels else None
        return _read_dose(rows, clock, starts[number], end, level, open_end)

    doses = gather(*(partial(read_dose, number) for number in range(len(starts))))
    if len(doses) == 1:
        return doses[0]._replace(dose=rank(doses[0].case))
    return _interleave(rows, starts, level_columns, doses)


def read_levels(
    rows: Linked, cases: Linked, columns: Sequence[str], quantities: bool = False
) -> tuple[list[np.ndarray], list[str]]:
    """For each `by` column every row's level, -1 if blank; and the levels' names, sorted."""
    if not columns:
        return [], []
    owners = [rows.or_cases(column, cases) for column in columns]
    sources = [(owner.table, column) for owner, column in zip(owners, columns, strict=True)]
    labels = [table.labels(column) for table, column in sources] if quantities else _codes(sources)
    filled = [values for values in labels if values.notna().any()] or labels
    _, names = pd.factorize(pd.concat(filled).dropna().drop_duplicates(), sort=True)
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
    rows: Linked, clock: Clock, start: str, end: str | None, level_column: _LevelColumn | None, open_end: str
) -> Eras:
    table = rows.table
    level_name, level = level_column or (None, None)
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
        problem = f"column {level_name!r} is blank for a dose in {start!r}"
        raise table.fault(unknown, [start], problem, 'Fill it in. In `by`, "unknown" can be a level.')
    # `dose` is a stand-in until the caller numbers the eras.
    eras = take(Eras(rows.case, start=first, last=last, dose=first, level=level), given)
    if end == open_end:
        # The dose stands in the row of each spell. It is one era, which lasts to the end of the last.
        eras = take(eras, distinct(eras.case, eras.start, *_present(eras.level, eras.last)))
        is_first_spell = changes(eras.case, eras.start, *_present(eras.level))
        is_last_spell = np.roll(is_first_spell, -1)
        eras = take(eras, is_last_spell)
    return take(eras, distinct(eras.case, eras.start, *_present(eras.last, eras.level)))


def _present(*columns: np.ndarray | None) -> list[np.ndarray]:
    return [column for column in columns if column is not None]


def _interleave(rows: Linked, starts: Sequence[str], level_columns: Sequence[str], doses: Sequence[Eras]) -> Eras:
    """One list of eras from a column for each dose. A case has each dose at most once, and in order."""
    given = np.zeros((len(rows.ids), len(doses)), bool)
    for number, (name, dose) in enumerate(zip(starts, doses, strict=True)):
        if not (is_first := changes(dose.case)).all():
            if (relabelled := ~changes(dose.case, dose.start, *_present(dose.last))).any():
                problem = f"the dose in {name!r} has several values of {level_columns[number]!r}"
                advice = "If that column describes events, fit each kind on its own with fit_each(by=...) or [each]."
                raise rows.table.fault(np.isin(rows.case, dose.case[relabelled]), [name], problem, advice)
            rows.refuse_differences(name, dose.case[~is_first])
        given[:, number][dose.case] = True
    cell = np.flatnonzero(given)

    def merged(field: str) -> np.ndarray:
        table = np.empty(given.shape, np.int64)
        for number, dose in enumerate(doses):
            table[:, number][dose.case] = getattr(dose, field)
        return table.take(cell)

    case = cell // len(doses)
    last = None if doses[0].last is None else merged("last")
    level = None if doses[0].level is None else merged("level")
    eras = Eras(case, merged("start"), last, dose=cell - case * len(doses), level=level)
    _refuse_disorder(rows, starts, eras)
    return eras


def _refuse_disorder(rows: Linked, starts: Sequence[str], eras: Eras) -> None:
    early = 1 + np.flatnonzero((eras.start[1:] <= eras.start[:-1]) & (eras.case[1:] == eras.case[:-1]))
    if len(early):
        number = eras.dose[early].min()
        problem = f"doses are out of order: column {starts[number]!r} is not after the dose before it"
        advice = "Put each case's doses in time order, and leave a dose that was not given blank."
        cases = eras.case[early[eras.dose[early] == number]]
        raise rows.table.fault(np.isin(rows.case, cases), starts, problem, advice)
