"""A checked case series in flat arrays, sorted by case."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from sccsjax.data.attrition import FIRST_EVENT_CUT, LATER_EVENTS, Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.periods import FEW, Days, Periods, changes, covers, rows_of_cases, take
from sccsjax.errors import InputError


class Cases(NamedTuple):
    id: Shaped[np.ndarray, " cases"]
    weight: Float[np.ndarray, " cases"]
    birth: Int[np.ndarray, " cases"] | None
    censored: Float[np.ndarray, " cases"] | None
    subject: Int[np.ndarray, " cases"]
    """The place among all subjects of the series."""
    end: Int[np.ndarray, " cases"] | None = None
    """If observation has been restricted: the last day of follow-up, which may lie in time that is left out."""
    first_event_cut: Bool[np.ndarray, " cases"] | None = None
    """If observation has been restricted: whether some of it follows a first event that is left out."""
    eras_seen: Int[np.ndarray, "cases 2"] | None = None
    """For an OMOP database: the first and last day of the time that an era has to reach, if it is to count."""


class Eras(NamedTuple):
    """The doses or treatment eras of one exposure, in time order within each case."""

    case: Int[np.ndarray, " eras"]
    start: Int[np.ndarray, " eras"]
    last: Int[np.ndarray, " eras"] | None
    """The era's last day."""
    dose: Int[np.ndarray, " eras"]
    """0 for the first."""
    level: Int[np.ndarray, " eras"] | None
    """Index into the sorted levels of the `by` column."""


Levels = Callable[[str], tuple[np.ndarray, list[str]]]
"""From a column's name to each subject's level, and the levels' names."""
Answer = TypeVar("Answer")
CaseRecords = TypeVar("CaseRecords", Periods, Days, Eras)


class _RowChange(Protocol):
    def __call__(self, records: CaseRecords) -> CaseRecords: ...


class NothingLeftError(InputError):
    """With the account up to that point, since one part of a stored cohort may be emptied while others are not."""

    attrition: Attrition


def _no_columns(column: str) -> tuple[np.ndarray, list[str]]:
    raise InputError(f"column {column!r} is not available here.")


@dataclass(frozen=True)
class Cohort:
    cases: Cases
    spells: Periods
    events: Days
    clock: Clock
    attrition: Attrition
    eras: tuple[Eras, ...] = ()
    levels: Levels = _no_columns
    """Reads a column that is constant within subjects: each subject's level, and the levels' names."""

    def __len__(self) -> int:
        return len(self.cases.id)

    def parts(self) -> Iterator["Cohort"]:
        """With `per_part` and `map`, what is asked of a cohort that may instead be stored in parts."""
        return iter([self])

    def per_part(self, query: Callable[["Cohort"], Answer]) -> list[Answer]:
        return [query(self)]

    def map(self, change: Callable[["Cohort"], "Cohort"]) -> "Cohort":
        return change(self)

    def event_counts(self) -> np.ndarray:
        return np.bincount(self.events.case, minlength=len(self))

    def noted(self, step: str) -> "Cohort":
        """With what now remains entered in the attrition table."""
        weight = self.cases.weight
        cases, events = weight.sum(), weight[self.events.case].sum()
        return replace(self, attrition=self.attrition.after(step, cases, events))

    def with_events(self, kept: np.ndarray, step: str) -> "Cohort":
        return self if kept.all() else replace(self, events=take(self.events, kept)).noted(step)

    def with_cases(self, kept: np.ndarray, step: str) -> "Cohort":
        if not kept.any():
            error = NothingLeftError(
                f"no case is left to analyse after leaving out {step}. Check the events and observation."
            )
            error.attrition = self.attrition.after(step, 0, 0)
            raise error
        if kept.all():
            return self
        if np.count_nonzero(kept) < FEW * len(kept):
            return self._with_few_cases(np.flatnonzero(kept)).noted(step)
        new_number = np.cumsum(kept) - 1

        def renumbered(records: CaseRecords) -> CaseRecords:
            records = take(records, kept[records.case])
            return records._replace(case=new_number[records.case])

        return self._with_rows(take(self.cases, kept), renumbered).noted(step)

    def _with_few_cases(self, chosen: np.ndarray) -> "Cohort":
        def renumbered(records: CaseRecords) -> CaseRecords:
            new_number, rows = rows_of_cases(records.case, chosen)
            return take(records, rows)._replace(case=new_number)

        return self._with_rows(take(self.cases, chosen), renumbered)

    def first_events(self) -> "Cohort":
        """A later event never takes the place of a first that a restriction has left out."""
        cohort, is_cut = self.with_events(changes(self.events.case), LATER_EVENTS), self.cases.first_event_cut
        return cohort if is_cut is None else cohort.with_cases(~is_cut, FIRST_EVENT_CUT)

    def last_days(self) -> np.ndarray:
        """Of each case's follow-up."""
        if self.cases.end is not None:
            return self.cases.end
        return self.spells.last_days()

    def observed_in(self, spells: Periods, where: str) -> "Cohort":
        """Observed only during `spells`, without the cases that then have no event."""
        cohort = replace(self, spells=spells).with_events(covers(spells, self.events), f"events outside {where}")
        return cohort.with_cases(cohort.event_counts() > 0, f"cases with no event in {where}")

    def shard(self, cases: range) -> "Cohort":
        """A run of consecutive cases, numbered from 0."""

        def cut(records: CaseRecords) -> CaseRecords:
            first_row, stop_row = np.searchsorted(records.case, [cases.start, cases.stop])
            records = take(records, slice(first_row, stop_row))
            return records._replace(case=records.case - cases.start)

        kept = take(self.cases, slice(cases.start, cases.stop))
        return replace(self._with_rows(kept, cut), levels=_no_columns)

    def _with_rows(self, cases: Cases, change: _RowChange) -> "Cohort":
        eras = tuple(change(records) for records in self.eras)
        return replace(self, cases=cases, spells=change(self.spells), events=change(self.events), eras=eras)

    def offset(self, scale: str) -> np.ndarray | None:
        """What to add to each case's times to put them on the `age`, `calendar` or `season` scale. None is nothing."""
        birth, clock = self.cases.birth, self.clock
        if scale == "season" and not self.has_dates:
            raise InputError("season needs dates. Give the times as dates, or name a `birth` column of dates.")
        if birth is None:
            if scale == "age" and clock.dates:
                raise InputError("the times are dates, so age needs a `birth` column. Name one, or use calendar.")
            return None
        if scale == "age":
            return None if clock.times_are_ages else -birth
        return birth if clock.times_are_ages else None

    @property
    def has_dates(self) -> bool:
        return self.clock.has_dates


def shifted(time: np.ndarray, case: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
    """Times on another scale, given its `Cohort.offset`."""
    return time if offset is None else time + offset[case]
