"""Estimates with their intervals: the forest plot, and the dependence against delta."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import clock_of
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import Interval
from sccsjax.output import canvas
from sccsjax.output.canvas import BLUE, GREY, GUIDE, LITERAL
from sccsjax.output.masking.records import hidden_events
from sccsjax.output.text import count_text, mask_note, starred, term_figures
from sccsjax.settings import finite_numbers, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest(
    analysis: Analysis,
    terms: TermKey | Sequence[TermKey] | None = None,
    *,
    level: float = 0.95,
    interval: Interval | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    rows = _forest_rows(analysis, terms)
    table, names = analysis.table(level, interval).iloc[rows], np.array(analysis.solved.names)[rows]
    effects = table.effect.to_numpy()
    y = np.arange(len(rows)) + 0.5 * np.cumsum(np.r_[False, effects[1:] != effects[:-1]])
    ax = canvas.axes(ax, 5.6 + 0.075 * max(map(len, names)), 1.1 + 0.3 * (y[-1] + 1))
    _intervals(ax, y, table, upright=False)
    ax.set_yticks(y, names, **LITERAL)
    ax.set_ylim(y[-1] + 0.6, -0.6)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.spines["left"].set_visible(False)
    note = mask_note(analysis.mask) if hidden_events(table).any() else []
    canvas.name_axes(ax, "\n".join([canvas.ratio_name(analysis.model.method), *note]))
    events = starred(table, list(map(count_text, table.events)))
    if any(events):
        _column(ax, y, "Events", events, 42, "right")
    figures = list(map(_figures, table.itertuples(), term_figures(table)))
    _column(ax, y, f"Ratio ({100 * level:g}% CI)", figures, 54 if any(events) else 10, "left")
    return ax


def dependence(analysis: Analysis, deltas: Sequence[float], *, ax: "Axes | None" = None) -> "Axes":
    if not any(term.kind == "dependence" for term in analysis.model.terms):
        raise NotApplicableError(
            f"{analysis.model.method} has no dependence. Fit diagonal_dependence or conditional_dependence."
        )
    if analysis.call.settings.get("theta") is not None:
        raise NotApplicableError("theta is given in this fit, so it is the same at each delta. Fit without theta.")
    table = analysis.sweep(delta=finite_numbers(deltas, "deltas")).query("effect == 'dependence'")
    ax = canvas.axes(ax)
    _intervals(ax, table.delta.to_numpy(), table, upright=True)
    for delta in table.delta[table.ratio.isna()]:
        place = ax.get_xaxis_transform()
        ax.text(delta, 0.5, "not estimable", transform=place, rotation=90, ha="center", va="center", color=GREY)
    ax.set_xlim(0, 1.06 * table.delta.max())
    unit = "" if clock_of(analysis).fractional else " (days)"
    canvas.name_axes(ax, f"Width of the band, δ{unit}", "Dependence, exp(θ), with 95% CI")
    _theta_axis(ax)
    return ax


def _forest_rows(analysis: Analysis, terms: TermKey | Sequence[TermKey] | None) -> list[int]:
    if terms is not None:
        rows = list(dict.fromkeys(j for key in listed(terms) for j in analysis.solved.indices(key)))
        if not rows:
            raise InputError("terms is empty. Name a term or an effect, or leave it out.")
    else:
        kinds = {j: term.kind for j, term in enumerate(analysis.model.terms) if term.kind != "basis"}
        rows = [j for j, kind in kinds.items() if kind != "group"] or list(kinds)
        if not rows:
            raise NotApplicableError("all terms are coefficients of splines, which mean little alone. Use plot.curve.")
    limits.check(len(rows), limits.PLOT_ROWS, "terms in a forest plot", "Choose some with `terms`.")
    return rows


def _intervals(ax: "Axes", at: np.ndarray, table: pd.DataFrame, *, upright: bool) -> None:
    """A square is an estimate. An arrowhead says that the interval goes on; an open one, that the estimate does too."""
    ratio, lower, upper = (table[column].to_numpy() for column in ("ratio", "lower", "upper"))
    low, high = canvas.ratio_limits(np.r_[1, ratio], [lower, upper])
    canvas.ratio_axis(ax, "y" if upright else "x", (low, high))
    (ax.axhline if upright else ax.axvline)(1, **GUIDE)
    (ax.vlines if upright else ax.hlines)(at, *np.clip([lower, upper], low, high), color=BLUE, gid="intervals")

    def mark(which: np.ndarray, values: Any, marker: str, gid: str, face: str = BLUE) -> None:
        points = [at[which], np.broadcast_to(values, at.shape)[which]][:: 1 if upright else -1]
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


def _figures(row: Any, texts: tuple[str, str]) -> str:
    if np.isnan(row.ratio):
        return "not estimable"
    note = "" if row.status == "ok" or np.isinf(row.estimate) else row.status
    figures = " ".join(texts).replace("inf", "∞").strip()
    return f"{figures}, {note}" if note else figures


def _column(ax: "Axes", y: np.ndarray, header: str, cells: list[str], offset: float, align: str) -> None:
    """Text to the right of the plot, `offset` points from it."""
    style = {"textcoords": "offset points", "ha": align, "annotation_clip": False, **LITERAL}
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
