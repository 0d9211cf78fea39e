"""Reading and checking the columns of a case series: observation, events and births."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sccsjax import limits
from sccsjax.data.attrition import OUTSIDE, REPEATS, Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.linked import Linked
from sccsjax.data.periods import Days, Periods, covers, distinct, take
from sccsjax.errors import InputError, from_data, gather, warn
from sccsjax.io.reading import DAY_COUNTS
from sccsjax.io.table import Table
from sccsjax.io.times import Times

_EARLIEST_STUDY = 7_305
"""1980 in days since 1960. As an age it is 20 years."""


@dataclass(frozen=True)
class SeriesColumns:
    """The names that the user gave."""

    start: str
    end: str
    event: str
    birth: str | None
    weight: str | None
    censored: str | None


def read_clock(table: Table, columns: SeriesColumns, fractional: bool) -> Clock:
    """The first readable column of observation decides between dates and numbers. Faults are reported later."""

    def peek(column: str | None) -> Times:
        if column:
            with suppress(InputError):
                return table.times(column)
        return Times(np.zeros(0), dates=None)

    start, birth = peek(columns.start), peek(columns.birth)
    dates = peek(columns.end).dates if start.dates is None else start.dates
    if not fractional:
        return Clock(bool(dates), birth_dates=bool(birth.dates))
    if dates or birth.dates:
        raise InputError("fractional times are numbers, but this study has dates. Leave `fractional` out.")
    all_times = np.r_[0, start.values, peek(columns.end).values, birth.values]
    return Clock.for_fractions(np.nanmax(np.abs(all_times)))


def _required(rows: Linked, clock: Clock, column: str) -> np.ndarray:
    times, given = clock.read(rows.table, column)
    rows.require(column, given)
    return times


def read_spells(rows: Linked, clock: Clock, columns: SeriesColumns) -> Periods:
    table, names = rows.table, [columns.start, columns.end]
    start, end = gather(*(partial(_required, rows, clock, name) for name in names))
    spells = Periods(rows.case, start + clock.opening, end + 1)
    if (backwards := spells.stop <= spells.start).any():
        problem = f"column {columns.end!r} is {'not after' if clock.fractional else 'before'} {columns.start!r}"
        raise table.fault(backwards, names, problem, "Correct or remove these rows.")
    if not clock.fractional and end.max() - start.min() > limits.SPAN:
        middle = np.median(start)
        far = np.maximum(end - middle, middle - start) > limits.SPAN / 2
        problem = f"observation spans more than the limit of {limits.SPAN:,} days"
        raise table.fault(far, names, problem, "Correct any mistyped time, and give an open end a real date.")
    spells = take(spells, distinct(*spells))
    if (overlap := (spells.case[1:] == spells.case[:-1]) & (spells.start[1:] < spells.stop[:-1])).any():
        advice = "Repeat a spell exactly in each of its rows, and merge spells that overlap."
        raise table.fault(np.isin(rows.case, spells.case[1:][overlap]), names, "spells of observation overlap", advice)
    return spells


def read_events(rows: Linked, clock: Clock, column: str) -> Days:
    """One for each row that has an event."""
    day, given = clock.read(rows.table, column, events=True)
    return Days(rows.case, day) if given is None else take(Days(rows.case, day), given)


def with_distinct_events(cohort: Cohort) -> Cohort:
    """Opens the attrition with the event rows as they came, and then keeps one event for each case and day."""
    counted = replace(cohort, attrition=Attrition()).noted("in the data")
    kept = distinct(*cohort.events)
    if isinstance(kept, slice):
        return counted
    return replace(counted, events=take(cohort.events, kept)).noted(REPEATS)


def read_birth(rows: Linked, clock: Clock, column: str, start: str) -> np.ndarray:
    birth = _required(rows, replace(clock, dates=clock.has_dates), column)
    per_case = rows.per_case(column, birth)
    first = _required(rows, clock, start)
    if (early := first < (0 if clock.times_are_ages else birth)).any():
        raise rows.table.fault(early, [column, start], "observation starts before birth", "Correct these rows.")
    if not clock.fractional and np.ptp(birth) > limits.SPAN:
        problem = f"births span more than the limit of {limits.SPAN:,} days"
        far = np.abs(birth - np.median(birth)) > limits.SPAN / 2
        raise rows.table.fault(far, [column], problem, "Correct any mistyped year.")
    if clock.times_are_ages and _look_like_dates(first, birth):
        warn(
            f"{column!r} has dates, so the numbers in {start!r} and the other times are taken as ages in days. They "
            'look like dates: if they are days since 1960, set date_format = "sas" or "stata"; if since 1970, "r".'
        )
    return per_case


def _look_like_dates(start: np.ndarray, birth: np.ndarray) -> bool:
    """Whether the starts of observation are more plausible as days since 1960 or 1970 than as ages."""
    today = np.datetime64("today", "D").astype(np.int64)
    if not _EARLIEST_STUDY < np.median(start) < today - DAY_COUNTS["sas"].origin or (start < birth).mean() > 0.1:
        return False
    # Studies follow the calendar, so ages at the start vary more than dates do. Nobody is observed in the future.
    return bool((birth + start > today).any() or start.std() <= (birth + start).std())


def within_observation(cohort: Cohort, quiet: bool = False) -> Cohort:
    inside = covers(cohort.spells, cohort.events)
    if not inside.all() and not quiet:
        outside = cohort.events.case[~inside]
        shown = ", ".join(map(str, cohort.cases.id[np.unique(outside)[:5]]))
        count = cohort.cases.weight[outside].sum()
        warn(f"Events outside observation are left out: {count:,.0f} in all, the first in cases {from_data(shown)}.")
    return cohort.with_events(inside, OUTSIDE)
