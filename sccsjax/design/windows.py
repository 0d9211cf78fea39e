"""From an exposure's eras to the periods in which each of its terms applies."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.periods import (
    FOREVER,
    Periods,
    Spans,
    axis_position,
    changes,
    concatenate,
    intersect,
    ranges,
    take,
    union,
)
from sccsjax.design.exposure import Exposure, Overlap, Window

PerEra = Int[np.ndarray, " eras"]
PerWindowAndEra = Int[np.ndarray, "windows eras"]


class Schedule(NamedTuple):
    """What decides the days of an exposure's terms. A spline's window is here a run of short ones."""

    windows: Sequence[Window]
    washout: Sequence[Window]
    overlap: Overlap
    doses: int
    """How many doses have terms of their own: 1 unless `by_dose`."""
    is_quantity: bool = False
    """Whether an era's level stands for an amount, and not for a kind of drug."""
    steps: range = range(0)
    """Which windows are a spline's steps."""

    @property
    def adding(self) -> Bool[np.ndarray, " windows_and_washouts"]:
        """For each window and washout, whether it counts twice on a day on which two eras give it."""
        is_step = np.isin(np.arange(len(self.windows) + len(self.washout)), self.steps)
        return (is_step | self.is_quantity) & (self.overlap == "multiply")

    @property
    def starts_early(self) -> Bool[np.ndarray, " windows"]:
        """For each window, whether it is a pre-exposure window."""
        return np.array([first < 0 for first, _ in self.windows])


SpanRule = Callable[[Schedule, Eras, Clock], Spans]
"""From a schedule and its eras to the spans of its terms."""


def bounds(window: Window, clock: Clock) -> tuple[int, int]:
    """A window's first tick and the tick after its last, counted from the exposure."""
    first, last = window
    start = clock.tick(first, "a window") + clock.opening
    stop = FOREVER if last == "end" else clock.tick(last, "a window") + 1
    return start, stop


def window_edges(origin: PerEra, windows: Sequence[Window], clock: Clock) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    """The starts and stops of windows that are counted from `origin`."""
    start, stop = np.array([bounds(window, clock) for window in windows], np.int64).reshape(-1, 2).T
    return origin + start[:, None], origin + stop[:, None]


def next_of_case(case: PerEra, day: PerEra) -> PerEra:
    """For each era, the earliest `day` of the same case's later eras; far ahead if there is none."""
    following = np.full(len(case), FOREVER)
    following[:-1] = np.where(case[1:] == case[:-1], day[1:], FOREVER)
    if (following < day).any():
        # A running minimum from the end. Adding each case's origin keeps it from passing to the case before.
        origin = axis_position(case, np.zeros_like(case))
        return np.minimum.accumulate((origin + following)[::-1])[::-1] - origin
    return following


def era_windows(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """Each era's windows as though there were no other era, in arrays of shape (windows, eras)."""
    start, stop = window_edges(eras.start, schedule.windows, clock)
    if eras.last is not None:
        np.minimum(stop, eras.last + 1, out=stop)
    level = _first_levels(schedule, eras) + np.arange(len(start))[:, None]
    return Spans(np.broadcast_to(eras.case, start.shape), start, stop, level)


def flattened(spans: Spans) -> Spans:
    """Without the empty periods, in flat arrays."""
    return take(_raveled(spans), (spans.start < spans.stop).ravel())


def exposure_spans(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """Where each term applies once the overlap rule has been applied. The level is the term's place."""
    windows = era_windows(schedule, eras, clock)
    washout = [washout_spans(schedule, eras, clock)] if schedule.washout else []
    if schedule.overlap == "multiply":
        return _all_applying(concatenate([flattened(windows), *washout]), schedule.adding)
    yields = schedule.starts_early & (schedule.overlap == "risk_first")
    governed = concatenate([_while_governing(take(windows, ~yields), eras), *washout])
    if not yields.any():
        return governed
    # A pre-exposure window gets the days that no risk window, and no window of an earlier dose, has taken.
    dose_order = np.tile(1 + np.arange(len(eras.case)), yields.sum())
    precedence = np.r_[np.zeros(len(governed.case), int), dose_order]
    return _by_precedence(concatenate([governed, _raveled(take(windows, yields))]), precedence)


def ended_by_next_dose(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """A dose ends earlier windows on the day that it is given, even if its own start later."""
    spans = era_windows(schedule, eras, clock)
    next_dose = next_of_case(eras.case, eras.start + clock.opening)
    return flattened(spans._replace(stop=np.minimum(spans.stop, next_dose)))


Handover = Literal["dose", "window"]
"""When a point exposure's dose takes over from the one before: on the day given, or with its first window."""
HANDOVERS: dict[str, SpanRule] = {"dose": ended_by_next_dose, "window": exposure_spans}


def washout_spans(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """Washout follows a course of treatment, a run of eras that overlap or touch, until the next takes over."""
    drug = eras.case
    if schedule.overlap == "multiply" and eras.level is not None and not schedule.is_quantity:
        eras = take(eras, np.lexsort((eras.level, eras.case)))
        assert eras.level is not None
        drug = np.cumsum(changes(eras.case, eras.level))
    assert eras.last is not None
    era_stop = eras.last + 1

    stop_so_far = np.maximum.accumulate(axis_position(drug, era_stop))
    opens_course = np.ones(len(drug), bool)
    opens_course[1:] = axis_position(drug, eras.start + clock.opening)[1:] > stop_so_far[:-1]
    first_eras = np.flatnonzero(opens_course)
    course = np.cumsum(opens_course) - 1
    course_stop = np.maximum.reduceat(era_stop, first_eras)

    first_window = eras.start + _ticks_to_takeover(schedule, clock)
    first_window[first_window >= era_stop] = FOREVER  # the era is over before it
    takeover = np.minimum(np.minimum.reduceat(first_window, first_eras), course_stop)
    next_takeover = next_of_case(drug[first_eras], takeover)

    # The eras that end with their course give the washout its level: the latest of them or, if they multiply, all.
    closing = np.flatnonzero(era_stop == course_stop[course])
    if schedule.overlap != "multiply":
        closing = closing[np.roll(changes(course[closing]), -1)]
    start, stop = window_edges(eras.last[closing], schedule.washout, clock)
    stop = np.minimum(stop, next_takeover[course[closing]])
    level = _first_levels(schedule, eras)[closing] + len(schedule.windows) + np.arange(len(start))[:, None]
    return flattened(Spans(np.broadcast_to(eras.case[closing], start.shape), start, stop, level))


def control_periods(exposure: Exposure, eras: Eras, clock: Clock) -> Periods:
    start, stop = window_edges(eras.start, exposure.control, clock)
    return Periods(np.tile(eras.case, len(start)), start.ravel(), stop.ravel())


def _ticks_to_takeover(schedule: Schedule, clock: Clock) -> int:
    """The ticks from an era's start to the first on which it ends an earlier washout."""
    edges = [bounds(window, clock) for window in schedule.windows]
    if schedule.overlap == "latest":
        return min(start for start, _ in edges)
    return min((max(start, clock.opening) for start, stop in edges if stop > clock.opening), default=FOREVER)


def _first_levels(schedule: Schedule, eras: Eras) -> PerEra:
    """The level of each era's first window. Levels go by `by` level, then dose, then window, then washout."""
    group = eras.dose if schedule.doses > 1 else np.zeros_like(eras.dose)
    if eras.level is not None:
        group = group + eras.level * schedule.doses
    return group * (len(schedule.windows) + len(schedule.washout))


def _while_governing(windows: Spans, eras: Eras) -> Spans:
    """A day is governed by the latest era whose first window has begun, and which has not ended."""
    takeover = windows.start.min(0, initial=FOREVER)
    if eras.last is None or not ((np.diff(eras.last) < 0) & (np.diff(eras.case) == 0)).any():
        # No era outlasts a later one, so none resumes.
        return flattened(windows._replace(stop=np.minimum(windows.stop, next_of_case(eras.case, takeover))))
    era = np.arange(len(eras.case))
    reigns = _by_precedence(Spans(eras.case, takeover, eras.last + 1, era), -era)
    reigns_by_era = union(Periods(reigns.level, reigns.start, reigns.stop))
    flat = _raveled(windows)
    windows_by_era = Periods(np.resize(era, len(flat.case)), flat.start, flat.stop)
    source, (_, start, stop) = intersect(windows_by_era, reigns_by_era)
    return Spans(flat.case[source], start, stop, flat.level[source])


def _raveled(spans: Spans) -> Spans:
    return Spans(*(column.ravel() for column in spans))


def _all_applying(spans: Spans, adding: Bool[np.ndarray, " windows_and_washouts"]) -> Spans:
    """Quantities add up. Any other term applies once on a day, however many eras give it."""
    adds = adding[spans.level % len(adding)]
    once = take(spans, ~adds)
    levels = once.level.max(initial=0) + 1
    pairs, pair = np.unique(once.case * levels + once.level, return_inverse=True)
    pair, start, stop = union(Periods(pair, once.start, once.stop))
    return concatenate([Spans(pairs[pair] // levels, start, stop, pairs[pair] % levels), take(spans, adds)])


def _by_precedence(spans: Spans, precedence: Int[np.ndarray, " spans"]) -> Spans:
    """Each day goes to the period of lowest `precedence` that covers it."""
    spans = flattened(take(spans, np.argsort(precedence, kind="stable")))
    starts, stops = axis_position(spans.case, spans.start), axis_position(spans.case, spans.stop)
    edges = np.unique(np.r_[starts, stops])
    first = np.searchsorted(edges, starts)
    source, piece = ranges(first, np.searchsorted(edges, stops) - first)
    piece, winner = np.unique(piece, return_index=True)
    won = take(spans, source[winner])
    origin = axis_position(won.case, np.zeros_like(won.case))
    return won._replace(start=edges[piece] - origin, stop=edges[piece + 1] - origin)
