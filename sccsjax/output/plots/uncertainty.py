"""The uncertainty of one term: its profile likelihood, and its bootstrap distribution."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.output.number_text import figure_texts
from sccsjax.output.plots import canvas
from sccsjax.output.plots.canvas import BLUE, GUIDE, INK, SKY, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate(NamedTuple):
    term: str
    method: str
    ratio: float
    lower: float
    upper: float
    level: float

    @property
    def axis_name(self) -> str:
        return f"{canvas.ratio_name(self.method)}, {self.term}"


class ProfilePlot(NamedTuple):
    estimate: Estimate
    ratios: np.ndarray
    heights: np.ndarray
    """The log-likelihood at each ratio, less its maximum."""
    drop: float
    """How far it has fallen at the ends of the interval."""
    firth: bool


class BootstrapPlot(NamedTuple):
    estimate: Estimate
    replicates: np.ndarray
    """Log ratios, which may be infinite or NaN."""
    interval: str | None
    """Its kind. None if the replicates did not give it, and `status` then says why."""
    status: str


def draw_profile(plot: ProfilePlot, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax)
    ax.plot(plot.ratios, plot.heights, color=BLUE, linewidth=1.6, gid="profile")
    ax.axhline(-plot.drop, gid="cut-off", **GUIDE)
    ax.set_ylim(1.08 * np.nanmin(np.r_[plot.heights, -plot.drop]), 0.2)
    canvas.name_axes(ax, plot.estimate.axis_name, f"{'Penalised' if plot.firth else 'Profile'} log-likelihood")
    _mark_estimate(ax, plot.ratios, plot.estimate, f"{100 * plot.estimate.level:g}% CI")
    return ax


def draw_bootstrap(plot: BootstrapPlot, ax: "Axes | None") -> "Axes":
    replicates = plot.replicates
    finite = replicates[np.isfinite(replicates)]
    counts, edges = np.histogram(finite, int(np.clip(np.sqrt(len(finite)), 5, 50)))
    ax = canvas.axes(ax)
    ax.stairs(counts, np.exp(edges), fill=True, color=SKY, gid="replicates")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    others = {"at 0": replicates == -np.inf, "at ∞": replicates == np.inf, "with no estimate": np.isnan(replicates)}
    left_out = ", ".join(f"{which.sum():,} {where}" for where, which in others.items() if which.any())
    note = f"\nNot drawn, of {len(replicates):,} replicates: {left_out}" if left_out else ""
    canvas.name_axes(ax, plot.estimate.axis_name + note, "Replicates")
    if plot.interval is None:
        name = plot.status.capitalize()
    else:
        kind = "BCa" if plot.interval == "bca" else plot.interval.replace("_", "-")
        name = f"{100 * plot.estimate.level:g}% {kind} CI"
    _mark_estimate(ax, np.exp(edges), plot.estimate, name)
    return ax


def _mark_estimate(ax: "Axes", drawn: np.ndarray, estimate: Estimate, interval_name: str) -> None:
    """Lines at the estimate and its bounds. The legend has their figures, even if they are 0 or infinite."""
    from matplotlib.lines import Line2D

    marks = np.array([estimate.ratio, estimate.lower, estimate.upper])
    canvas.ratio_axis(ax, "x", canvas.ratio_limits(drawn, marks[(marks > 0) & (marks < np.inf)]))
    solid: Style = {"color": INK, "linewidth": 1}
    dashed = solid | {"linestyle": "--"}
    for value, style, gid in zip(marks, (solid, dashed, dashed), ("estimate", "bound", "bound"), strict=True):
        if 0 < value < np.inf:
            ax.axvline(value, gid=gid, **style)
    ratio, interval = figure_texts(estimate.ratio, estimate.lower, estimate.upper)
    entries = {f"Estimate {ratio}": solid, f"{interval_name} {interval}".strip(): dashed}
    canvas.legend(ax, {text.replace("inf", "∞"): Line2D([], [], **style) for text, style in entries.items()})
