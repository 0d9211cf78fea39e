"""Events by time since exposure: the exposure-centred interval plot."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import analysed, edge, exposure_named, exposures_of, since
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, Periods, intersect, key, ranges
from sccsjax.design.exposure import Exposure
from sccsjax.design.windows import bounds
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.output import canvas
from sccsjax.output.canvas import HATCHED, INK, SKY, VERMILION
from sccsjax.output.masking.records import hidden_events
from sccsjax.settings import finite_numbers, positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 21


def events_since_exposure(
    analysis: Analysis,
    exposure: str | None = None,
    *,
    days: tuple[float, float] | None = None,
    width: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    chosen = exposure_named(analysis, exposure)
    if analysis.mask is not None and hidden_events(table := analysis.table())[table.effect == chosen.name].any():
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
    ax, x = canvas.axes(ax), edge(edges, clock)
    entries = _bars(ax, x, counts, _in_window(chosen, edges[:-1], clock), chosen, analysis.mask)
    # When events stop doses, no event can come before one, so an even spread is nothing to compare with.
    if analysis.mask is None and analysis.model.method != "event_dependent_exposure":
        even = _even_counts(cohort, eras, edges) / np.diff(x)
        entries["If evenly spread"] = ax.stairs(even, x, baseline=None, color=INK, linestyle="--", gid="even")
    ax.set_xlim(x[0], x[-1])
    note = (
        "" if analysis.mask is None else f"\nBars are merged, and their counts rounded to a multiple of {analysis.mask}"
    )
    canvas.name_axes(
        ax, since(chosen.name, clock) + note, f"Events per {'unit of time' if clock.fractional else 'day'}"
    )
    canvas.legend(ax, entries)
    return ax


def _breaks(exposure: Exposure, days: tuple[float, float] | None, cohort: Cohort) -> np.ndarray:
    """The ends of the plot, and between them those of the windows and day 0, in ticks since exposure."""
    clock = cohort.clock
    ends = np.r_[clock.opening, np.ravel([bounds(window, clock) for window in (*exposure.windows, *exposure.control)])]
    indefinite, ends = (ends == FOREVER).any(), ends[ends < FOREVER]
    if days is None:
        typical = int(np.median(cohort.spells.stop - cohort.spells.start))
        margin = max(2 * np.ptp(ends), typical // (2 if indefinite else 10), 1)
        margin = min(margin, max(typical // 2, np.ptp(ends) // 2, 1))
        first, stop = ends.min() - margin, ends.max() + margin
    else:
        pair = finite_numbers(days, "days")
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise InputError(f"days must be a first and a later last day, such as (-60, 120), not {days!r}.")
        first, stop = bounds((pair[0], pair[1]), clock)
    return np.unique(np.clip(np.r_[first, ends, stop], first, stop))


def _edges(breaks: np.ndarray, width: float | None, clock: Clock) -> np.ndarray:
    """Each stretch between breaks in nearly equal bars."""
    ticks = max(np.ptp(breaks) / _BARS if width is None else positive(width, "width") * clock.ticks, 1)
    limits.check(np.ptp(breaks) / ticks, limits.PLOT_BARS, "bars", "Use a larger `width`, or fewer `days`.")
    stretches = [np.linspace(a, b, max(round((b - a) / ticks), 1) + 1) for a, b in itertools.pairwise(breaks)]
    return np.unique(np.rint(np.concatenate(stretches))).astype(np.int64)


def _counts(cohort: Cohort, eras: Eras, edges: np.ndarray) -> np.ndarray:
    events = key(*cohort.events)
    first, stop = (np.searchsorted(events, key(eras.case, eras.start + end)) for end in edges[[0, -1]])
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
    before, kept = np.r_[0, np.cumsum(counts)], [0]
    for stop in np.searchsorted(edges, breaks[1:]):
        for k in range(kept[-1] + 1, stop):
            if min(before[k] - before[kept[-1]], before[stop] - before[k]) >= 2 * mask:
                kept.append(k)
        kept.append(stop)
    merged = np.diff(before[kept])
    return edges[kept], np.where(merged < mask, np.nan, np.rint(merged / mask) * mask)


def _in_window(exposure: Exposure, starts: np.ndarray, clock: Clock) -> np.ndarray:
    first, stop = np.transpose([bounds(window, clock) for window in exposure.windows])
    return ((first <= starts[:, None]) & (starts[:, None] < stop)).any(1)


def _bars(
    ax: "Axes", x: np.ndarray, counts: np.ndarray, inside: np.ndarray, exposure: Exposure, mask: int | None
) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    start, width, hidden = x[:-1], np.diff(x), np.isnan(counts)
    window = "In a window" if exposure.end is None else "In a window, if the era lasts"
    for name, colour, which in ((window, VERMILION, inside & ~hidden), ("Other times", SKY, ~inside & ~hidden)):
        if which.any():
            style: dict[str, Any] = {"align": "edge", "edgecolor": "white", "linewidth": 0.5, "gid": "events"}
            entries[name] = ax.bar(start[which], (counts / width)[which], width[which], color=colour, **style)
    if hidden.any():
        spans, place = list(zip(start[hidden], width[hidden], strict=True)), ax.get_xaxis_transform()
        entries[f"Under {mask} in all"] = ax.broken_barh(spans, (0, 1), transform=place, gid="hidden", **HATCHED)
    return entries
