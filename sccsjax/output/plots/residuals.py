"""The Pearson residuals of a daily series."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.output.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResidualsPlot(NamedTuple):
    days: np.ndarray
    """Since 1970."""
    residuals: np.ndarray


def draw_residuals(plot: ResidualsPlot, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax)
    # As an image, since many thousands of points would make a page slow.
    dots: canvas.Style = {"color": canvas.BLUE, "markersize": 2, "alpha": 0.4, "rasterized": True}
    ax.plot(canvas.date_numbers(plot.days), plot.residuals, ".", gid="residuals", **dots)
    ax.axhline(0, **canvas.GUIDE)
    canvas.date_ticks(ax.xaxis)
    canvas.name_axes(ax, "Date", "Pearson residual")
    return ax
