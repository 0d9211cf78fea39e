"""The query by which the database selects the cases, and counts those whom it leaves out."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

import ibis
import numpy as np
from ibis import _, ir

from sccsjax.io.omop.rows import Code, CodedTable, Funnel, OutcomeRows, Selection, Tally
from sccsjax.io.omop.spellings import BLANK, UNREADABLE
from sccsjax.io.omop.tables import Columns, Tables

RECORD = ("code", "person", "first")
_SELECTED = len(Funnel._fields)
"""A person's stage is this, or else the place in a Funnel of the reason why not."""


def by_table(codes: Iterable[Code]) -> dict[CodedTable, list[int]]:
    tables: dict[CodedTable, list[int]] = {}
    for code in dict.fromkeys(codes):
        tables.setdefault(code.table, []).append(int(code.id))
    return tables


def select(
    tables: Tables, selection: Selection, people: ir.Table, periods: ir.Table, nesting: ir.Table | None
) -> dict[Code, OutcomeRows]:
    """Each table of outcomes is read once."""
    found = {}
    for table, codes in by_table(selection.outcomes).items():
        days = tables.read(table, RECORD, codes).group_by(RECORD).aggregate(records=_.count())
        rows = tables.fetch(_cases_and_counts(_staged(days, selection, people, periods, nesting)).order_by(*RECORD))
        tables.refuse_gaps(table, _subset(rows, rows["stage"] == _SELECTED))
        for code in codes:
            own = slice(np.searchsorted(rows["code"], code), np.searchsorted(rows["code"], code, side="right"))
            found[table, code] = _outcome_rows(_subset(rows, own))
    return {code: found[code] for code in selection.outcomes}


def _staged(
    days: ir.Table, selection: Selection, people: ir.Table, periods: ir.Table, nesting: ir.Table | None
) -> ir.Table:
    """Each person's days with an outcome, with the furthest stage that any of them reaches.

    A faulty row passes the test that it cannot answer, so that it is fetched and refused.
    """
    rows = _beside(days, people.select(known="person", gender="gender"), "known")
    rows = _beside(rows, periods.select(observed="person", start="first", end="last"), "observed")
    wanted = _any(rows.first.between(int(first), int(last)) for first, last in selection.period)
    if nesting is not None:
        rows = _beside(rows, nesting.select(nested="person", entry="first", exit="last"), "nested")
        wanted &= _may_hold(rows.entry, rows.exit, rows.first)
    genders = [*map(int, selection.genders), UNREADABLE, *([BLANK] if 0 in selection.genders else [])]
    stage = ibis.cases(
        (ibis.least(rows.code, rows.person, rows.first) <= UNREADABLE, _SELECTED),
        (rows.known.isnull(), 0),
        (~_may_hold(rows.start, rows.end, rows.first), 1),
        *([(rows.gender.notin(genders), 2)] if selection.genders else []),
        (~wanted, 3),
        else_=_SELECTED,
    )
    rows = rows.select(*RECORD, "records", stage=stage).group_by(*RECORD, "records").aggregate(stage=_.stage.max())
    return rows.mutate(stage=rows.stage.max().over(group_by=["code", "person"]))


def _cases_and_counts(staged: ir.Table) -> ir.Table:
    """A row for each day of a case. The others lose their ids and days, which leaves a row for each stage."""
    hidden = {column: (staged.stage == _SELECTED).ifelse(staged[column], 0) for column in ("person", "first")}
    rows = staged.select("code", "stage", "records", who="person", **hidden)
    return rows.group_by(*RECORD, "stage").aggregate(people=_.who.nunique(), events=_.count(), records=_.records.max())


def _beside(rows: ir.Table, others: ir.Table, person: str) -> ir.Table:
    """Faulty ids all have one value, and must not be joined each with each. Their rows are refused when fetched."""
    others = others.filter(others[person] > UNREADABLE)
    return rows.left_join(others, rows.person == others[person])


def _may_hold(first: ir.Value, last: ir.Value, day: ir.Value) -> ir.Value:
    return first.notnull() & (day.between(first, last) | (first <= UNREADABLE) | (last < first))


def _any(tests: Iterable[ir.Value]) -> ir.Value:
    """With no test, true."""
    return reduce(or_, [*tests] or [ibis.literal(True)])


def _subset(rows: Columns, which: np.ndarray | slice) -> Columns:
    return {name: values[which] for name, values in rows.items()}


def _outcome_rows(rows: Columns) -> OutcomeRows:
    stages = (_subset(rows, rows["stage"] == stage) for stage in range(_SELECTED))
    funnel = Funnel(*(Tally(int(left["people"].sum()), int(left["events"].sum())) for left in stages))
    cases = _subset(rows, rows["stage"] == _SELECTED)
    return OutcomeRows(cases["person"], cases["first"], cases["records"], funnel)
