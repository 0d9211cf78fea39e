"""A cohort cut down to a protocol's restrictions, with a row of the attrition for each. Eras are never cut."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sccsjax.data.age_units import first_day
from sccsjax.data.attrition import EXCLUDED, OTHER_AGES, OTHER_DATES, RUN_IN, SAME_EPISODE
from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.exclusions import Excluded
from sccsjax.data.periods import FOREVER, Days, Periods, changes, covers, intersect, take
from sccsjax.data.restrictions import Restrictions
from sccsjax.errors import warn

Cut = Callable[[Cohort], Periods]
"""What is left of a cohort's spells."""


def in_episodes(cohort: Cohort, gap: float) -> Cohort:
    """Without the records that follow another by at most `gap`. No time leaves observation."""
    if not gap:
        return cohort
    is_new = opens_episode(cohort.events, cohort.clock.tick(gap, "episode_gap"))
    return replace(cohort, events=take(cohort.events, is_new)).noted(SAME_EPISODE)


def opens_episode(records: Days, gap: int) -> np.ndarray:
    is_new = changes(records.case)
    is_new[1:] |= np.diff(records.day) > gap
    return is_new


def restricted(cohort: Cohort, restrictions: Restrictions, excluded: Excluded | None, *, cases_only: bool) -> Cohort:
    """Those who are left without time go, and with `cases_only` so do those who are left without an event."""
    if not restrictions.cut_observation:
        return cohort
    first_event = np.full(cohort.cases.subject[-1] + 1, FOREVER)
    case, day = take(cohort.events, changes(cohort.events.case))
    first_event[cohort.cases.subject[case]] = day

    cohort = _with_ends(cohort, restrictions)
    for step, cut in _cuts(cohort, restrictions, excluded):
        spells = cut(cohort)
        cohort = replace(cohort, spells=spells, events=take(cohort.events, covers(spells, cohort.events)))
        kept = np.bincount(cohort.events.case if cases_only else spells.case, minlength=len(cohort)) > 0
        cohort = cohort.noted(step) if kept.all() else cohort.with_cases(kept, step)

    firsts = Days(np.arange(len(cohort)), first_event[cohort.cases.subject])
    missed = ~covers(cohort.spells, firsts) & (firsts.day < cohort.spells.last_days())
    return replace(cohort, cases=cohort.cases._replace(first_event_cut=missed))


def _cuts(cohort: Cohort, restrictions: Restrictions, excluded: Excluded | None) -> Iterator[tuple[str, Cut]]:
    """The run-in comes first, since it counts from the start of observation as that was given."""
    if restrictions.run_in:
        yield RUN_IN, partial(_after_run_in, cohort.clock.tick(restrictions.run_in, "run_in"))
    for step, scale, ranges in _ranges(cohort, restrictions):
        yield step, partial(_within, scale, ranges)
    if excluded is not None:
        assert restrictions.exclusion is not None
        yield EXCLUDED, partial(_outside, excluded, restrictions.exclusion.keep_admissions)


def _ranges(cohort: Cohort, restrictions: Restrictions) -> Iterator[tuple[str, str, Periods]]:
    """Each limit on a time scale: its step, its scale, and what it allows there as the periods of one case."""
    if restrictions.period:
        yield OTHER_DATES, "calendar", restrictions.calendar_ranges(cohort.clock)
    if restrictions.ages:
        youngest, oldest = restrictions.ages
        start, stop = first_day([[youngest], [oldest + 1]], "years")
        yield OTHER_AGES, "age", Periods(np.zeros(1, np.int64), start, stop)


def _with_ends(cohort: Cohort, restrictions: Restrictions) -> Cohort:
    """Follow-up that outlasts the study period or the ages ends with them, as planned, and so is not censored.

    A gap moves no end: who dies between two ranges, or in hospital, is still known to have died then.
    """
    cases, last = cohort.cases, cohort.spells.last_days()
    end = last
    for _, scale, ranges in _ranges(cohort, restrictions):
        offset = cohort.offset(scale)
        end = np.minimum(end, ranges.stop[-1] - 1 - (0 if offset is None else offset))
    censored = None if cases.censored is None else cases.censored * (end == last)
    return replace(cohort, cases=cases._replace(censored=censored, end=end))


def _after_run_in(ticks: int, cohort: Cohort) -> Periods:
    case, start, stop = cohort.spells
    start = np.maximum(start, start[changes(case)][case] + ticks)
    return take(Periods(case, start, stop), start < stop)


def _within(scale: str, ranges: Periods, cohort: Cohort) -> Periods:
    spells, offset = cohort.spells, cohort.offset(scale)
    start, stop = (shifted(time, spells.case, offset) for time in spells[1:])
    source, inside = intersect(Periods(np.zeros_like(start), start, stop), ranges)
    back = (spells.start - start)[source]
    return Periods(spells.case[source], inside.start + back, inside.stop + back)


def _outside(excluded: Excluded, keep_admissions: bool, cohort: Cohort) -> Periods:
    spells, events, subject = cohort.spells, cohort.events, cohort.cases.subject
    is_day = not cohort.clock.fractional
    if is_day and not keep_admissions and excluded.begin_on(Days(subject[events.case], events.day)).any():
        warn(
            "Some events fall on the first day of a period in `exclude`, and are left out with it. If these are "
            "admissions for the event, set keep_admissions = true."
        )
    source, left = intersect(spells._replace(case=subject[spells.case]), excluded.other_times())
    return left._replace(case=spells.case[source])
