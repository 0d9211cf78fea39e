"""Effects of time and exposures' splines, with their bands."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from sccsjax.output.method_words import FLATTENED_PEAK
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import GUIDE, HATCHED, LITERAL, LegendEntries, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MONTHS = np.arange("2001-01", "2002-01", dtype="M8[M]").astype("M8[D]")
"""Of a year with no leap day, in which seasons are drawn."""


class TimeAxis(NamedTuple):
    name: str
    """Of the time scale, or of the exposure."""
    since_exposure: bool
    dates: bool
    fractional: bool
    unit: str = "days"
    title: str = ""
    """For an axis that is a covariate, and no time."""

    def places(self, times: np.ndarray) -> np.ndarray:
        """Dates are given in days since 1970, and seasons in days since 1 January."""
        return canvas.date_numbers(times) if self.dates and self.name != "season" else times


class Curve(NamedTuple):
    label: str
    """Empty if the effect has only one curve."""
    edges: np.ndarray
    steps: pd.DataFrame
    """The `ratio`, `lower` and `upper` between each edge and the next."""


class CurvePlot(NamedTuple):
    curves: list[Curve]
    axis: TimeAxis
    method: str
    level: float
    smooth: bool
    penalised: bool


class CumulativePlot(NamedTuple):
    blocks: list[tuple[np.ndarray, np.ndarray]]
    """The times at which each block of the curve steps, and its height from then on."""
    axis: TimeAxis


def draw_curve(plot: CurvePlot | CumulativePlot, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax)
    if isinstance(plot, CumulativePlot):
        _cumulative(ax, plot)
    else:
        _ratios(ax, plot)
    ax.margins(x=0)
    _time_axis(ax, plot.axis)
    if isinstance(plot, CurvePlot) and plot.penalised:
        below: Style = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(FLATTENED_PEAK, (0.5, 0), (0, -4), fontsize="small", gid="caution", **below)
    return ax


def _ratios(ax: "Axes", plot: CurvePlot) -> None:
    table = pd.concat([curve.steps for curve in plot.curves])
    limits = canvas.ratio_limits(np.r_[1, table.ratio], [table.lower, table.upper])
    canvas.ratio_axis(ax, "y", limits)
    ax.axhline(1, **GUIDE)
    lines: LegendEntries = {}
    gaps: LegendEntries = {}
    for number, (label, times, steps) in enumerate(plot.curves):
        edges, style = plot.axis.places(times), canvas.line_style(number)
        figures = steps[["ratio", "lower", "upper"]].to_numpy()
        if plot.smooth:
            x = (edges[:-1] + edges[1:]) / 2
        else:
            x, figures = edges.repeat(2)[1:-1], figures.repeat(2, 0)
        ratio, lower, upper = figures.T
        ax.fill_between(x, *np.clip([lower, upper], *limits), color=style["color"], alpha=0.18, linewidth=0, gid="band")
        (line,) = ax.plot(x, ratio, gid="curve", **style)
        if label:
            lines[label] = line
        if (unknown := steps.ratio.isna().to_numpy()).any():
            name = f"{label}: no finite estimate" if label else "No finite estimate"
            hatched: Style = HATCHED | ({"edgecolor": style["color"], "alpha": 0.4} if label else {})
            spans = list(zip(edges[:-1][unknown], np.diff(edges)[unknown], strict=True))
            gaps[name] = ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), gid="gap", **hatched)
        ax.update_datalim([(edges[0], 1), (edges[-1], 1)])
    canvas.legend(ax, lines | gaps)
    ax.set_ylabel(f"{canvas.ratio_name(plot.method)} ({100 * plot.level:g}% CI)")


def _cumulative(ax: "Axes", plot: CumulativePlot) -> None:
    for times, heights in plot.blocks:
        x = plot.axis.places(times)
        ax.step(np.r_[x[0], x], np.r_[0, heights], where="post", gid="curve", **canvas.line_style(0))
    ax.set(ylim=(0, 1.02), ylabel=f"Cumulative {plot.axis.name} effect")


def _time_axis(ax: "Axes", axis: TimeAxis) -> None:
    if axis.title:
        ax.set_xlabel(axis.title, **LITERAL)
    elif axis.since_exposure:
        ax.set_xlabel(canvas.time_since(axis.name, axis.fractional), **LITERAL)
    elif axis.name == "season":
        ax.set_xticks((MONTHS - MONTHS[0]).astype(int), [f"{day:%b}" for day in MONTHS.tolist()])
        ax.set_xlabel("Time of year")
    elif axis.dates:
        canvas.date_ticks(ax.xaxis)
        ax.set_xlabel("Date")
    else:
        name = "Age" if axis.name == "age" else "Calendar time"
        ax.set_xlabel(name + ("" if axis.fractional else f" ({axis.unit})"))
