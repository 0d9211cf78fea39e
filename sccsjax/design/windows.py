"""From an exposure's eras to the periods in which each of its terms applies."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.periods import FOREVER, Periods, Spans, axis_position, concatenate, intersect, ranges, take, union
from sccsjax.design.courses import Courses, Runs
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import PerEra, PerWindowAndEra, Schedule, treated_until, window_edges
from sccsjax.design.window_settings import Window

SpanRule = Callable[[Schedule, Eras, Clock], Spans]
"""From a schedule and its eras to the spans of its terms."""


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
    """The windows that count from each era's start, as though no other era had any. The shape is (windows, eras)."""
    places = schedule.places(follows_end=False)
    windows = [schedule.windows[k] for k in places]
    stops_short = any(window.last.from_end and window.last.days < 0 for window in windows)
    start, stop = window_edges(windows, eras, clock, Courses.of(schedule, eras, clock).end if stops_short else None)
    if eras.last is not None:
        np.minimum(stop, treated_until(windows, eras, clock) + 1, out=stop)
    return schedule.spans(eras, places, start, stop)


def flattened(spans: Spans) -> Spans:
    """Without the empty periods, in flat arrays."""
    return take(_raveled(spans), (spans.start < spans.stop).ravel())


def exposure_spans(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """Where each term applies once the overlap rule has been applied. The level is the term's place."""
    if schedule.overlap == "ohdsi":
        edges = until_next_era(schedule.windows, eras, clock)
        return _all_applying(flattened(schedule.spans(eras, range(len(schedule.windows)), *edges)), schedule.adding)
    windows = era_windows(schedule, eras, clock)
    after = [_after_courses(schedule, eras, windows, clock)] if schedule.places(follows_end=True) else []
    if schedule.overlap == "multiply":
        return _all_applying(concatenate([flattened(windows), *after]), schedule.adding)
    yields = np.array([schedule.windows[k].starts_early for k in schedule.places(follows_end=False)], bool)
    yields &= schedule.overlap != "latest"
    if schedule.overlap == "earliest":
        governed = first_claims(_by_era(take(windows, ~yields)))
    else:
        until = None if eras.last is None else treated_until(schedule.windows, eras, clock)
        governed = _while_governing(take(windows, ~yields), eras._replace(last=until))
    claims = [governed, *after]
    if yields.any():
        claims.append(_by_era(take(windows, yields)))
    elif not after or not _may_meet(schedule.windows, clock):
        return concatenate(claims)
    # A pre-exposure window gets the days that no risk window, and no window of an earlier dose, has taken.
    return first_claims(concatenate(claims))


def until_next_era(windows: Sequence[Window], eras: Eras, clock: Clock) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    """OHDSI's rule for joined eras: nothing cuts a window but the start of the same level's next era."""
    assert eras.last is not None
    runs = Runs.of(eras, eras.last, clock, by_level=True)
    next_start = next_of_case(runs.drug, runs.earliest(eras.start + clock.opening))[runs.of_era]
    start, stop = window_edges(windows, eras, clock)
    return start, np.minimum(stop, next_start)


def lone_edges(
    exposure: Exposure, windows: Sequence[Window], eras: Eras, clock: Clock
) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    """Of some of the exposure's windows, before the days that several eras claim are shared out."""
    if exposure.rule == "ohdsi":
        return until_next_era(windows, eras, clock)
    start, stop = window_edges(windows, eras, clock)
    if eras.last is not None:
        from_start = [not window.follows_end for window in windows]
        stop[from_start] = np.minimum(stop[from_start], treated_until(exposure.term_windows, eras, clock) + 1)
    return start, stop


def ended_by_next_dose(schedule: Schedule, eras: Eras, clock: Clock) -> Spans:
    """A dose ends earlier windows on the day that it is given, even if its own start later."""
    spans = era_windows(schedule, eras, clock)
    next_dose = next_of_case(eras.case, eras.start + clock.opening)
    return flattened(spans._replace(stop=np.minimum(spans.stop, next_dose)))


Handover = Literal["dose", "window"]
"""When a point exposure's dose takes over from the one before: on the day given, or with its first window."""
HANDOVERS: dict[str, SpanRule] = {"dose": ended_by_next_dose, "window": exposure_spans}


def control_periods(schedule: Schedule, control: Sequence[Window], eras: Eras, clock: Clock) -> Periods:
    """Their days may be in a risk window too, and are then risk days."""
    start, stop = control_edges(schedule, control, eras, clock)
    return Periods(np.tile(eras.case, len(start)), start.ravel(), stop.ravel())


def control_edges(
    schedule: Schedule, control: Sequence[Window], eras: Eras, clock: Clock
) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    if schedule.overlap == "ohdsi":
        return until_next_era(control, eras, clock)
    if not any(window.last.from_end for window in control):
        return window_edges(control, eras, clock)
    courses = Courses.of(schedule, eras, clock)
    start, stop = window_edges(control, eras, clock, courses.end)
    follows_end = [k for k, window in enumerate(control) if window.follows_end]
    start[follows_end], stop[follows_end] = _from_ends([control[k] for k in follows_end], eras, courses, clock)
    return start, stop


def _from_ends(
    windows: Sequence[Window], eras: Eras, courses: Courses, clock: Clock
) -> tuple[PerWindowAndEra, PerWindowAndEra]:
    """Windows that count from the end of a course belong to its closing eras, and begin no earlier than it does."""
    start, stop = window_edges(windows, eras, clock, courses.end, courses.last)
    course_start = courses.runs.earliest(eras.start)[courses.runs.of_era] + clock.opening
    return np.where(courses.closing, np.maximum(start, course_start), stop), stop


def _after_courses(schedule: Schedule, eras: Eras, windows: Spans, clock: Clock) -> Spans:
    """Washout, and any other window that counts from the end of a course, lasts until the next course takes over."""
    courses, places = Courses.of(schedule, eras, clock), schedule.places(follows_end=True)
    following = [schedule.windows[k] for k in places]
    runs, begins = courses.runs, eras.start + clock.opening
    first_day = windows.start if schedule.overlap == "latest" else np.maximum(windows.start, begins)
    takeover = np.where(first_day < windows.stop, first_day, FOREVER).min(0, initial=FOREVER)
    at_once = (windows.start == FOREVER).all(0) | any(_begins_in_era(window, clock) for window in following)
    takeover = np.where(at_once, np.minimum(takeover, begins), takeover)
    course_takeover = np.minimum(runs.earliest(takeover), runs.latest(courses.until) + 1)
    next_takeover = next_of_case(runs.drug, course_takeover)[runs.of_era]
    start, stop = _from_ends(following, eras, courses, clock)
    return flattened(schedule.spans(eras, places, start, np.minimum(stop, next_takeover)))


def _begins_in_era(window: Window, clock: Clock) -> bool:
    return window.follows_end and clock.tick(window.first.days, "a window") + clock.opening <= 0


def _may_meet(windows: Sequence[Window], clock: Clock) -> bool:
    """Whether one that counts from a course's end can reach one that counts from an era's start, which then wins."""
    runs_on = any(window.last.from_end and window.last.days > 0 for window in windows if not window.follows_end)
    return runs_on or any(_begins_in_era(window, clock) for window in windows)


def _by_era(windows: Spans) -> Spans:
    """From the shape (windows, eras) to flat arrays, with the earliest era's windows first."""
    return _raveled(Spans(*(column.T for column in windows)))


def _while_governing(windows: Spans, eras: Eras) -> Spans:
    """A day is governed by the latest era whose first window has begun, and which has not ended."""
    takeover = windows.start.min(0, initial=FOREVER)
    if eras.last is None or not ((np.diff(eras.last) < 0) & (np.diff(eras.case) == 0)).any():
        # No era outlasts a later one, so none resumes.
        return flattened(windows._replace(stop=np.minimum(windows.stop, next_of_case(eras.case, takeover))))
    era = np.arange(len(eras.case))
    reigns = first_claims(take(Spans(eras.case, takeover, eras.last + 1, era), slice(None, None, -1)))
    reigns_by_era = union(Periods(reigns.level, reigns.start, reigns.stop))
    flat = _raveled(windows)
    windows_by_era = Periods(np.resize(era, len(flat.case)), flat.start, flat.stop)
    source, (_, start, stop) = intersect(windows_by_era, reigns_by_era)
    return Spans(flat.case[source], start, stop, flat.level[source])


def _raveled(spans: Spans) -> Spans:
    return Spans(*(column.ravel() for column in spans))


def _all_applying(spans: Spans, adding: Bool[np.ndarray, " windows"]) -> Spans:
    """Quantities add up. Any other term applies once on a day, however many eras give it."""
    adds = adding[spans.level % len(adding)]
    once = take(spans, ~adds)
    levels = once.level.max(initial=0) + 1
    pairs, pair = np.unique(once.case * levels + once.level, return_inverse=True)
    pair, start, stop = union(Periods(pair, once.start, once.stop))
    return concatenate([Spans(pairs[pair] // levels, start, stop, pairs[pair] % levels), take(spans, adds)])


def first_claims(spans: Spans) -> Spans:
    """Each day goes to the first of the periods that cover it."""
    spans = flattened(spans)
    starts, stops = axis_position(spans.case, spans.start), axis_position(spans.case, spans.stop)
    edges = np.unique(np.r_[starts, stops])
    first = np.searchsorted(edges, starts)
    source, piece = ranges(first, np.searchsorted(edges, stops) - first)
    piece, winner = np.unique(piece, return_index=True)
    won = take(spans, source[winner])
    origin = axis_position(won.case, np.zeros_like(won.case))
    return won._replace(start=edges[piece] - origin, stop=edges[piece + 1] - origin)
