"""How far the data are complete, which decides whose windows have passed."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from sccsjax import limits
from sccsjax.data.clock import Clock, date_of, day_of
from sccsjax.errors import InputError, warn
from sccsjax.monitor.current import Current, PerCase, written_day
from sccsjax.monitor.trials import PerEvent
from sccsjax.output.look_record import Day
from sccsjax.settings import is_number, quoted

AsOf = int | str | datetime.date | np.datetime64


class Horizon(NamedTuple):
    as_of: Day | None
    complete_to: int
    """On the calendar. Without an as-of day, it is the last that anybody was followed."""
    by_case: PerCase
    """In each case's own times."""

    @classmethod
    def of(cls, current: Current, as_of: AsOf | None, delay: int) -> "Horizon":
        clock, ends = current.clock, current.followed_to + current.origin
        if as_of is not None:
            day = _day(as_of, clock)
            return cls(written_day(day, clock), day - delay, day - delay - current.origin)
        if delay:
            raise InputError("the delay in [monitor] counts back from the last day that the data cover. Give --as-of.")
        if clock.has_dates and ends.max() > _today():
            raise InputError(
                f"case {current.names[ends.argmax()]} is observed until {date_of(ends.max())}, which is in the future, "
                "so the ends of observation do not show which windows have passed. Give --as-of."
            )
        return cls(None, int(ends.max()), current.followed_to)

    def warn_if_past_the_data(self, current: Current, new: PerEvent) -> None:
        """All who are still followed would be taken to have left, and the next data would give them more days."""
        case, ends = current.trials.cohort.events.case[new], current.followed_to + current.origin
        is_cut_short = (ends[case] == ends.max()) & (current.trials.closing[new] > current.followed_to[case])
        if is_cut_short.any():
            warn(
                f"Nobody is observed after {written_day(int(ends.max()), current.clock)}, which is before the as-of "
                f"day. The cases of {is_cut_short.sum():,} new events are taken to have left then, before their "
                "windows ended. If the data simply stop there, that day is the as-of day."
            )


def _day(as_of: AsOf, clock: Clock) -> int:
    text = str(int(as_of) if is_number(as_of) and as_of == int(as_of) else as_of).strip()
    if not clock.has_dates:
        if not re.fullmatch(r"-?\d{1,9}", text) or abs(int(text)) > limits.DAY_NUMBER:
            raise InputError(f"the study's times are day numbers, so the as-of day must be one, not {quoted(as_of)}.")
        return int(text)
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([T ].*)?", text):
        raise InputError(f"the study has dates, so the as-of day must be one, as in 2021-03-04, not {quoted(as_of)}.")
    if (day := day_of(text, "the as-of day")) > _today():
        raise InputError(f"the as-of day {date_of(day)} is in the future. Give the last day that the data cover.")
    return day


def _today() -> int:
    return day_of(datetime.date.today(), "today")
