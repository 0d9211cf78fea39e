"""The plots of a report: their captions and sizes, and each as SVG."""

import io
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from sccsjax.errors import SccsError
from sccsjax.output.method_words import FLATTENED_PEAK
from sccsjax.output.page import Picture
from sccsjax.output.plots.curves import CumulativePlot, CurvePlot, draw_curve
from sccsjax.output.plots.events import EventsPlot, draw_events
from sccsjax.output.plots.intervals import ForestPlot, draw_forest
from sccsjax.output.plots.residuals import ResidualsPlot, draw_residuals
from sccsjax.output.plots.uncertainty import BootstrapPlot, draw_bootstrap
from sccsjax.output.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Plot = TypeVar("Plot")
MOST_ROWS = 40
"""In the forest plot."""
MOST_PLOTS = 6
"""Of each kind that comes once for an exposure or a term."""


def forest_picture(plot: ForestPlot | SccsError, names: list[str], level: float, n_terms: int) -> Picture:
    caption = f"Ratios with {100 * level:g}% intervals. An arrow marks an interval that goes on."
    size = 6 + 0.08 * max(map(len, names)), 1.2 + 0.35 * len(names)
    return picture(plot, draw_forest, caption + _only_some(MOST_ROWS, n_terms, "terms"), size)


def sensitivity_picture(plot: ForestPlot) -> Picture:
    """Of its first rows, if it has very many."""
    shown = plot._replace(table=plot.table[: 2 * MOST_ROWS], names=plot.names[: 2 * MOST_ROWS])
    caption = f"The main analysis and its variants, with {100 * plot.level:g}% intervals."
    size = 6 + 0.08 * max(map(len, shown.names)), 1.2 + 0.35 * len(shown.names)
    return picture(shown, draw_forest, caption + _only_some(2 * MOST_ROWS, len(plot.names), "rows"), size)


def events_picture(plot: EventsPlot | SccsError, exposure: str, n_exposures: int) -> Picture:
    caption = f"Events by time since {exposure}, unadjusted.{_only_some(MOST_PLOTS, n_exposures, 'exposures')}"
    return picture(plot, draw_events, caption, (7, 3.4))


def cumulative_picture(plot: CurvePlot | CumulativePlot | SccsError, effect: str) -> Picture:
    return picture(plot, draw_curve, f"The cumulative effect of {effect}.", (7, 3.2))


def curve_picture(plot: CurvePlot | CumulativePlot | SccsError, effect: str, summary: Summary) -> Picture:
    variance = summary.covariance["variance"]
    caption = f"The effect of {effect}, with pointwise {100 * summary.level:g}% {variance.capitalize()} intervals."
    if effect in set(summary.penalties.effect[summary.penalties.kind == "roughness"]):
        caption += f" {FLATTENED_PEAK}"
    return picture(plot, draw_curve, caption, (7, 3.2))


def residuals_picture(plot: ResidualsPlot | SccsError) -> Picture:
    return picture(plot, draw_residuals, "The Pearson residual of each day.", (7, 2.8))


def bootstrap_picture(plot: BootstrapPlot | SccsError, term: str, n_terms: int) -> Picture:
    caption = f"Bootstrap replicates of {term}.{_only_some(MOST_PLOTS, n_terms, 'terms')}"
    return picture(plot, draw_bootstrap, caption, (7, 2.8))


def _only_some(shown: int, items: int, what: str) -> str:
    return f" Only {shown} of the {items:,} {what} are drawn." if items > shown else ""


def picture(
    plot: Plot | SccsError, draw: Callable[[Plot, "Axes"], "Axes"], caption: str, inches: tuple[float, float]
) -> Picture:
    """The same plot gives the same bytes, whatever the user's style. An error in its place says why there is none."""
    from matplotlib import style
    from matplotlib.figure import Figure

    if isinstance(plot, SccsError):
        return Picture(f"{caption} Not drawn: {plot}", b"")
    # Text stays text, so the browser finds a font for any script that matplotlib's own lacks.
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "sccsjax"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, svg = Figure(inches, layout="constrained"), io.BytesIO()
        draw(plot, figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(caption, re.sub(rb"[\x00-\x08\x0b-\x1f]", b" ", svg.getvalue()))  # XML allows no control codes
