"""Events by time since exposure: the exposure-centred interval plot."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import HATCHED, INK, SKY, VERMILION, LegendEntries, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EventsPlot(NamedTuple):
    exposure: str
    has_eras: bool
    clock: Clock
    edges: np.ndarray
    """Of the bars, in the clock's ticks since exposure."""
    counts: np.ndarray
    """NaN where masked."""
    in_window: np.ndarray
    even_counts: np.ndarray | None
    """Expected if each case's events were spread evenly over its observation."""
    mask: int | None


def draw_events(plot: EventsPlot, ax: "Axes | None") -> "Axes":
    ax, x = canvas.axes(ax), canvas.edge(plot.edges, plot.clock)
    entries = _bars(ax, x, plot)
    if plot.even_counts is not None:
        even = plot.even_counts / np.diff(x)
        entries["If evenly spread"] = ax.stairs(even, x, baseline=None, color=INK, linestyle="--", gid="even")
    ax.set_xlim(x[0], x[-1])
    x_name = canvas.time_since(plot.exposure, plot.clock.fractional)
    if plot.mask is not None:
        x_name += f"\nBars are merged, and their counts rounded to a multiple of {plot.mask}"
    canvas.name_axes(ax, x_name, f"Events per {'unit of time' if plot.clock.fractional else 'day'}")
    canvas.legend(ax, entries)
    return ax


def _bars(ax: "Axes", x: np.ndarray, plot: EventsPlot) -> LegendEntries:
    entries: LegendEntries = {}
    start, width, hidden = x[:-1], np.diff(x), np.isnan(plot.counts)
    height, inside = plot.counts / width, plot.in_window
    window = "In a window, if the era lasts" if plot.has_eras else "In a window"
    style: Style = {"align": "edge", "edgecolor": "white", "linewidth": 0.5, "gid": "events"}
    for name, colour, which in ((window, VERMILION, inside & ~hidden), ("Other times", SKY, ~inside & ~hidden)):
        if which.any():
            entries[name] = ax.bar(start[which], height[which], width[which], color=colour, **style)
    if hidden.any():
        spans, place = list(zip(start[hidden], width[hidden], strict=True)), ax.get_xaxis_transform()
        entries[f"Under {plot.mask} in all"] = ax.broken_barh(spans, (0, 1), transform=place, gid="hidden", **HATCHED)
    return entries
