"""Each event as one trial: the dose whose windows it is in, that dose's days, and when they have passed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import (
    FOREVER,
    Periods,
    Spans,
    axis_position,
    concatenate,
    covers,
    intersect,
    rows_of_cases,
    take,
    union,
)
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import PerEra, Schedule, window_edges
from sccsjax.design.windows import control_edges, exposure_spans, first_claims

PerEvent = Int[np.ndarray, " events"]
CONTROL, RISK = 0, 1
_NEITHER = -1


@dataclass(frozen=True)
class Trials:
    """An arm is the risk days or the control days of one dose. It is numbered 2 * era + RISK or + CONTROL."""

    cohort: Cohort
    exposure: Exposure

    @cached_property
    def days(self) -> Spans:
        """The observed days of every arm, which is their level. They are sorted and disjoint."""
        claimed = first_claims(_claims(self.exposure, self.cohort.eras[0], self.cohort.clock))
        claimed = take(claimed, claimed.level != _NEITHER)
        source, observed = intersect(claimed.periods, self.cohort.spells)
        return Spans(*observed, claimed.level[source])

    @cached_property
    def arm(self) -> PerEvent:
        """Negative for an event in no risk or control window."""
        days, events = self.days, self.cohort.events
        begun = np.searchsorted(axis_position(days.case, days.start), axis_position(*events), "right")
        return np.where(covers(days.periods, events), np.r_[_NEITHER, days.level][begun], _NEITHER)

    @property
    def era(self) -> PerEvent:
        """Likewise negative."""
        return self.arm // 2

    @property
    def closing(self) -> PerEvent:
        """The day after which nothing can change an event's trial. Far ahead for an event that has none."""
        exposure, eras = self.exposure, self.cohort.eras[0]
        windows = [window for window in exposure.term_windows if not window.ends_early] + exposure.control_windows
        start, stop = window_edges(windows, eras, self.cohort.clock)
        last = np.where(start < FOREVER, stop - 1, -FOREVER).max(0) + further_wait(exposure, eras.dose)
        return np.r_[last, FOREVER][self.era]

    @property
    def is_informative(self) -> Bool[np.ndarray, " events"]:
        """Whether an event could have been in the other window."""
        return (self.arm >= 0) & np.isin(self.arm ^ 1, self.days.level)

    def days_of(self, events: PerEvent, kind: int) -> Periods:
        """The RISK or CONTROL days of these events' doses. The `case` of a period is its event's place in `events`."""
        by_arm = union(Periods(self.days.level, self.days.start, self.days.stop))
        place, row = rows_of_cases(by_arm.case, 2 * self.era[events] + kind)
        return take(by_arm, row)._replace(case=place)


def further_wait(exposure: Exposure, dose: PerEra) -> PerEra:
    """How far back a later record can reach, with its pre-exposure window or by being joined. Doses count from 0."""
    wait = np.full(len(dose), int(exposure.join or 0))
    columns = len(exposure.columns.starts)
    last_dose = 1 if exposure.first_era_only else columns if columns > 1 and exposure.join is None else FOREVER
    for window in exposure.term_windows:
        if window.ends_early:
            may_follow = dose + 1 < min(last_dose, max(map(int, window.doses), default=FOREVER))
            wait = np.maximum(wait, may_follow * -int(window.first.days))
    return wait


def _claims(exposure: Exposure, eras: Eras, clock: Clock) -> Spans:
    """In the order in which they take days: pre-exposure, then risk, then control, each with the earliest dose first.

    The exposure's `overlap` rule has already settled what it can between the first two.
    """
    schedule = Schedule.of(exposure)._replace(doses=int(eras.dose.max(initial=0)) + 1)
    terms = exposure_spans(schedule, eras, clock)
    dose, window = np.divmod(terms.level, len(schedule.windows))
    era = np.searchsorted(axis_position(eras.case, eras.dose), axis_position(terms.case, dose))
    is_before = np.array([window.ends_early for window in schedule.windows])[window]
    terms = terms._replace(level=np.where(is_before, _NEITHER, 2 * era + RISK))

    start, stop = control_edges(schedule, exposure.control_windows, eras, clock)
    era = np.repeat(np.arange(len(eras.case)), len(start))
    control = Spans(eras.case[era], start.T.ravel(), stop.T.ravel(), 2 * era + CONTROL)
    return concatenate([take(terms, np.argsort(terms.level, kind="stable")), control])
