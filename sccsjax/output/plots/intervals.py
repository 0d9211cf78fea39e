"""Estimates with their intervals: the forest plot, and the dependence against delta."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from sccsjax.output.masking.records import hidden_events
from sccsjax.output.number_text import count_text
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import BLUE, GREY, GUIDE, LITERAL, Style
from sccsjax.output.table_text import mask_note, starred, term_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ForestPlot(NamedTuple):
    table: pd.DataFrame
    """The rows to draw, from a fit's table."""
    names: list[str]
    method: str
    level: float
    mask: int | None


class DependencePlot(NamedTuple):
    table: pd.DataFrame
    """The dependence's row from the fit at each `delta`."""
    fractional: bool


def draw_forest(plot: ForestPlot, ax: "Axes | None") -> "Axes":
    table, effects = plot.table, plot.table.effect.to_numpy()
    opens_effect = np.r_[False, effects[1:] != effects[:-1]]
    y = np.arange(len(table)) + 0.5 * np.cumsum(opens_effect)
    ax = canvas.axes(ax, 5.6 + 0.075 * max(map(len, plot.names)), 1.1 + 0.3 * (y[-1] + 1))
    _intervals(ax, y, table, upright=False)
    ax.set_yticks(y, plot.names, **LITERAL)
    ax.set_ylim(y[-1] + 0.6, -0.6)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.spines["left"].set_visible(False)
    note = mask_note(plot.mask) if hidden_events(table).any() else []
    canvas.name_axes(ax, "\n".join([canvas.ratio_name(plot.method), *note]))
    events = starred(table, list(map(count_text, table.events)))
    if any(events):
        _column(ax, y, "Events", events, 42, "right")
    figures = list(map(_figures, table.ratio, table.estimate, table.status, term_figures(table)))
    _column(ax, y, f"Ratio ({100 * plot.level:g}% CI)", figures, 54 if any(events) else 10, "left")
    return ax


def draw_dependence(plot: DependencePlot, ax: "Axes | None") -> "Axes":
    table = plot.table
    ax = canvas.axes(ax)
    _intervals(ax, table.delta.to_numpy(), table, upright=True)
    for delta in table.delta[table.ratio.isna()]:
        place = ax.get_xaxis_transform()
        ax.text(delta, 0.5, "not estimable", transform=place, rotation=90, ha="center", va="center", color=GREY)
    ax.set_xlim(0, 1.06 * table.delta.max())
    unit = "" if plot.fractional else " (days)"
    canvas.name_axes(ax, f"Width of the band, δ{unit}", "Dependence, exp(θ), with 95% CI")
    _theta_axis(ax)
    return ax


def _intervals(ax: "Axes", at: np.ndarray, table: pd.DataFrame, *, upright: bool) -> None:
    """A square is an estimate. An arrowhead says that the interval goes on; an open one, that the estimate does too."""
    ratio, lower, upper = (table[column].to_numpy() for column in ("ratio", "lower", "upper"))
    low, high = canvas.ratio_limits(np.r_[1, ratio], [lower, upper])
    canvas.ratio_axis(ax, "y" if upright else "x", (low, high))
    draw_guide, draw_lines = (ax.axhline, ax.vlines) if upright else (ax.axvline, ax.hlines)
    draw_guide(1, **GUIDE)
    draw_lines(at, *np.clip([lower, upper], low, high), color=BLUE, gid="intervals")

    def mark(which: np.ndarray, values: np.ndarray | float, marker: str, gid: str, face: str = BLUE) -> None:
        places, ratios = at[which], np.broadcast_to(values, at.shape)[which]
        points = (places, ratios) if upright else (ratios, places)
        if which.any():  # an empty, unclipped line would stretch the layout to the figure's corner
            ax.plot(*points, marker, color=BLUE, markerfacecolor=face, clip_on=False, zorder=3, gid=gid)

    finite, plain = (ratio > 0) & (ratio < np.inf), (table.status == "ok").to_numpy()
    mark(finite & plain, ratio, "s", "estimates")
    mark(finite & ~plain, ratio, "s", "qualified", "white")
    down, up = "v^" if upright else "<>"
    mark((lower < low) & (ratio != 0), low, down, "continues")
    mark((upper > high) & (ratio != np.inf), high, up, "continues")
    mark(ratio == 0, low, down, "infinite", "white")
    mark(ratio == np.inf, high, up, "infinite", "white")


def _figures(ratio: float, estimate: float, status: str, texts: tuple[str, str]) -> str:
    if np.isnan(ratio):
        return "not estimable"
    note = "" if status == "ok" or np.isinf(estimate) else status
    figures = " ".join(texts).replace("inf", "∞").strip()
    return f"{figures}, {note}" if note else figures


def _column(ax: "Axes", y: np.ndarray, header: str, cells: list[str], offset: float, align: str) -> None:
    """Text to the right of the plot, `offset` points from it."""
    style: Style = {"textcoords": "offset points", "ha": align, "annotation_clip": False, **LITERAL}
    ax.annotate(header, (1, 1), (offset, 2), xycoords="axes fraction", fontweight="bold", va="bottom", **style)
    for place, cell in zip(y, cells, strict=True):
        ax.annotate(cell, (1, place), (offset, 0), xycoords=ax.get_yaxis_transform(), va="center_baseline", **style)


def _theta_axis(ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    theta = np.round(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*np.log(ax.get_ylim())), 10) + 0.0
    right = ax.secondary_yaxis("right")
    right.set_yticks(np.exp(theta), [f"{value:g}" for value in theta])
    right.set_yticks([], minor=True)
    right.set_ylabel("θ")
