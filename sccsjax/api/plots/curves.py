"""Curves: effects of time with their bands, and power against the number of events."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sccsjax import planning
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import clock_of, exposure_named, since
from sccsjax.design.scales import Scale
from sccsjax.errors import NotApplicableError
from sccsjax.inference.variances import Variance
from sccsjax.output import canvas
from sccsjax.output.canvas import GUIDE, HATCHED
from sccsjax.output.text import FLATTENED_PEAK
from sccsjax.planning.inputs import row
from sccsjax.settings import probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS = np.arange("2001-01", "2002-01", dtype="M8[M]").astype("M8[D]")
"""Of a year with no leap day, in which seasons are drawn."""


def curve(
    analysis: Analysis, effect: str, *, level: float = 0.95, variance: Variance = "wald", ax: "Axes | None" = None
) -> "Axes":
    if not analysis.model.steps and not analysis.model.curves():
        raise NotApplicableError("this fit has no time effect and no spline, so it has no curve. Use plot.forest.")
    table, ax = analysis.curve(effect, level, variance), canvas.axes(ax)
    scales = [steps.scale for steps in analysis.model.steps.values()] + [
        shown.scale for shown in analysis.model.effects
    ]
    scale = next((scale for scale in scales if scale.name == effect), None)
    if scale is not None and effect in analysis.model.steps:
        _cumulative(ax, table, scale)
    else:
        _ratios(ax, analysis, effect, table, scale)
        ax.set_ylabel(f"{canvas.ratio_name(analysis.model.method)} ({100 * level:g}% CI)")
    ax.margins(x=0)
    if scale is None:
        ax.set_xlabel(since(effect, clock_of(analysis)), **canvas.LITERAL)
    else:
        _time_axis(ax, scale)
    if any(penalty.effect == effect and penalty.kind == "roughness" for penalty in analysis.model.penalties):
        below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(FLATTENED_PEAK, (0.5, 0), (0, -4), fontsize="small", gid="caution", **below)
    return ax


def power(
    events: ArrayLike,
    ratio: ArrayLike,
    *,
    risk: float,
    observed: ArrayLike = 1.0,
    exposed: ArrayLike = 1.0,
    age_effects: ArrayLike | None = None,
    power: float = 0.8,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """`planning.power` against the number of `events`, with a line for each `ratio` and a guide at `power`."""
    counts, ratios, target = np.sort(row(events, "events")), row(ratio, "ratio"), probability(power, "power")
    design: dict[str, Any] = {"risk": risk, "observed": observed, "exposed": exposed, "age_effects": age_effects}
    powers = planning.power(counts, ratios[:, None], level=level, **design)
    ax, entries = canvas.axes(ax), {}
    for k, (value, own) in enumerate(zip(ratios, powers, strict=True)):
        style: dict[str, Any] = canvas.line_style(k) | {"marker": "o" if len(counts) < 10 else "", "markersize": 4}
        (entries[f"Ratio {value:g}"],) = ax.plot(counts, own, gid="power", **style)
    ax.axhline(target, **GUIDE)
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter("{x:.0%}")
    canvas.name_axes(ax, "Events", f"Power, two-sided test at {100 * (1 - level):g}%")
    canvas.legend(ax, entries, 4)
    return ax


def _ratios(ax: "Axes", analysis: Analysis, effect: str, table: pd.DataFrame, scale: Scale | None) -> None:
    smooth = any(term.effect == effect and term.kind == "basis" for term in analysis.model.terms)
    limits = canvas.ratio_limits(np.r_[1, table.ratio], [table.lower, table.upper])
    canvas.ratio_axis(ax, "y", limits)
    ax.axhline(1, **GUIDE)
    entries: dict[str, Any] = {}
    gaps: dict[str, Any] = {}
    for k, (label, own) in enumerate(table.groupby("label", sort=False) if "label" in table else [("", table)]):
        edges, rows = _steps(analysis, effect, own, scale)
        shown = own.iloc[rows]
        x = (edges[:-1] + edges[1:]) / 2 if smooth else edges.repeat(2)[1:-1]
        ratio, lower, upper = shown[["ratio", "lower", "upper"]].to_numpy().repeat(1 if smooth else 2, 0).T
        style, band = canvas.line_style(k), np.clip([lower, upper], *limits)
        ax.fill_between(x, *band, color=style["color"], alpha=0.18, linewidth=0, gid="band")
        (line,) = ax.plot(x, ratio, gid="curve", **style)
        entries |= {str(label): line} if label else {}
        if (unknown := shown.ratio.isna().to_numpy()).any():
            hatched: dict[str, Any] = HATCHED | ({"edgecolor": style["color"], "alpha": 0.4} if label else {})
            gaps[f"{label}: no finite estimate" if label else "No finite estimate"] = ax.broken_barh(
                list(zip(edges[:-1][unknown], np.diff(edges)[unknown], strict=True)),
                (0, 1),
                transform=ax.get_xaxis_transform(),
                gid="gap",
                **hatched,
            )
        ax.update_datalim([(edges[0], 1), (edges[-1], 1)])
    canvas.legend(ax, entries | gaps)


def _steps(analysis: Analysis, effect: str, table: pd.DataFrame, scale: Scale | None) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the steps, and each step's row. A whole day is drawn from half a day before it."""
    rows, clock = np.arange(len(table)), clock_of(analysis)
    half = 0 if clock.fractional else 0.5
    if scale is None:
        last = max(float(last) for first, last in exposure_named(analysis, effect).windows if first >= 0)
        return np.r_[table.day - half, last + half], rows
    if effect == "season":
        starts = (np.array("2001-" + table.season, "M8[D]") - _MONTHS[0]).astype(int)
        # The year's last season runs on into January.
        return (np.r_[0, starts, 365], np.r_[rows[-1], rows]) if starts[0] else (np.r_[starts, 365], rows)
    return np.r_[
        _numbers(table[effect].to_numpy()) - half, _numbers(scale.values(np.array([scale.stop - 1]))) + half
    ], rows


def _cumulative(ax: "Axes", table: pd.DataFrame, scale: Scale) -> None:
    for _, block in table.groupby("block"):
        x = _numbers(block[scale.name].to_numpy())
        ax.step(np.r_[x[0], x], np.r_[0, block.cumulative], where="post", gid="curve", **canvas.line_style(0))
    ax.set(ylim=(0, 1.02), ylabel=f"Cumulative {scale.name} effect")


def _numbers(times: np.ndarray) -> np.ndarray:
    return canvas.date_numbers(times.astype("M8[D]").astype(int)) if times.dtype.kind == "M" else times


def _time_axis(ax: "Axes", scale: Scale) -> None:
    if scale.name == "season":
        ax.set_xticks((_MONTHS - _MONTHS[0]).astype(int), [f"{day:%b}" for day in _MONTHS.tolist()])
        ax.set_xlabel("Time of year")
    elif scale.dates:
        canvas.date_ticks(ax.xaxis)
        ax.set_xlabel("Date")
    else:
        ax.set_xlabel(
            ("Age" if scale.name == "age" else "Calendar time") + ("" if scale.clock.fractional else " (days)")
        )
