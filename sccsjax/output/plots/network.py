"""The plots of a network study: the sites with their pooled ratio, and the negative controls with their null."""

from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import BLUE, GREY, GUIDE, INK, ORANGE, VERMILION, LegendEntries, Style
from sccsjax.output.plots.intervals import ForestPlot, draw_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"pooled": INK, "prediction": GREY, "calibrated": VERMILION}
_LARGEST_ERROR = 2.5
"""The axis of standard errors follows no control beyond this. One with a single event has about 1.2."""


class SitesPlot(NamedTuple):
    sites: pd.DataFrame
    """A row for each, with its `name`, `estimate`, `ratio`, `lower`, `upper`, `events`, `masked`, `status`, `used`."""
    pooled: pd.DataFrame
    """Rows below those, with the same figures. Their `kind` is "pooled", "prediction" or "calibrated"."""
    method: str
    level: float
    mask: int | None


class CalibrationPlot(NamedTuple):
    controls: pd.DataFrame
    """The `estimate` and `std_error` of each control in the null."""
    outcome: tuple[float, float] | None
    """Its estimate and standard error."""
    null: tuple[float, float] | None
    """Its mean and standard deviation, if there are enough controls."""
    method: str
    level: float


def draw_sites(plot: SitesPlot, ax: "Axes | None") -> "Axes":
    pooled = plot.pooled.assign(effect="pooled", events=np.nan, masked=False, status="ok")
    table = pd.concat([plot.sites.assign(effect="site"), pooled], ignore_index=True)
    ax = draw_forest(ForestPlot(table, list(table.name), plot.method, plot.level, plot.mask), ax)
    canvas.name_axes(ax, ax.get_xlabel() if plot.method else _ratio_name(""))
    _mark_left_out(ax, ax.get_yticks()[: len(plot.sites)][~plot.sites.used.to_numpy()])
    places, limits = ax.get_yticks()[len(plot.sites) :], ax.get_xlim()
    for y, row in zip(places, pooled.itertuples(), strict=True):
        if 0 < row.lower <= row.upper < np.inf:
            _remove_square(ax, y)
            lower, ratio, upper = np.clip([row.lower, row.ratio, row.upper], *limits)
            style: Style = {"color": _COLOURS[row.kind], "zorder": 4, "gid": row.kind}
            if row.kind == "prediction":
                ax.fill_between([lower, upper], y - 0.1, y + 0.1, **style)
            else:
                ax.fill([lower, ratio, upper, ratio], [y, y - 0.3, y, y + 0.3], **style)
    return ax


def _ratio_name(method: str) -> str:
    """A table of profiles does not say what kind it is."""
    return canvas.ratio_name(method) if method else "Ratio"


def _mark_left_out(ax: "Axes", places: np.ndarray) -> None:
    """Such a site may well have an estimate, and have failed a check."""
    for text in ax.texts:
        if text.get_text() == "not estimable" and getattr(text, "xy", (0, np.nan))[1] in places:
            text.set(text="left out", color=GREY)


def _remove_square(ax: "Axes", y: float) -> None:
    for line in ax.lines:
        if line.get_gid() == "estimates":
            points = np.asarray(line.get_xydata())
            line.set_data(*points[points[:, 1] != y].T)


def draw_calibration(plot: CalibrationPlot, ax: "Axes | None") -> "Axes":
    """A ratio outside the dashed lines has a plain p-value under 1 - level, and one in the shade a calibrated one."""
    ax, z = canvas.axes(ax, 6.6, 4.4), NormalDist().inv_cdf((1 + plot.level) / 2)
    estimates, errors = (plot.controls[name].to_numpy(float) for name in ("estimate", "std_error"))
    (mean, sd), outcome = plot.null or (0.0, 0.0), plot.outcome or (np.nan, np.nan)
    drawn = np.isfinite(estimates) & (errors <= _LARGEST_ERROR)
    shown = np.array([*zip(estimates[drawn], errors[drawn], strict=True), outcome])
    shown = shown[np.isfinite(shown).all(1)]
    top = 1.2 * shown[:, 1].max() if len(shown) else 1.0
    reach = z * np.hypot(sd, 0.75 * top)
    limits = canvas.ratio_limits(np.exp(np.r_[shown[:, 0], mean - reach, mean + reach, -z * top / 2, z * top / 2]))
    canvas.ratio_axis(ax, "x", limits)
    ax.set_ylim(0, top)
    ax.axvline(1, **GUIDE)

    entries = _points(ax, estimates[drawn], errors[drawn], outcome)
    s, alpha = np.linspace(0, top, 101), f"{1 - plot.level:.3g}"
    plain = np.exp([-z * top, 0, z * top]), [top, 0, top]
    (entries[f"plain p = {alpha}"],) = ax.plot(*plain, "--", color=INK, linewidth=1, gid="plain")
    if plot.null:
        for side, end in zip((-1, 1), limits, strict=True):
            edge = np.clip(np.exp(mean + side * z * np.hypot(sd, s)), *limits)
            shade = ax.fill_betweenx(s, edge, end, color=ORANGE, alpha=0.3, linewidth=0, gid="calibrated")
        entries[f"calibrated p < {alpha}"] = shade
    canvas.legend(ax, entries, 4)
    canvas.name_axes(ax, "\n".join([_ratio_name(plot.method), *_not_drawn(estimates[~drawn], plot.outcome)]))
    ax.set_ylabel("Standard error of the log ratio")
    return ax


def _points(ax: "Axes", estimates: np.ndarray, errors: np.ndarray, outcome: tuple[float, float]) -> LegendEntries:
    entries: LegendEntries = {}
    style: Style = {"markeredgecolor": "white", "markeredgewidth": 0.6, "zorder": 3}
    (entries["negative controls"],) = ax.plot(np.exp(estimates), errors, "o", color=BLUE, gid="controls", **style)
    if np.isfinite(outcome).all():
        place = np.exp(outcome[0]), outcome[1]
        (entries["outcome"],) = ax.plot(*place, "D", color=VERMILION, markersize=9, gid="outcome", **style)
    return entries


def _not_drawn(estimates: np.ndarray, outcome: tuple[float, float] | None) -> list[str]:
    """Lines that account for what has no place in the plot."""
    at_zero, at_infinity = np.isneginf(estimates).sum(), np.isposinf(estimates).sum()
    counts = {
        "with ratio 0": at_zero,
        "with ratio ∞": at_infinity,
        "with too wide an interval": len(estimates) - at_zero - at_infinity,
    }
    parts = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    lines = [f"Controls that count but are not drawn: {parts}."] if parts else []
    return lines + ["The outcome is not drawn: it has no finite interval."] * (not np.isfinite(outcome or 0).all())
