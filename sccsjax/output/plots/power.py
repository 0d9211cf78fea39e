"""Power against the number of events."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import GUIDE, LegendEntries, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PowerPlot(NamedTuple):
    events: np.ndarray
    ratios: np.ndarray
    powers: np.ndarray
    """Ratios by numbers of events."""
    target: float
    level: float


def draw_power(plot: PowerPlot, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax)
    entries: LegendEntries = {}
    markers: Style = {"marker": "o" if len(plot.events) < 10 else "", "markersize": 4}
    for number, (ratio, powers) in enumerate(zip(plot.ratios, plot.powers, strict=True)):
        (line,) = ax.plot(plot.events, powers, gid="power", **canvas.line_style(number), **markers)
        entries[f"Ratio {ratio:g}"] = line
    ax.axhline(plot.target, **GUIDE)
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter("{x:.0%}")
    canvas.name_axes(ax, "Events", f"Power, two-sided test at {100 * (1 - plot.level):g}%")
    canvas.legend(ax, entries, 4)
    return ax
