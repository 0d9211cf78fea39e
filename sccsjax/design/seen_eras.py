"""OHDSI's rule that a case has only the eras that reach its observation period, and what that costs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import Periods, Spans, concatenate, covers, in_only_one, intersect, rank, take, union
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import Schedule
from sccsjax.design.windows import control_periods, exposure_spans


def with_seen_eras(cohort: Cohort, place: int, exposure: Exposure, chosen: Callable[[Eras], Eras]) -> Cohort:
    """The attrition counts the observed days whose windows would be others with all eras. `chosen` joins eras."""
    eras, attrition = cohort.eras[place], cohort.attrition
    assert eras.last is not None and cohort.cases.eras_seen is not None
    first, last = cohort.cases.eras_seen[eras.case].T
    unseen = (eras.last < first) | (eras.start > last)
    if not unseen.any():
        return cohort
    is_concerned = np.isin(eras.case, eras.case[unseen])
    with_all, without = (chosen(_numbered(take(eras, rows))) for rows in (is_concerned, is_concerned & ~unseen))
    differing = _differing(_windows(exposure, with_all, cohort.clock), _windows(exposure, without, cohort.clock))
    _, changed = intersect(differing, cohort.spells)
    if len(changed.case):
        attrition = attrition.note(
            f"eras of {exposure.name!r} outside observation, which would change the windows of "
            f"{(changed.stop - changed.start).sum():,} days and {covers(changed, cohort.events).sum():,} events"
        )
    all_eras = (*cohort.eras[:place], _numbered(take(eras, ~unseen)), *cohort.eras[place + 1 :])
    return replace(cohort, eras=all_eras, attrition=attrition)


def _numbered(eras: Eras) -> Eras:
    return eras._replace(dose=rank(eras.case))


def _windows(exposure: Exposure, eras: Eras, clock: Clock) -> Spans:
    """The control windows are level 0, and those of the terms follow."""
    schedule = Schedule.of(exposure)
    spans = exposure_spans(schedule, eras, clock)
    control = control_periods(schedule, exposure.control_windows, eras, clock)
    return concatenate([Spans(*control, np.zeros_like(control.case)), spans._replace(level=spans.level + 1)])


def _differing(one: Spans, other: Spans) -> Periods:
    """The days on which some level applies in only one of them."""
    levels = 1 + max(spans.level.max(initial=0) for spans in (one, other))
    pairs = (union(Periods(spans.case * levels + spans.level, spans.start, spans.stop)) for spans in (one, other))
    pair, start, stop = in_only_one(*pairs)
    return union(Periods(pair // levels, start, stop))
