"""Events by day since exposure, against those expected without a risk window."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import INK, SKY, VERMILION, LegendEntries
from sccsjax.output.scan_views import p_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ScanPlot(NamedTuple):
    exposure: str
    days: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    best: tuple[int, int] | None
    """Its first and last day. None if no window has an excess."""
    p_value: float


def draw_scan(plot: ScanPlot, ax: "Axes | None") -> "Axes":
    ax, inside = canvas.axes(ax), np.zeros(len(plot.days), bool)
    entries: LegendEntries = {}
    if plot.best is not None:
        first, last = plot.best
        inside = (first <= plot.days) & (plot.days <= last)
        bars = ax.bar(plot.days[inside], plot.observed[inside], 0.9, color=VERMILION, gid="best")
        entries[f"Days {first} to {last}, {p_words(plot.p_value)}"] = bars
    if not inside.all():
        entries["Other days"] = ax.bar(plot.days[~inside], plot.observed[~inside], 0.9, color=SKY, gid="others")
    edges = np.r_[plot.days, plot.days[-1] + 1] - 0.5
    entries["Expected"] = ax.stairs(plot.expected, edges, baseline=None, color=INK, linestyle="--", gid="expected")
    ax.set_xlim(edges[0], edges[-1])
    ax.locator_params(integer=True)
    canvas.name_axes(ax, canvas.time_since(plot.exposure, fractional=False), "Events")
    canvas.legend(ax, entries)
    return ax
