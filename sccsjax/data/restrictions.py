"""What a protocol says of the events and the time that count, checked as far as it can be without the data."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sccsjax.data.clock import Clock, day_of
from sccsjax.data.periods import Periods, union
from sccsjax.errors import InputError, gather
from sccsjax.settings import check_names, check_switches, is_number, listed, quoted, whole_number

Moment = float | datetime.date | str
PeriodSetting = Sequence[Moment] | Sequence[Sequence[Moment]]
"""One range, or several."""

_WHOLE_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")


class Exclusion(NamedTuple):
    """How the table of periods to leave out is read."""

    start: str
    end: str
    keep_admissions: bool
    cohort: int | None = None
    """In an OMOP database, the cohort that takes the table's place."""


@dataclass(frozen=True)
class Restrictions:
    period: tuple[tuple[Moment, Moment], ...] = ()
    ages: tuple[int, int] | None = None
    run_in: float = 0
    episode_gap: float = 0
    exclusion: Exclusion | None = None

    @classmethod
    def checked(
        cls, period: object, ages: object, run_in: object, episode_gap: object, exclusion: Exclusion, has_table: bool
    ) -> "Restrictions":
        return cls(
            *gather(
                lambda: checked_ranges(period),
                lambda: _ages(ages),
                lambda: _duration(run_in, "run_in"),
                lambda: _duration(episode_gap, "episode_gap"),
                lambda: _exclusion(exclusion, has_table),
            )
        )

    @property
    def cut_observation(self) -> bool:
        return bool(self.period or self.ages or self.run_in or self.exclusion)

    def check_against(self, clock: Clock, *, has_births: bool) -> None:
        """Refuses the settings that do not suit a study's kind of times."""

        def refuse(applies: object, fault: str) -> None:
            if applies:
                raise InputError(fault)

        keeps_admissions = self.exclusion and self.exclusion.keep_admissions
        gather(
            lambda: self.calendar_ranges(clock),
            lambda: clock.tick(self.run_in, "run_in"),
            lambda: clock.tick(self.episode_gap, "episode_gap"),
            lambda: refuse(
                self.ages and clock.fractional,
                "ages are in years, but fractional times may be in any unit. Use whole days, or leave `ages` out.",
            ),
            lambda: refuse(
                self.ages and clock.dates and not has_births,
                "the times are dates, so `ages` needs a `birth` column. Name one.",
            ),
            lambda: refuse(
                keeps_admissions and clock.fractional,
                "keep_admissions keeps a whole day, but this study's times are fractional. Leave it out.",
            ),
        )

    def calendar_ranges(self, clock: Clock) -> Periods:
        """The study period in ticks of calendar time, as the sorted periods of one case."""
        ticks = np.array([[_tick(edge, clock) for edge in pair] for pair in self.period], np.int64).reshape(-1, 2)
        ranges = Periods(np.zeros(len(ticks), np.int64), ticks[:, 0] + clock.opening, ticks[:, 1] + 1)
        if len(backwards := np.flatnonzero(ranges.stop <= ranges.start)):
            first, last = self.period[backwards[0]]
            raise InputError(f"period has the range {first} to {last}, which holds no time. Write [first, last].")
        merged = union(ranges)
        if (merged.stop - merged.start).sum() < (ranges.stop - ranges.start).sum():
            raise InputError("the ranges of period overlap. Correct them, or merge them into one.")
        return merged


def _tick(edge: Moment, clock: Clock) -> int:
    if clock.has_dates == is_number(edge):
        expected = "dates, such as 2021-03-04" if clock.has_dates else "numbers"
        raise InputError(f"period has {quoted(edge)}, but this study's calendar time is in {expected}.")
    return clock.tick(edge, "period") if is_number(edge) else day_of(edge, "period")


def checked_ranges(period: object) -> tuple[tuple[Moment, Moment], ...]:
    if period is None:
        return ()
    pairs = [listed(pair) for pair in listed(period)]
    if all(len(pair) == 1 for pair in pairs):
        pairs = [listed(period)]
    # A year or a month alone would be read as its first day, which is wrong for the end of a range.
    if not all(
        len(pair) == 2 and all(is_number(edge) or _WHOLE_DATE.fullmatch(str(edge)) for edge in pair) for pair in pairs
    ):
        raise InputError(
            f"period must be [first, last], or a list of such ranges, not {quoted(period)}. Write each end as a whole "
            "date, such as 2021-03-04, or as a day number."
        )
    return tuple((first, last) for first, last in pairs)


def _ages(ages: object) -> tuple[int, int] | None:
    if ages is None:
        return None
    if len(listed(ages)) != 2:
        raise InputError(f"ages must be [youngest, oldest] in whole years, such as [18, 64], not {quoted(ages)}.")
    youngest, oldest = (whole_number(age, 0, "each of ages") for age in listed(ages))
    if oldest < youngest:
        raise InputError(f"ages must be [youngest, oldest], but {oldest} is below {youngest}.")
    return youngest, oldest


def _duration(value: object, setting: str) -> float:
    if value is None:
        return 0
    if not is_number(value) or value < 0:
        raise InputError(f"{setting} must be a number of days, 0 or more, not {quoted(value)}.")
    return float(value)


def _exclusion(exclusion: Exclusion, has_table: bool) -> Exclusion | None:
    check_names({"exclude_start": exclusion.start, "exclude_end": exclusion.end}, {})
    check_switches(keep_admissions=exclusion.keep_admissions)
    if not has_table and exclusion != Exclusion("start", "end", False):
        raise InputError("exclude_start, exclude_end and keep_admissions describe the table `exclude`. Give that too.")
    return exclusion if has_table else None
