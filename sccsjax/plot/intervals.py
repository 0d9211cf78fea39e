"""Estimates with their intervals: the forest plot, and the dependence against delta."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.design.settings import finite_numbers, listed
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.fit import Fit, Interval, TermKey
from sccsjax.plot import canvas
from sccsjax.plot.canvas import BLUE, GREY, GUIDE, LITERAL
from sccsjax.report.masking.records import hidden_events
from sccsjax.report.text import count_text, mask_note, starred, term_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest(
    fit: Fit,
    terms: TermKey | Sequence[TermKey] | None = None,
    *,
    level: float = 0.95,
    interval: Interval | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each term's ratio and interval, with its events and figures beside it.

    An effect's name in `terms` stands for all of its terms. By default time groups and splines are left to `curve`.
    """
    canvas.check_fit(fit)
    rows = _forest_rows(fit, terms)
    table, names = fit.table(level, interval).iloc[rows], np.array(fit.names)[rows]
    effects = table.effect.to_numpy()
    y = np.arange(len(rows)) + 0.5 * np.cumsum(np.r_[False, effects[1:] != effects[:-1]])
    ax = canvas.axes(ax, 5.6 + 0.075 * max(map(len, names)), 1.1 + 0.3 * (y[-1] + 1))
    _intervals(ax, y, table, upright=False)
    ax.set_yticks(y, names, **LITERAL)
    ax.set_ylim(y[-1] + 0.6, -0.6)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.spines["left"].set_visible(False)
    note = mask_note(fit.mask) if hidden_events(table).any() else []
    canvas.name_axes(ax, "\n".join([canvas.ratio_name(fit), *note]))
    events = starred(table, list(map(count_text, table.events)))
    if any(events):
        _column(ax, y, "Events", events, 42, "right")
    figures = list(map(_figures, table.itertuples(), term_figures(table)))
    _column(ax, y, f"Ratio ({100 * level:g}% CI)", figures, 54 if any(events) else 10, "left")
    return ax


def dependence(fit: Fit, deltas: Sequence[float], *, ax: "Axes | None" = None) -> "Axes":
    """The dependence theta, with its 95% interval, in a refit at each delta."""
    canvas.check_fit(fit)
    if not any(term.kind == "dependence" for term in fit._model.terms):
        raise NotApplicableError(f"{fit.method} has no dependence. Fit diagonal_dependence or conditional_dependence.")
    if fit._call.settings.get("theta") is not None:
        raise NotApplicableError("theta is given in this fit, so it is the same at each delta. Fit without theta.")
    table = fit.sweep(delta=finite_numbers(deltas, "deltas")).query("effect == 'dependence'")
    ax = canvas.axes(ax)
    _intervals(ax, table.delta.to_numpy(), table, upright=True)
    for delta in table.delta[table.ratio.isna()]:
        place = ax.get_xaxis_transform()
        ax.text(delta, 0.5, "not estimable", transform=place, rotation=90, ha="center", va="center", color=GREY)
    ax.set_xlim(0, 1.06 * table.delta.max())
    unit = "" if fit._model.effects[0].scale.clock.fractional else " (days)"
    canvas.name_axes(ax, f"Width of the band, δ{unit}", "Dependence, exp(θ), with 95% CI")
    _theta_axis(ax)
    return ax


def _forest_rows(fit: Fit, terms: TermKey | Sequence[TermKey] | None) -> list[int]:
    if terms is not None:
        rows = list(dict.fromkeys(j for key in listed(terms) for j in fit._indices(key)))
        if not rows:
            raise InputError("terms is empty. Name a term or an effect, or leave it out.")
    else:
        kinds = {j: term.kind for j, term in enumerate(fit._model.terms) if term.kind != "basis"}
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
