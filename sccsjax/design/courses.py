"""Courses of treatment: runs of eras that overlap or touch. Washouts and edges like "end+1" count from their end."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.periods import axis_position, changes
from sccsjax.design.schedule import PerEra, Schedule, is_last, treated_until

PerCourse = Int[np.ndarray, " courses"]


class Runs(NamedTuple):
    """The eras in runs, by case, then drug, then time."""

    order: Int[np.ndarray, " eras"]
    """The eras, run by run."""
    first: PerCourse
    """Where each run begins in `order`."""
    drug: PerCourse
    """It numbers the pairs of a case and a drug."""
    of_era: PerEra

    @classmethod
    def of(cls, eras: Eras, reach: PerEra, clock: Clock, *, by_level: bool) -> "Runs":
        """An era continues a run if it begins by the day after the `reach` of one of its eras."""
        order, drug = np.arange(len(eras.case)), eras.case
        if by_level and eras.level is not None:
            order = np.lexsort((eras.level, eras.case))
            drug = np.cumsum(changes(eras.case[order], eras.level[order]))
        stop_so_far = np.maximum.accumulate(axis_position(drug, reach[order] + 1))
        opens = np.ones(len(drug), bool)
        opens[1:] = axis_position(drug, eras.start[order] + clock.opening)[1:] > stop_so_far[:-1]
        of_era = np.empty_like(order)
        of_era[order] = np.cumsum(opens) - 1
        return cls(order, np.flatnonzero(opens), drug[opens], of_era)

    def earliest(self, day: PerEra) -> PerCourse:
        return np.minimum.reduceat(day[self.order], self.first)

    def latest(self, day: PerEra) -> PerCourse:
        return np.maximum.reduceat(day[self.order], self.first)


class Courses(NamedTuple):
    runs: Runs
    until: PerEra
    """Each era's `treated_until`."""
    end: PerEra
    """The last day of each era's course, as the data have it."""
    closing: Bool[np.ndarray, " eras"]
    """The eras whose dose number, level or quantity goes to the windows that follow their course."""
    last: Bool[np.ndarray, " eras"]
    """The eras in the course of their case's last dose."""

    @classmethod
    def of(cls, schedule: Schedule, eras: Eras, clock: Clock) -> "Courses":
        assert eras.last is not None
        until = treated_until(schedule.windows, eras, clock)
        runs = Runs.of(eras, until, clock, by_level=schedule.levels_are_drugs)
        end = runs.latest(eras.last)[runs.of_era]
        closing = eras.last == end
        if schedule.overlap != "multiply":
            # Of the eras that end with their course, the one that governs.
            candidates = np.flatnonzero(closing)
            is_earliest = changes(runs.of_era[candidates])
            closing[candidates] = is_earliest if schedule.overlap == "earliest" else np.roll(is_earliest, -1)
        return cls(runs, until, end, closing, runs.latest(is_last(eras.case))[runs.of_era])
