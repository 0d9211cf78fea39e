"""The user's case series: tables in, a checked cohort out."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sccsjax.data.attrition import EVENTLESS, OUTSIDE, WEIGHTLESS, Attrition
from sccsjax.data.cohort import Cases, Cohort, Eras
from sccsjax.data.eras import DoseColumns, read_eras, read_levels
from sccsjax.data.linked import Linked
from sccsjax.data.observation import (
    Columns,
    read_birth,
    read_clock,
    read_events,
    read_spells,
    with_distinct_events,
    within_observation,
)
from sccsjax.data.repeats import RepeatedRows
from sccsjax.data.stored_cohort import AnyCohort, StoredCohort, merged_levels
from sccsjax.errors import InputError, gather, suggestion, warn
from sccsjax.io.reading import Reading, check_names, check_switches
from sccsjax.io.sources import Source
from sccsjax.io.table import Table


class ExposureColumns(Protocol):
    """What reading needs to know of an exposure."""

    @property
    def name(self) -> str: ...
    @property
    def columns(self) -> DoseColumns: ...
    @property
    def value(self) -> str | Sequence[str] | None: ...
    @property
    def adds_quantities(self) -> bool: ...
    @property
    def overlap(self) -> str: ...


class CaseSeries:
    """Cases, with their observation periods and events.

    `data` is a frame or a file, and the arguments from `case` to `censored` name its columns. A case may have
    several rows, one for each event, exposure or spell of observation. Events and exposures may instead come in
    tables of their own: `events`, and `exposures` (one table, or one for each exposure's name).

    Times are whole days or dates, both ends included. With `fractional` they are real numbers and every period is
    (start, end]. `date_format`, `encoding`, `decimal` and `sheet` settle what a file leaves ambiguous.

    A folder of Parquet files, or a large file, is read in batches and checked when it is first fitted.
    """

    _quiet = False

    def __init__(
        self,
        data: Source,
        *,
        case: str = "case",
        start: str = "start",
        end: str = "end",
        event: str = "event",
        birth: str | None = None,
        weight: str | None = None,
        censored: str | None = None,
        events: Source | None = None,
        exposures: Source | Mapping[str, Source] | None = None,
        first_event_only: bool = False,
        fractional: bool = False,
        date_format: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        required = {"case": case, "start": start, "end": end, "event": event}
        check_names(required, {"birth": birth, "weight": weight, "censored": censored})
        check_switches(first_event_only=first_event_only, fractional=fractional)
        self._key, self._reading = case, Reading(date_format, encoding, decimal, sheet)
        self._columns = Columns(start, end, event, birth, weight, censored)
        self._first_event_only, self._fractional = first_event_only, fractional
        named = exposures if isinstance(exposures, Mapping) else {} if exposures is None else {None: exposures}
        self._names, sources = list(named), [data, *named.values(), *([] if events is None else [events])]
        self._partitions: Any = None
        if any(map(_is_large, sources)):
            from sccsjax.io.batches import Partitions

            self._partitions = Partitions(sources, case, self._reading)
        else:
            self._open(sources)

    def _open(self, sources: Sequence[Source]) -> None:
        """The table of cases, then those of the exposures, then any of events."""
        self._table, *tables = gather(*(partial(Table, own, self._key, reading=self._reading) for own in sources))
        self._exposures: dict[str | None, Table] = dict(zip(self._names, tables, strict=False))
        self._events = tables[-1] if len(tables) > len(self._names) else None
        self._partitions = None
        if not len(self._table):
            raise InputError(f"{self._table.name} has no rows.")
        self._clock = read_clock(self._table, self._columns, self._fractional)
        try:
            self._rows = Linked.of(self._table)
        except InputError:
            # The other columns can be checked without their cases, so that all faults are reported at once.
            self._rows = Linked.apart(self._table)
            gather(self._table.ids, *([self._check] if not tables else []))
            raise
        self._check()

    def _check(self) -> None:
        self._cohort = within_observation(_cohort(self), self._quiet)

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out and why, with the cases and events that remain after each step."""
        return parts_of(self)[0].attrition.table()

    def __repr__(self) -> str:
        if self._partitions:
            return "CaseSeries(read in batches)"
        return f"CaseSeries({len(self._cohort):,} cases in {self._table.name})"


def series_for(exposures: Sequence[ExposureColumns], data: Source, /, **settings: Any) -> CaseSeries:
    """A CaseSeries whose error, if it has faults, lists those of the exposures too."""

    class Checked(CaseSeries):
        def _check(self) -> None:
            try:
                super()._check()
            except InputError:
                gather(partial(_cohort, self), *(partial(_eras, self, exposure) for exposure in exposures))
                raise

    return Checked(data, **settings)


def in_memory(series: CaseSeries) -> CaseSeries:
    """For the work that needs all cases at once."""
    if not isinstance(series, CaseSeries):
        raise InputError(f"a CaseSeries is needed here, not {type(series).__name__}. Call CaseSeries(data, ...).")
    if series._partitions:
        series._open(series._partitions.whole())
    return series


def subjects_of(series: CaseSeries, exposures: Sequence[ExposureColumns]) -> tuple[Cohort, list[list[str]]]:
    """Everybody, with or without an event, with their eras; and each exposure's `by` levels."""
    series = in_memory(series)
    eras = gather(*(partial(_eras, series, exposure) for exposure in exposures))
    return replace(series._cohort, eras=tuple(era for era, _ in eras)), [levels for _, levels in eras]


def cohort_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[Cohort, list[list[str]]]:
    """The cases that have an event, with their eras; and each exposure's `by` levels."""
    cohort, levels = subjects_of(series, exposures)
    return _cases(series, cohort), levels


def _cases(series: CaseSeries, cohort: Cohort) -> Cohort:
    cohort = cohort.with_cases(cohort.cases.weight > 0, WEIGHTLESS)
    cohort = cohort.with_cases(cohort.event_counts() > 0, EVENTLESS)
    return cohort.first_events() if series._first_event_only else cohort


def parts_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[AnyCohort, list[list[str]]]:
    """As `cohort_of`, but a series that is read in batches stays on disk."""
    if not getattr(series, "_partitions", None) or series._fractional:
        return cohort_of(series, exposures)
    names: list[list[list[str]]] = []
    subjects = 0

    def cohort(tables: Sequence[Source]) -> Cohort:
        nonlocal subjects
        part = _batch(series, tables)
        everybody, levels = subjects_of(part, exposures)
        numbered = everybody.cases._replace(subject=everybody.cases.subject + subjects)
        subjects += len(everybody)
        kept = _cases(series, replace(everybody, cases=numbered))
        names.append(levels)
        return kept

    def column(name: str) -> tuple[np.ndarray, list[str]]:
        found = [_batch(series, tables)._cohort.levels(name) for tables in series._partitions or ()]
        places, merged = merged_levels([own for _, own in found])
        return np.concatenate([place[level] for place, (level, _) in zip(places, found, strict=True)]), merged

    stored = StoredCohort.of((partial(cohort, tables) for tables in series._partitions or ()), None, column)
    if outside := stored.attrition.events_left_out(OUTSIDE):
        warn(f"Events outside observation are left out: {outside:,} in all.")
    return stored.with_common_levels(names)


def _batch(series: CaseSeries, tables: Sequence[Source]) -> CaseSeries:
    part = copy(series)
    part._quiet = True
    try:
        part._open(tables)
    except InputError as error:
        raise InputError(*error.faults, "The counts are of one batch of cases. Others may have more faults.") from None
    return part


def _is_large(source: Source) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    from sccsjax.io.batches import is_large

    return is_large(source)


def _cohort(series: CaseSeries) -> Cohort:
    rows, clock, names = series._rows, series._clock, series._columns
    spells, events, *per_case = gather(
        partial(read_spells, rows, clock, names),
        lambda: read_events(rows if series._events is None else rows.link(series._events), clock, names.event),
        lambda: rows.per_case(names.weight, rows.counts(names.weight)) if names.weight else np.ones(len(rows.ids)),
        lambda: read_birth(rows, clock, names.birth, names.start) if names.birth else None,
        lambda: rows.per_case(names.censored, rows.counts(names.censored, binary=True)) if names.censored else None,
    )
    cases = Cases._make([rows.ids, *per_case, np.arange(len(rows.ids))])
    return with_distinct_events(Cohort(cases, spells, events, clock, Attrition(), levels=partial(_levels, rows)))


def _levels(rows: Linked, column: str) -> tuple[np.ndarray, list[str]]:
    (level,), names = read_levels(rows, rows, [column])
    return rows.per_case(column, level, level >= 0), names


def _eras(series: CaseSeries, exposure: ExposureColumns) -> tuple[Eras, list[str]]:
    cases, clock = series._rows, series._clock
    starts, ends, by = exposure.columns
    table = series._exposures.get(exposure.name, series._exposures.get(None))
    if table is None and series._exposures and not cases.table.has(starts[0]):
        known = suggestion(exposure.name, map(str, series._exposures))
        raise InputError(
            f"exposure {exposure.name!r} has no table, and no column {starts[0]!r} among the cases. {known}"
        )
    in_cases = table is None or (None in series._exposures and not table.has(starts[0]) and cases.table.has(starts[0]))
    rows = cases if table is None or in_cases else cases.link(table)
    levels, names = read_levels(rows, cases, by, bool(exposure.value))
    eras = read_eras(rows, clock, exposure.columns, levels, series._columns.end if in_cases else "")
    if levels and len(starts) == 1 and exposure.overlap == "multiply":
        event = series._columns.event if in_cases and series._events is None else None
        repeats = RepeatedRows.of(rows, clock, starts[0], ends[0] if ends else None, levels[0], event)
        if not exposure.adds_quantities:
            repeats.warn_if_levels_describe_events(by[0])
        else:
            eras = repeats.added_to(eras, exposure.name, series._columns.start if in_cases else None)
    return eras, names
