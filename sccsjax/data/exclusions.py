"""A table of periods to leave out of observation, such as hospital stays."""

from typing import NamedTuple

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.data.linked import Linked
from sccsjax.data.periods import FOREVER, Days, Periods, axis_position, distinct, take, union
from sccsjax.data.restrictions import Exclusion
from sccsjax.errors import gather


class Excluded(NamedTuple):
    """Its cases are the subjects of the series."""

    periods: Periods
    """As they were given, so they may overlap."""
    subjects: int

    @classmethod
    def read(cls, rows: Linked, clock: Clock, exclusion: Exclusion) -> "Excluded":
        """A row with neither a start nor an end has no period."""
        table, names = rows.table, [exclusion.start, exclusion.end]
        (start, started), (end, ended) = gather(
            lambda: clock.read(table, names[0]), lambda: clock.read(table, names[1])
        )
        started, ended = (np.ones(len(start), bool) if given is None else given for given in (started, ended))
        if (half := started != ended).any():
            advice = "Fill in both. For a period that has not ended, give the last day of observation."
            raise table.fault(half, names, "a period to leave out has only one of its ends", advice)
        if (backwards := started & (end < start)).any():
            raise table.fault(backwards, names, f"column {names[1]!r} is before {names[0]!r}", "Correct these rows.")
        if not started.any():
            table.warn_if_blank(exclusion.start, "no period is left out")
        return cls(take(Periods(rows.case, start + clock.opening, end + 1), started), len(rows.ids))

    def begin_on(self, days: Days) -> np.ndarray:
        """Whether each period begins on one of these days of its subject."""
        return np.isin(axis_position(self.periods.case, self.periods.start), axis_position(*days))

    def after_admission(self, events: Days) -> "Excluded":
        """Without each period's first day, and without the periods that begin with an event.

        Those would not be there but for the event. Time that is removed only after events can inflate a ratio.
        """
        periods = take(self.periods, ~self.begin_on(events))
        return self._replace(periods=periods._replace(start=periods.start + 1))

    def other_times(self) -> Periods:
        """For each subject, all time that is in no period."""
        case, start, stop = union(self.periods)
        owner, forever = np.r_[case, np.arange(self.subjects)], np.full(self.subjects, FOREVER)
        opens, closes = np.r_[stop, -forever], np.r_[start, forever]
        in_order = distinct(owner, opens)
        return Periods(owner[in_order], opens[in_order], closes[distinct(owner, closes)])
