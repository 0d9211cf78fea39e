"""The path of a sequential test against its boundary."""

from typing import TYPE_CHECKING

import numpy as np

from sccsjax.output.monitoring_views import Progress
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import BLUE, GUIDE, INK, VERMILION, LegendEntries, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_monitoring(progress: Progress, ax: "Axes | None") -> "Axes":
    """Both are drawn less the count expected, since the counts themselves rise too steeply to be told apart."""
    ax, looks = canvas.axes(ax), progress.table()
    excess, boundary = looks.risk_events - looks.expected, looks.critical_count - looks.expected
    dots: Style = {"marker": "o", "markersize": 4 if len(looks) < 60 else 1.5, "linewidth": 1.4}
    entries: LegendEntries = {
        "Observed": ax.plot(np.r_[0, looks.events], np.r_[0, excess], gid="path", color=BLUE, **dots)[0],
        "Critical count": ax.plot(looks.events, boundary, "--", gid="boundary", color=VERMILION, **dots)[0],
    }
    if progress.signal:
        ring: Style = {"markersize": 11, "markerfacecolor": "none", "color": INK}
        entries["Signal"] = ax.plot(progress.events, excess.iloc[-1], "o", gid="signal", **ring)[0]
    entries["Planned end"] = ax.axvline(progress.max_events, linestyle=":", **GUIDE)
    ax.axhline(0, **GUIDE)
    ax.set_xlim(0, 1.03 * max(progress.max_events, progress.events))
    name = "Events counted, in both windows" + " (dry run, not recorded)" * progress.dry_run
    canvas.name_axes(ax, name, "Risk events less those expected")
    canvas.legend(ax, entries, 4)
    return ax
