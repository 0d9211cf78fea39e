"""Plots of single cases: their time lines, and the polygons of the diagonal dependence model."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.data.periods import Periods
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    LegendEntries,
    Style,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.patches import Patch


_WINDOW_COLOURS = VERMILION, SKY, GREEN, ORANGE, BLUE, PURPLE
_HATCHES = "", "////", "....", "xxxx"
_DARKEST = 100
"""The colour scale stops at this ratio and its inverse, which an infinite term would exceed."""


class Lane(NamedTuple):
    """One exposure's strip of each time line."""

    windows: list[tuple[str, Periods]]
    """Each with its name."""
    dose_case: np.ndarray
    dose_time: np.ndarray


class TimelinesPlot(NamedTuple):
    """Times are in the clock's ticks, and cases are positions in `names`."""

    clock: Clock
    names: list[str]
    rows: np.ndarray
    """Where each case is drawn, from the top."""
    observed: Periods
    lanes: list[Lane]
    event_case: np.ndarray
    event_time: np.ndarray


class PolygonsPlot(NamedTuple):
    """Times are in the clock's ticks."""

    case: Hashable
    clock: Clock
    edges: np.ndarray
    rate: np.ndarray
    """Between each edge and the next. NaN where the case is not observed."""
    dependence: float
    """exp(theta)."""
    delta: float
    event_time: np.ndarray


def draw_timelines(plot: TimelinesPlot, ax: "Axes | None") -> "Axes":
    clock, rows = plot.clock, plot.rows
    ax = canvas.axes(ax, 7, 1.4 + 0.3 * len(rows))
    case, start, stop = plot.observed
    observed = ax.hlines(rows[case], _x(start, clock), _x(stop, clock), color=GREY, zorder=1, gid="observed")
    marks: LegendEntries = {"Observed": observed}
    windows: LegendEntries = {}
    for place, lane in enumerate(plot.lanes):
        height = 0.5 / len(plot.lanes)
        y = rows - 0.25 + height * (place + 0.5)
        for name, periods in lane.windows:
            if len(periods.case):
                windows[name] = _windows(ax, periods, y, height, clock, len(windows))
        if len(lane.dose_case):
            x, top = _x(lane.dose_time + 0.5, clock), y[lane.dose_case] - height / 2
            (marks["Exposure"],) = ax.plot(x, top, linestyle="", marker=7, color=INK, markersize=5, gid="doses")
    x = _x(plot.event_time + 0.5, clock)
    (marks["Event"],) = ax.plot(x, rows[plot.event_case], "o", color=INK, markeredgecolor="white", gid="events")
    ax.set_yticks(rows, plot.names, **LITERAL)
    ax.set_ylim(len(rows) - 0.4, -0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.02)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    canvas.name_axes(ax, _time_name(clock), "Case")
    if clock.dates:
        canvas.date_ticks(ax.xaxis)
    canvas.legend(ax, marks | windows)
    return ax


def draw_polygons(plot: PolygonsPlot, ax: "Axes | None") -> "Axes":
    ax, clock = canvas.axes(ax, 5.4, 4.6), plot.clock
    band = _shade(ax, _x(plot.edges, clock), np.outer(plot.rate, plot.rate), plot.dependence, plot.delta)
    times = _x(plot.event_time + 0.5, clock)
    pairs = times[np.array(np.triu_indices(len(times), 1))]
    (points,) = ax.plot(*pairs, "o", color="white", markeredgecolor=INK, zorder=4, gid="events")
    name = _time_name(clock)
    canvas.name_axes(ax, f"{name} of one event, s", f"{name} of another, t")
    if clock.dates:
        canvas.date_ticks(ax.xaxis)
        canvas.date_ticks(ax.yaxis)
    canvas.legend(ax, {f"Events of case {plot.case}": points, f"Within δ = {plot.delta:g}": band})
    return ax


def _x(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    times = canvas.edge(ticks, clock)
    return canvas.date_numbers(times) if clock.dates else times


def _time_name(clock: Clock) -> str:
    return "Date" if clock.dates else "Time" if clock.fractional else "Day"


def _windows(ax: "Axes", periods: Periods, y: np.ndarray, height: float, clock: Clock, number: int) -> "Container":
    start, stop = _x(periods.start, clock), _x(periods.stop, clock)
    turn, colour = divmod(number, len(_WINDOW_COLOURS))
    style: Style = {"color": _WINDOW_COLOURS[colour], "hatch": _HATCHES[turn % len(_HATCHES)], "linewidth": 0}
    return ax.barh(y[periods.case], stop - start, height, start, zorder=2, gid="window", **style)


def _shade(ax: "Axes", edges: np.ndarray, rates: np.ndarray, dependence: float, delta: float) -> "Patch":
    """The rectangles, and over them the same times exp(theta), clipped to the band. Returns the band's outline."""
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Polygon

    values = np.array([rates, rates * dependence])
    least, most = np.nanmin(values), np.nanmax(values)
    low, high = canvas.ratio_limits(np.clip([least, most], 1 / _DARKEST, _DARKEST))
    style: Style = {"norm": LogNorm(low, high), "cmap": "Blues", "edgecolor": GREY, "antialiased": True}
    style["linewidth"] = 0.3 if len(edges) < 40 else 0
    outside, inside = (ax.pcolormesh(edges, edges, shades, gid="rates", **style) for shades in values)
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
