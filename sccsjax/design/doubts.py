"""Warnings for where a rule about doses and eras is followed, but is probably not what the user meant."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from jaxtyping import Int

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, Periods, axis_position, changes, intersect
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import PerEra, PerWindowAndEra, Schedule, lags, window_edges
from sccsjax.design.windows import control_edges, lone_edges
from sccsjax.errors import warn

_SAMPLE = 1_000

EraPositions = Int[np.ndarray, " doubtful"]
Finder = Callable[[Cohort, Eras], EraPositions]
"""Gives the positions of the eras that are in doubt."""


def warn_of_doubts(exposures: Sequence[Exposure], cohort: AnyCohort, levels: Sequence[Sequence[str]]) -> None:
    """`levels` has the names of each exposure's levels, or its quantities."""
    for place, exposure in enumerate(exposures):
        count = partial(_count, cohort, place)
        name = repr(exposure.name)
        columns = list(dict.fromkeys(exposure.columns.levels))
        if not any(cohort.per_part(partial(_has_exposed_case, exposure, place))):
            warn(
                f"No case is exposed to {name} during observation. Check that its table has rows, and that its times "
                "count from the same day as the others."
            )
        takes_risk_days = exposure.overlap == "latest" and any(window.starts_early for window in exposure.term_windows)
        if takes_risk_days and (doses := count(partial(_losing_days_before_next, exposure))):
            warn(
                f"A pre-exposure window of {name} takes days from the windows of {doses:,.0f} earlier doses. "
                'To keep those as risk days, set overlap = "risk_first".'
            )
        if exposure.control and (doses := count(partial(_with_control_before_earlier_dose, exposure))):
            warn(
                f"The control windows of {doses:,.0f} later doses of {name} fall before an earlier dose. Events are "
                "often rare just before a dose, which inflates the ratio. Give the window to the first dose alone, as "
                "in { days = [-89, -30], dose = 1 }."
            )
        for dose in _doses_of_nobody(exposure, cohort, place):
            warn(f"No case has dose {dose} of {name}, so its windows have no days.")
        if columns and exposure.rule not in ("multiply", "ohdsi"):
            if doses := count(_with_another_level):
                warn(
                    f"{doses:,.0f} doses of {name} are repeated with another value of {columns[0]!r}, and only the one "
                    "that sorts last has the days. If that column describes events, fit each kind on its own with "
                    'fit_each(by=...) or [each]. If the doses were given together, set overlap = "multiply".'
                )
            if exposure.value and exposure.end and (eras := count(_overlapping)):
                warn(
                    f"{eras:,.0f} eras of {name} begin during another, and on those days only the later quantity "
                    'counts. To add the quantities, set overlap = "multiply".'
                )
        if _is_a_reading(exposure, levels[place]) and (cases := count(partial(_after_observation_starts, exposure))):
            warn(
                f"{cases:,.0f} cases are observed before their first {columns[0]!r}, which then counts as 0, far from "
                "any value that it has. Date each case's first value at the start of its observation."
            )
        if exposure.by and len(columns) > 1 and _share_no_level(exposure, cohort, place):
            warn(
                f"The {len(columns)} `by` columns of {name} share no level: {', '.join(map(repr, columns))}. "
                "A list has one column for each dose, such as its brand. To cross them, join them in one column."
            )


def _count(cohort: AnyCohort, place: int, find: Finder) -> float:
    """The eras in doubt, each as often as its case's weight says."""

    def in_part(part: Cohort) -> float:
        eras = part.eras[place]
        return part.cases.weight[eras.case[find(part, eras)]].sum()

    return sum(cohort.per_part(in_part))


def _has_exposed_case(exposure: Exposure, place: int, cohort: Cohort) -> bool:
    """The first few cases nearly always settle it."""
    samples = (cohort.shard(range(min(len(cohort), _SAMPLE))), cohort)
    return any(len(_reaching_observation(exposure, cases, cases.eras[place])) for cases in samples)


def _reaching_observation(exposure: Exposure, cohort: Cohort, eras: Eras) -> EraPositions:
    """The eras whose windows, from the first to the last, overlap the case's first to last day of observation."""
    start, stop = lone_edges(exposure, exposure.term_windows, eras, cohort.clock)
    start, stop = start.min(0), np.where(start < FOREVER, stop, -FOREVER).max(0)
    is_first = changes(cohort.spells.case)
    observed_from, observed_until = cohort.spells.start[is_first], cohort.spells.stop[np.roll(is_first, -1)]
    return np.flatnonzero((start < observed_until[eras.case]) & (stop > observed_from[eras.case]))


def _losing_days_before_next(exposure: Exposure, cohort: Cohort, eras: Eras) -> EraPositions:
    """The eras with an observed risk or washout day that the next era has before its own risk windows begin."""
    clock, windows = cohort.clock, exposure.term_windows
    risk = [window for window in windows if not window.starts_early]
    is_near = eras.case[1:] == eras.case[:-1]
    if all(window.is_fixed for window in risk):
        is_near &= np.diff(eras.start) < lags(risk, clock).max(initial=0) - _first_tick(exposure, clock)
    if not len(near := np.flatnonzero(is_near)):
        return near
    start, stop = lone_edges(exposure, risk, eras, clock)
    takeover = window_edges([window for window in windows if window.starts_early], eras, clock)[0].min(0)
    start = np.maximum(start[:, near], takeover[near + 1])
    stop = np.minimum(stop[:, near], eras.start[near + 1] + clock.opening)
    return near[_observed(cohort, eras.case[near], start, stop)]


def _with_control_before_earlier_dose(exposure: Exposure, cohort: Cohort, eras: Eras) -> EraPositions:
    later = np.flatnonzero(~changes(eras.case))
    start, stop = control_edges(Schedule.of(exposure), exposure.control_windows, eras, cohort.clock)
    stop = np.minimum(stop[:, later], eras.start[later - 1] + cohort.clock.opening)
    is_apart = eras.start[later] > eras.start[later - 1]
    return later[_observed(cohort, eras.case[later], start[:, later], np.where(is_apart, stop, -FOREVER))]


def _observed(cohort: Cohort, case: PerEra, start: PerWindowAndEra, stop: PerWindowAndEra) -> EraPositions:
    """The eras that have an observed day in one of these periods."""
    window, era = np.nonzero(start < stop)
    if not len(era):
        return era
    return np.unique(era[intersect(Periods(case[era], start[window, era], stop[window, era]), cohort.spells)[0]])


def _doses_of_nobody(exposure: Exposure, cohort: AnyCohort, place: int) -> list[int]:
    windows = (*exposure.term_windows, *exposure.control_windows)
    if not (chosen := {dose for window in windows for dose in window.doses if dose != "last"}):
        return []
    given = np.concatenate(cohort.per_part(lambda part: np.unique(part.eras[place].dose)))
    return sorted(chosen.difference((given + 1).tolist()))


def _first_tick(exposure: Exposure, clock: Clock) -> int:
    return int(lags(exposure.term_windows, clock).min(initial=FOREVER))


def _with_another_level(cohort: Cohort, eras: Eras) -> EraPositions:
    return np.flatnonzero(~changes(eras.case, eras.start, eras.start if eras.last is None else eras.last))


def _overlapping(cohort: Cohort, eras: Eras) -> EraPositions:
    """Readings that all last to one day, such as the end of observation, are meant to replace each other."""
    assert eras.last is not None
    reach = np.maximum.accumulate(axis_position(eras.case, eras.last))[:-1]
    begins_inside = axis_position(eras.case, eras.start + cohort.clock.opening)[1:] <= reach
    observed_until = cohort.spells.last_days()
    is_open = (eras.last >= observed_until[eras.case]) & (eras.last == np.roll(eras.last, 1))
    return 1 + np.flatnonzero(begins_inside & ~is_open[1:])


def _is_a_reading(exposure: Exposure, levels: Sequence[str]) -> bool:
    """A quantity that holds until the next, and that is never near 0, such as a weight or a temperature."""
    if not exposure.value or exposure.end or len(levels) < 4 or exposure.term_windows[-1].is_fixed:
        return False
    values = np.array(levels, float)
    return bool(abs(values.mean()) > 3 * values.std())


def _after_observation_starts(exposure: Exposure, cohort: Cohort, eras: Eras) -> EraPositions:
    observed_from = cohort.spells.start[changes(cohort.spells.case)]
    is_late = eras.start + _first_tick(exposure, cohort.clock) > observed_from[eras.case]
    return np.flatnonzero(changes(eras.case) & is_late)


def _share_no_level(exposure: Exposure, cohort: AnyCohort, place: int) -> bool:
    def pairs(part: Cohort) -> np.ndarray:
        eras = part.eras[place]
        assert eras.level is not None
        return np.unique(eras.level * len(columns) + eras.dose)

    columns = exposure.columns.levels
    levels: dict[str, set[int]] = {}
    for pair in np.concatenate(cohort.per_part(pairs)).tolist():
        level, dose = divmod(pair, len(columns))
        levels.setdefault(columns[dose], set()).add(level)
    return len(levels) > 1 and all(one.isdisjoint(other) for one, other in itertools.combinations(levels.values(), 2))
