"""An exposure's windows, placed at each of its eras as though there were no other window."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.periods import FOREVER, Spans, changes
from sccsjax.design.exposure import Exposure, Overlap
from sccsjax.design.window_settings import Window

PerEra = Int[np.ndarray, " eras"]
PerWindowAndEra = Int[np.ndarray, "windows eras"]


class Schedule(NamedTuple):
    """What decides the days of an exposure's terms. A spline's window is here a run of short ones."""

    windows: Sequence[Window]
    """With the washouts."""
    overlap: Overlap
    doses: int
    """How many doses have terms of their own: 1 unless `by_dose`."""
    is_quantity: bool = False
    """Whether an era's level stands for an amount, and not for a kind of drug."""
    steps: range = range(0)
    """Which windows are a spline's steps."""

    @classmethod
    def of(cls, exposure: Exposure) -> "Schedule":
        """Enough to find its days, but not its terms."""
        return cls(exposure.term_windows, exposure.rule, 1, bool(exposure.value))

    @property
    def adding(self) -> Bool[np.ndarray, " windows"]:
        """For each window, whether it counts twice on a day on which two eras give it."""
        is_step = np.isin(np.arange(len(self.windows)), self.steps)
        return (is_step | self.is_quantity) & (self.overlap == "multiply")

    @property
    def levels_are_drugs(self) -> bool:
        """Whether each `by` level has courses of its own."""
        return self.overlap in ("multiply", "ohdsi") and not self.is_quantity

    def places(self, *, follows_end: bool) -> list[int]:
        return [k for k, window in enumerate(self.windows) if window.follows_end == follows_end]

    def spans(self, eras: Eras, places: Sequence[int], start: PerWindowAndEra, stop: PerWindowAndEra) -> Spans:
        """Of the windows at these places. Levels go by `by` level, then dose, then window."""
        group = eras.dose if self.doses > 1 else np.zeros_like(eras.dose)
        if eras.level is not None:
            group = group + eras.level * self.doses
        level = group * len(self.windows) + np.array(places, np.int64)[:, None]
        return Spans(np.broadcast_to(eras.case, start.shape), start, stop, level)


def bounds(window: Window, clock: Clock) -> tuple[int, int]:
    """A window's first tick and the tick after its last, each counted from its own origin."""
    first, last = window.first.days, window.last.days
    stop = FOREVER if last == math.inf else clock.tick(last, "a window") + 1
    return clock.tick(first, "a window") + clock.opening, stop


def lags(windows: Sequence[Window], clock: Clock) -> Int[np.ndarray, "windows 2"]:
    """The `bounds` of the windows that count from an era's start, in an era that never ends."""
    edges = [(window.last.from_end, *bounds(window, clock)) for window in windows if not window.follows_end]
    return np.array([(start, FOREVER if is_open else stop) for is_open, start, stop in edges], np.int64).reshape(-1, 2)


def is_last(case: PerEra) -> Bool[np.ndarray, " eras"]:
    return np.roll(changes(case), -1)


def has_window(window: Window, dose: PerEra, last: Bool[np.ndarray, " eras"]) -> Bool[np.ndarray, " eras"]:
    """`last` marks the eras that stand for their case's last dose."""
    if not window.doses:
        return np.ones(len(dose), bool)
    numbers = [number for number in window.doses if number != "last"]
    return np.isin(dose + 1, numbers) | (last & ("last" in window.doses))


def window_edges(
    windows: Sequence[Window],
    eras: Eras,
    clock: Clock,
    end: PerEra | None = None,
    last: Bool[np.ndarray, " eras"] | None = None,
) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    """The starts and stops of windows. Both are far ahead for an era that does not have the window.

    Edges count from an era's start or from `end`, by default its last day. `last` is as in `has_window`.
    """
    first_lag, stop_lag = np.array([bounds(window, clock) for window in windows], np.int64).reshape(-1, 2).T
    start, stop = eras.start + first_lag[:, None], eras.start + stop_lag[:, None]
    end = eras.last if end is None else end
    for k, window in enumerate(windows):
        if window.first.from_end:
            start[k] = end + first_lag[k]
        if window.last.from_end:
            stop[k] = end + stop_lag[k]
        if window.doses:
            without = ~has_window(window, eras.dose, is_last(eras.case) if last is None else last)
            start[k, without] = stop[k, without] = FOREVER
    return start, stop


def treated_until(windows: Sequence[Window], eras: Eras, clock: Clock) -> PerEra:
    """Each era's last day, or as much later as a window such as [0, "end+7"] runs on."""
    assert eras.last is not None
    until = eras.last
    for window in windows:
        if window.last.from_end and not window.follows_end and window.last.days > 0:
            further = clock.tick(window.last.days, "a window") * has_window(window, eras.dose, is_last(eras.case))
            until = np.maximum(until, eras.last + further)
    return until
