"""A checked case series in flat arrays, sorted by case."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sccsjax.data.attrition import LATER_EVENTS, Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.periods import Days, Periods, changes, covers, take
from sccsjax.errors import InputError


class Cases(NamedTuple):
    id: np.ndarray
    weight: np.ndarray
    birth: np.ndarray | None
    censored: np.ndarray | None
    subject: np.ndarray
    """The place among all subjects of the series."""


class Eras(NamedTuple):
    """The doses or treatment eras of one exposure, in time order within each case."""

    case: np.ndarray
    start: np.ndarray
    last: np.ndarray | None
    """The era's last day."""
    dose: np.ndarray
    """0 for the first."""
    level: np.ndarray | None
    """Index into the sorted levels of the `by` column."""


Levels = Callable[[str], tuple[np.ndarray, list[str]]]


class NothingLeftError(InputError):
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

    def per_part(self, query: Callable[["Cohort"], Any]) -> list[Any]:
        return [query(self)]

    def map(self, change: Callable[["Cohort"], "Cohort"]) -> "Cohort":
        return change(self)

    def event_counts(self) -> np.ndarray:
        return np.bincount(self.events.case, minlength=len(self))

    def noted(self, step: str) -> "Cohort":
        """With what now remains entered in the attrition table."""
        weight = self.cases.weight
        return replace(self, attrition=self.attrition.after(step, weight.sum(), weight[self.events.case].sum()))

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
        index = np.cumsum(kept) - 1

        def renumbered(records: Any) -> Any:
            records = take(records, kept[records.case])
            return records._replace(case=index[records.case])

        return self._mapped(take(self.cases, kept), renumbered).noted(step)

    def first_events(self) -> "Cohort":
        return self.with_events(changes(self.events.case), LATER_EVENTS)

    def observed_in(self, spells: Periods, where: str) -> "Cohort":
        """Observed only during `spells`, without the cases that then have no event."""
        cohort = replace(self, spells=spells).with_events(covers(spells, self.events), f"events outside {where}")
        return cohort.with_cases(cohort.event_counts() > 0, f"cases with no event in {where}")

    def shard(self, cases: range) -> "Cohort":
        """A run of consecutive cases, numbered from 0."""

        def cut(records: Any) -> Any:
            records = take(records, slice(*np.searchsorted(records.case, [cases.start, cases.stop])))
            return records._replace(case=records.case - cases.start)

        return replace(self._mapped(take(self.cases, slice(cases.start, cases.stop)), cut), levels=_no_columns)

    def _mapped(self, cases: Cases, change: Any) -> "Cohort":
        eras = tuple(map(change, self.eras))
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
        times_are_ages = clock.birth_dates and not clock.dates
        if scale == "age":
            return None if times_are_ages else -birth
        return birth if times_are_ages else None

    @property
    def has_dates(self) -> bool:
        return self.clock.dates or self.clock.birth_dates


def shifted(time: np.ndarray, case: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
    return time if offset is None else time + offset[case]
