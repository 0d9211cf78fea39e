"""Plots of single cases: their time lines, and the polygons of the diagonal dependence model."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import analysed, edge, exposures_of, series_of, window_names
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, intersect, take
from sccsjax.design.design import Design
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.models.case_series import read_whole
from sccsjax.output import canvas
from sccsjax.output.canvas import BLUE, GREEN, GREY, INK, LITERAL, ORANGE, PURPLE, SKY, VERMILION
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut
from sccsjax.settings import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOW_COLOURS = VERMILION, SKY, GREEN, ORANGE, BLUE, PURPLE
_HATCHES = "", "////", "....", "xxxx"
_CASES = 10
_DARKEST = 100
"""The colour scale stops at this ratio and its inverse, which an infinite term would exceed."""


def timelines(
    analysis: Analysis, cases: Hashable | Sequence[Hashable] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    _refuse_masked(analysis)
    cohort, layers = analysed(analysis)
    places = np.arange(min(len(cohort), _CASES)) if cases is None else _places(cohort, cases)
    limits.check(len(places), limits.PLOT_ROWS, "cases in one plot", "Choose fewer.")
    cohort = cohort.with_cases(np.isin(np.arange(len(cohort)), places), "cases not drawn")
    clock, row, exposures = cohort.clock, np.argsort(places), exposures_of(analysis)
    ax = canvas.axes(ax, 7, 1.4 + 0.3 * len(places))
    case, start, stop = cohort.spells
    observed = ax.hlines(row[case], _x(start, clock), _x(stop, clock), color=GREY, zorder=1, gid="observed")
    marks: dict[str, Any] = {"Observed": observed}
    windows: dict[str, Any] = {}
    for place, (exposure, layer, eras) in enumerate(zip(exposures, layers, cohort.eras, strict=True)):
        spans, names, lane = layer.spans(cohort), window_names(exposure, clock), 0.5 / len(exposures)
        y = row - 0.25 + lane * (place + 0.5)
        for k, name in enumerate(names):
            periods = intersect(take(spans, spans.level % len(names) == k).periods, cohort.spells)[1]
            if len(periods.case):
                windows[f"{exposure.name}: {name}"] = _windows(ax, periods, y, lane, clock, len(windows))
        if len(eras.case):
            x, top = _x(eras.start + 0.5, clock), y[eras.case] - lane / 2
            (marks["Exposure"],) = ax.plot(x, top, linestyle="", marker=7, color=INK, markersize=5, gid="doses")
    x = _x(cohort.events.day + 0.5, clock)
    (marks["Event"],) = ax.plot(x, row[cohort.events.case], "o", color=INK, markeredgecolor="white", gid="events")
    ax.set_yticks(row, list(map(str, cohort.cases.id)), **LITERAL)
    ax.set_ylim(len(places) - 0.4, -0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.02)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    canvas.name_axes(ax, _time_name(clock), "Case")
    if clock.dates:
        canvas.date_ticks(ax.xaxis)
    canvas.legend(ax, marks | windows)
    return ax


def polygons(analysis: Analysis, case: Hashable, *, ax: "Axes | None" = None) -> "Axes":
    _refuse_masked(analysis)
    if analysis.model.method != "diagonal_dependence" or analysis.call.settings.get("kernel", "step") != "step":
        raise NotApplicableError("only diagonal_dependence with the step kernel has polygons.")
    cohort, layers = read_whole(series_of(analysis), exposures_of(analysis))
    if len(places := _places(cohort, case)) > 1:
        raise InputError(f"polygons draws one case, not {len(places)}.")
    one, clock = cohort.shard(range(places[0], places[0] + 1)), cohort.clock
    if len(one.events.day) < 2:
        others = ", ".join(map(repr, cohort.cases.id[cohort.event_counts() > 1][:3].tolist()))
        raise NotApplicableError(f"case {case!r} has one event, so it has no pairs. Cases with more include {others}.")
    effects = [effect for effect in analysis.model.effects if effect.terms]
    cut, theta = Cut(Layout.flat(Design(layers, effects), cohort), one), analysis.solved.theta
    pattern = cut.segments.pattern[:-1]
    rate = np.where(pattern > 0, np.exp(cut.matrices.dense_pattern[pattern] @ theta[:-1]), np.nan)
    ax = canvas.axes(ax, 5.4, 4.6)
    delta = analysis.call.settings["delta"]
    band = _shade(ax, _x(cut.segments.time, clock), np.outer(rate, rate), np.exp(theta[-1]), delta)
    times = _x(one.events.day + 0.5, clock)
    pairs = times[np.array(np.triu_indices(len(times), 1))]
    (points,) = ax.plot(*pairs, "o", color="white", markeredgecolor=INK, zorder=4, gid="events")
    name = _time_name(clock)
    canvas.name_axes(ax, f"{name} of one event, s", f"{name} of another, t")
    if clock.dates:
        canvas.date_ticks(ax.xaxis)
        canvas.date_ticks(ax.yaxis)
    canvas.legend(ax, {f"Events of case {case}": points, f"Within δ = {delta:g}": band})
    return ax


def _refuse_masked(analysis: Analysis) -> None:
    if analysis.mask is not None:
        raise NotApplicableError("this plot shows the cases' own records, so a masked fit does not give it.")


def _places(cohort: Cohort, cases: Any) -> np.ndarray:
    if not (wanted := listed(cases)) or not all(isinstance(case, Hashable) for case in wanted):
        raise InputError(f"cases must be one or more identifiers, not {cases!r}.")
    places = pd.Index(cohort.cases.id).get_indexer(pd.Index(wanted, tupleize_cols=False))
    if (places < 0).any():
        examples = ", ".join(map(repr, cohort.cases.id[:3].tolist()))
        raise InputError(f"case {wanted[places.argmin()]!r} is not in the analysis. Its cases include {examples}.")
    return pd.unique(places)


def _x(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    return canvas.date_numbers(edge(ticks, clock)) if clock.dates else edge(ticks, clock)


def _time_name(clock: Clock) -> str:
    return "Date" if clock.dates else "Time" if clock.fractional else "Day"


def _windows(ax: "Axes", periods: Periods, y: np.ndarray, height: float, clock: Clock, k: int) -> Any:
    start, stop, (turn, colour) = _x(periods.start, clock), _x(periods.stop, clock), divmod(k, len(_WINDOW_COLOURS))
    style: dict[str, Any] = {"color": _WINDOW_COLOURS[colour], "hatch": _HATCHES[turn % len(_HATCHES)], "linewidth": 0}
    return ax.barh(y[periods.case], stop - start, height, start, zorder=2, gid="window", **style)


def _shade(ax: "Axes", edges: np.ndarray, rates: np.ndarray, dependence: float, delta: float) -> Any:
    """The rectangles, and over them the same times exp(theta), clipped to the band. Returns the band's outline."""
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Polygon

    values = np.array([rates, rates * dependence])
    least, most = np.nanmin(values), np.nanmax(values)
    low, high = canvas.ratio_limits(np.clip([least, most], 1 / _DARKEST, _DARKEST))
    style: dict[str, Any] = {"norm": LogNorm(low, high), "cmap": "Blues", "edgecolor": GREY, "antialiased": True}
    style["linewidth"] = 0.3 if len(edges) < 40 else 0
    outside, inside = (ax.pcolormesh(edges, edges, own, gid="rates", **style) for own in values)
    a, b = edges[[0, -1]]
    reach = min(delta, b - a)
    corners = [(a, a), (a + reach, a), (b, b - reach), (b, b), (b - reach, b), (a, a + reach)]
    band = ax.add_patch(Polygon(corners, fill=False, edgecolor=VERMILION, linewidth=1.4, zorder=3, gid="band"))
    inside.set_clip_path(band)
    ax.set(aspect="equal", xlim=(a, b), ylim=(a, b))
    extend = [["neither", "max"], ["min", "both"]][int(least < low)][int(most > high)]
    bar = ax.figure.colorbar(outside, ax.inset_axes((1.04, 0, 0.04, 1)), extend=extend, label="Relative rate of a pair")
    canvas.ratio_ticks(bar.ax.yaxis, (low, high))
    return band
