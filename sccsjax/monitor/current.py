"""This look's data: the cases under names that last, how far each is complete, and their events as records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int, Shaped

from sccsjax.api.study import Study
from sccsjax.data.clock import Clock, date_of, day_of
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.periods import Periods
from sccsjax.data.series import contents_of
from sccsjax.design.layers import Layer
from sccsjax.errors import InputError
from sccsjax.io.sources import Source
from sccsjax.models.case_series import read_whole
from sccsjax.monitor.trials import CONTROL, RISK, PerEvent, Trials
from sccsjax.monitor.watched import time_settings
from sccsjax.output.look_record import Day, EventKey, Ranges, Setting

PerCase = Int[np.ndarray, " cases"]


@dataclass(frozen=True)
class Current:
    trials: Trials
    layers: Sequence[Layer]
    names: Shaped[np.ndarray, " cases"]
    """Each case's identifier as text. In an OMOP database, whose cases are numbered afresh, it is the person's."""
    followed_to: PerCase
    """The last day of follow-up as the data have it. The study's `period` and `ages` do not shorten it."""
    is_weighted: bool

    @classmethod
    def read(cls, study: Study, data: Source | None) -> "Current":
        series = study.call(data).args[0]
        cohort, layers = read_whole(series, study.exposures, controls=True)
        subject = cohort.cases.subject
        if database := omop_cases_of(series):
            ids, ends = database.periods.person[subject], database.periods.last[subject]
        else:
            ids, ends = cohort.cases.id, contents_of(series).in_memory().subjects.spells.last_days()[subject]
        current = cls(Trials(cohort, study.exposures[0]), layers, ids.astype(str), ends, bool(time_settings(study)))
        if database and len(set(current.keys)) < len(current.keys):
            raise InputError(
                "some events are in two cases, and monitor would count them twice. Merge the observation periods, or "
                "the rows of the nesting cohort, that overlap."
            )
        return current

    @property
    def clock(self) -> Clock:
        return self.trials.cohort.clock

    @property
    def origin(self) -> PerCase:
        """What puts each case's times on the calendar: its birth if they are ages, and otherwise 0."""
        offset = self.trials.cohort.offset("calendar")
        return np.zeros_like(self.followed_to) if offset is None else offset

    @cached_property
    def keys(self) -> list[EventKey]:
        case, day = self.trials.cohort.events
        return list(zip(self.names[case].tolist(), written(day, self.clock.dates), strict=True))

    def settings(self, events: PerEvent) -> list[Setting]:
        cohort, clock, era = self.trials.cohort, self.clock, self.trials.era[events]
        doses = written(np.r_[cohort.eras[0].start, 0][era], clock.dates)
        births: Sequence[Day | None] = [None] * len(events)
        if self.is_weighted and cohort.cases.birth is not None:
            births = written(cohort.cases.birth[cohort.events.case[events]], clock.has_dates)
        risk, control = (_ranges(self.trials.days_of(events, kind), len(events), clock) for kind in (RISK, CONTROL))
        return [
            Setting(dose=doses[k] if era[k] >= 0 else None, risk_days=risk[k], control_days=control[k], birth=births[k])
            for k in range(len(events))
        ]


def written(days: np.ndarray, as_dates: bool) -> list[Day]:
    return (days.astype("M8[D]").astype(str) if as_dates else days).tolist()


def day_number(day: Day) -> int:
    return day_of(day, "the record") if isinstance(day, str) else day


def written_day(day: int, clock: Clock) -> Day:
    """A day of the calendar."""
    return date_of(day) if clock.has_dates else day


def _ranges(days: Periods, events: int, clock: Clock) -> list[Ranges]:
    pairs = list(zip(written(days.start, clock.dates), written(days.stop - 1, clock.dates), strict=True))
    edges = np.searchsorted(days.case, np.arange(events + 1))
    return [tuple(pairs[edges[k] : edges[k + 1]]) for k in range(events)]
