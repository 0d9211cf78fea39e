"""The steps of each read, in an open database."""

from collections.abc import Sequence
from typing import NamedTuple

import ibis
import numpy as np
from ibis import _, ir

from sccsjax.errors import InputError
from sccsjax.io.omop import checks, concepts
from sccsjax.io.omop.columns import COLUMNS
from sccsjax.io.omop.rows import CaseRows, Code, CodedTable, OutcomeRows, Selection, Stretches
from sccsjax.io.omop.selecting import RECORD, by_table, select
from sccsjax.io.omop.spellings import BLANK, UNREADABLE
from sccsjax.io.omop.tables import Columns, Tables


class _Population(NamedTuple):
    people: ir.Table
    periods: ir.Table
    nesting: ir.Table | None


def cases(tables: Tables, selection: Selection) -> CaseRows:
    population = _population(tables, selection)
    database_end = _database_end(tables, population.periods)
    outcomes = _choose(tables, selection, population)
    periods = tables.fetch(tables.of_chosen(population.periods).order_by(*Stretches._fields, "id"))
    people = tables.fetch(tables.of_chosen(population.people).order_by("person"))
    if not people["person"].size and not tables.fetch(population.people.limit(1).aggregate(rows=_.count()))["rows"][0]:
        raise InputError("the table person is empty.")
    observed = checks.observation_periods(tables, periods, people)
    nesting = None
    if selection.nesting is not None:
        cohort = Code("cohort", selection.nesting)
        nesting = _stretches(tables, "cohort", [cohort.id], population.nesting)[cohort.id]
    known = concepts.look_up(tables, selection.outcomes)
    labelled = [code for code in selection.outcomes if code.table != "cohort"]
    names = {code: known[code.id].name for code in labelled if known and code.id in known}
    unknown = frozenset(code for code in labelled if known is not None and code.id not in known)
    return CaseRows(outcomes, observed, nesting, database_end, names, unknown)


def eras(
    tables: Tables, selection: Selection, codes: Sequence[Code], people: np.ndarray | None
) -> dict[Code, Stretches]:
    wanted = by_table(codes)
    tables.require((table, [*COLUMNS[table]]) for table in wanted)
    if people is None:
        _choose(tables, selection, _population(tables, selection))
    else:
        tables.choose(people)
    found = {table: _stretches(tables, table, ids, tables.read(table, codes=ids)) for table, ids in wanted.items()}
    return {code: found[code.table][code.id] for code in codes}


def days_in_use(tables: Tables, code: Code) -> tuple[int, int]:
    rows = tables.connection.kept(tables.read(code.table, codes=[int(code.id)]))
    is_faulty = (ibis.least(rows.code, rows.first) <= UNREADABLE) | (rows.last < rows.first)
    extremes = rows.group_by(is_faulty=is_faulty.ifelse(1, 0)).aggregate(first=_.first.min(), last=_.last.max())
    found = tables.fetch(extremes)
    if found["is_faulty"].any():
        checks.check_stretches(tables, code.table, tables.fetch(rows.filter(is_faulty).limit(1)))
    concepts.refuse_absent(tables, [] if found["first"].size else [code])
    return int(found["first"][0]), int(found["last"][0])


def _population(tables: Tables, selection: Selection) -> _Population:
    whole = ["person", "observation_period", *([] if selection.nesting is None else ["cohort"])]
    records = [(table, RECORD) for table in by_table(selection.outcomes)]
    tables.require([*((table, [*COLUMNS[table]]) for table in whole), *records])
    kept = tables.connection.kept
    nesting = None if selection.nesting is None else kept(tables.read("cohort", codes=[int(selection.nesting)]))
    return _Population(kept(tables.read("person")), kept(tables.read("observation_period")), nesting)


def _choose(tables: Tables, selection: Selection, population: _Population) -> dict[Code, OutcomeRows]:
    outcomes = select(tables, selection, *population)
    tables.choose(np.concatenate([rows.person for rows in outcomes.values()]))
    return outcomes


def _database_end(tables: Tables, periods: ir.Table) -> int:
    """Anybody's period could be the last, so none may have an end that cannot be read."""
    kind = periods.last == UNREADABLE
    ends = tables.fetch(periods.group_by(kind=kind.ifelse(1, 0)).aggregate(last=_.last.max()))["last"]
    if not ends.size:
        raise InputError("the table observation_period is empty.")
    if UNREADABLE in ends or ends.max() == BLANK:
        tables.refuse_gaps("observation_period", tables.fetch(periods.filter(_.last == int(ends.min())).limit(1)))
    return int(ends.max())


def _stretches(tables: Tables, table: CodedTable, codes: list[int], rows: ir.Table) -> dict[int, Stretches]:
    """Of the people chosen. The table is read again only if a code has no row among them."""
    found = tables.fetch(tables.of_chosen(rows).order_by(*Stretches._fields))
    checks.check_stretches(tables, table, found)
    if unseen := [code for code in codes if code not in found["code"]]:
        present = _codes_in(tables, table, unseen)["code"]
        absent = [Code(table, code) for code in unseen if code not in present]
        concepts.refuse_absent(tables, absent, unless_a_drug=len(absent) < len(codes))
    return {code: checks.stretches(found, code) for code in codes}


def _codes_in(tables: Tables, table: str, codes: list[int]) -> Columns:
    found = tables.fetch(tables.read(table, ["code"], codes).distinct())
    tables.refuse_gaps(table, found)
    return found
