"""Events by time since exposure, counted in bars."""

import itertools

import numpy as np

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import analysed, exposure_named, exposures_of
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, Periods, axis_position, intersect, ranges
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import lags
from sccsjax.design.window_settings import Edge, Window
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.output.masking.records import hidden_events
from sccsjax.output.plots.events import EventsPlot
from sccsjax.settings import finite_numbers, positive, quoted

_BARS = 21


def events_plot(
    analysis: Analysis, exposure: str | None, days: tuple[float, float] | None = None, width: float | None = None
) -> EventsPlot:
    chosen = exposure_named(analysis, exposure)
    if analysis.mask is not None and _has_hidden_events(analysis, chosen):
        raise NotApplicableError(f"a count of {chosen.name!r} is masked, and this plot could give it away.")
    cohort = analysed(analysis)[0]
    eras, clock = cohort.eras[exposures_of(analysis).index(chosen)], cohort.clock
    if not len(eras.case):
        raise NotApplicableError(f"no case is exposed to {chosen.name!r}.")
    breaks = _breaks(chosen, days, cohort)
    edges = _edges(breaks, width, clock)
    counts = _counts(cohort, eras, edges)
    if analysis.mask is not None:
        edges, counts = _coarsened(edges, counts, breaks, analysis.mask)
    # When events stop doses, no event can come before one, so an even spread is nothing to compare with.
    compares = analysis.mask is None and analysis.model.method != "event_dependent_exposure"
    return EventsPlot(
        exposure=chosen.name,
        has_eras=chosen.has_eras,
        clock=clock,
        edges=edges,
        counts=counts,
        in_window=_in_window(chosen, edges[:-1], clock),
        even_counts=_even_counts(cohort, eras, edges) if compares else None,
        mask=analysis.mask,
    )


def _has_hidden_events(analysis: Analysis, exposure: Exposure) -> bool:
    table = analysis.table()
    return bool(hidden_events(table)[table.effect == exposure.name].any())


def _breaks(exposure: Exposure, days: tuple[float, float] | None, cohort: Cohort) -> np.ndarray:
    """The ends of the plot, and between them those of the windows and day 0, in ticks since exposure."""
    clock = cohort.clock
    windows = lags([*exposure.term_windows, *exposure.control_windows], clock)
    ends = np.r_[clock.opening, np.ravel(windows)]
    indefinite, ends = (ends == FOREVER).any(), ends[ends < FOREVER]
    if days is None:
        typical = int(np.median(cohort.spells.stop - cohort.spells.start))
        margin = max(2 * np.ptp(ends), typical // (2 if indefinite else 10), 1)
        margin = min(margin, max(typical // 2, np.ptp(ends) // 2, 1))
        first, stop = ends.min() - margin, ends.max() + margin
    else:
        pair = finite_numbers(days, "days")
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise InputError(f"days must be a first and a later last day, such as (-60, 120), not {quoted(days)}.")
        ((first, stop),) = lags([Window(Edge(False, pair[0]), Edge(False, pair[1]))], clock)
    return np.unique(np.clip(np.r_[first, ends, stop], first, stop))


def _edges(breaks: np.ndarray, width: float | None, clock: Clock) -> np.ndarray:
    """Each stretch between breaks in nearly equal bars."""
    ticks = max(np.ptp(breaks) / _BARS if width is None else positive(width, "width") * clock.ticks, 1)
    limits.check(np.ptp(breaks) / ticks, limits.PLOT_BARS, "bars", "Use a larger `width`, or fewer `days`.")
    stretches = [np.linspace(a, b, max(round((b - a) / ticks), 1) + 1) for a, b in itertools.pairwise(breaks)]
    return np.unique(np.rint(np.concatenate(stretches))).astype(np.int64)


def _counts(cohort: Cohort, eras: Eras, edges: np.ndarray) -> np.ndarray:
    events = axis_position(*cohort.events)
    first, stop = (np.searchsorted(events, axis_position(eras.case, eras.start + end)) for end in edges[[0, -1]])
    era, event = ranges(first, stop - first)
    bar = np.searchsorted(edges, cohort.events.day[event] - eras.start[era], "right") - 1
    return np.bincount(bar, cohort.cases.weight[eras.case[era]], len(edges) - 1)


def _even_counts(cohort: Cohort, eras: Eras, edges: np.ndarray) -> np.ndarray:
    """Expected if each case's events were uniform over its observation. It falls where few are still observed."""
    spells = cohort.spells
    rate = cohort.cases.weight * cohort.event_counts() / np.bincount(spells.case, spells.stop - spells.start)
    era, seen = intersect(Periods(eras.case, eras.start + edges[0], eras.start + edges[-1]), spells)
    start, length, weight = seen.start - eras.start[era], seen.stop - seen.start, rate[seen.case]
    return np.diff([weight @ np.clip(end - start, 0, length) for end in edges])


def _coarsened(edges: np.ndarray, counts: np.ndarray, breaks: np.ndarray, mask: int) -> tuple[np.ndarray, np.ndarray]:
    """Merges bars within each stretch. A stretch with less than the mask in all is NaN, even if it is empty.

    Rounding then keeps the events off the plot from following by subtraction from the table's. Bars grow to
    twice the mask where they can, so that rounding changes their height little.
    """
    cumulative, kept = np.r_[0, np.cumsum(counts)], [0]
    for stop in np.searchsorted(edges, breaks[1:]):
        for k in range(kept[-1] + 1, stop):
            if min(cumulative[k] - cumulative[kept[-1]], cumulative[stop] - cumulative[k]) >= 2 * mask:
                kept.append(k)
        kept.append(stop)
    merged = np.diff(cumulative[kept])
    return edges[kept], np.where(merged < mask, np.nan, np.rint(merged / mask) * mask)


def _in_window(exposure: Exposure, starts: np.ndarray, clock: Clock) -> np.ndarray:
    first, stop = lags(exposure.term_windows, clock).T
    return ((first <= starts[:, None]) & (starts[:, None] < stop)).any(1)
