"""The uncertainty of one term: its profile likelihood, and its bootstrap distribution."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.errors import NotApplicableError
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates, support_of_terms
from sccsjax.inference.carriers import Support
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import profile_interval
from sccsjax.inference.wald import critical_value
from sccsjax.output import canvas
from sccsjax.output.canvas import BLUE, GUIDE, INK, SKY
from sccsjax.output.text import figure_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(
    analysis: Analysis,
    term: TermKey,
    values: Sequence[float] | np.ndarray | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    j, drop = analysis.solved.index(term), critical_value(level) ** 2 / 2
    table = analysis.profile(j, values).sort_values("estimate")
    _refuse_overflow(table.estimate.to_numpy(), analysis.solved.names[j])
    height = table.log_likelihood - analysis.solved.maximum
    ratio, bounds = np.exp(analysis.estimates.iloc[j]), profile_interval(analysis.solved, j, level)
    ax = canvas.axes(ax)
    ax.plot(table.ratio, height, color=BLUE, linewidth=1.6, gid="profile")
    ax.axhline(-drop, gid="cut-off", **GUIDE)
    ax.set_ylim(1.08 * min(height.min(), -drop), 0.2)
    canvas.name_axes(
        ax,
        f"{canvas.ratio_name(analysis.model.method)}, {analysis.solved.names[j]}",
        f"{'Penalised' if analysis.solved.has_firth else 'Profile'} log-likelihood",
    )
    _summary(ax, table.ratio.to_numpy(), ratio, bounds, f"{100 * level:g}% CI")
    return ax


def bootstrap(
    analysis: Analysis,
    drawn: Replicates,
    term: TermKey,
    *,
    level: float = 0.95,
    interval: BootstrapInterval = "percentile",
    ax: "Axes | None" = None,
) -> "Axes":
    j, table = analysis.solved.index(term), analysis.bootstrap_table(drawn, level, interval)
    if "masked" in table and table.masked.iloc[j]:
        raise NotApplicableError("this term's replicates could give a masked count away.")
    row, replicates = table.iloc[j], analysis.replicate_estimates(drawn)[:, j]
    finite = replicates[np.isfinite(replicates)]
    if not len(finite) or np.ptp(finite) * analysis.model.objective.scale[j] < 1e-9:
        raise NotApplicableError(
            f"{analysis.solved.names[j]} has no distribution to draw: no two finite replicates differ."
        )
    _refuse_overflow(finite, analysis.solved.names[j])
    counts, edges = np.histogram(finite, int(np.clip(np.sqrt(len(finite)), 5, 50)))
    ax = canvas.axes(ax)
    ax.stairs(counts, np.exp(edges), fill=True, color=SKY, gid="replicates")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    others = {"at 0": replicates == -np.inf, "at ∞": replicates == np.inf, "with no estimate": np.isnan(replicates)}
    left_out = ", ".join(f"{which.sum():,} {where}" for where, which in others.items() if which.any())
    note = f"\nNot drawn, of {len(replicates):,} replicates: {left_out}" if left_out else ""
    canvas.name_axes(ax, f"{canvas.ratio_name(analysis.model.method)}, {analysis.solved.names[j]}{note}", "Replicates")
    kind = "BCa" if interval == "bca" else interval.replace("_", "-")
    resampled = (
        support_of_terms(analysis.solved)[j] == Support.ENOUGH and np.isfinite(row.estimate) and not np.isnan(row.lower)
    )
    name = f"{100 * level:g}% {kind} CI" if resampled else row.status.capitalize()
    _summary(ax, np.exp(edges), row.ratio, [row.lower, row.upper], name)
    return ax


def _refuse_overflow(log_ratios: np.ndarray, name: str) -> None:
    if np.abs(log_ratios).max(initial=0) > 300:
        raise NotApplicableError(f"the ratios of {name} are too far from 1 to draw. Give it in a smaller unit.")


def _summary(ax: "Axes", drawn: np.ndarray, ratio: float, bounds: Sequence[float], name: str) -> None:
    """Lines at the estimate and its bounds. The legend has their figures, even if they are 0 or infinite."""
    from matplotlib.lines import Line2D

    marks = np.array([ratio, *bounds])
    canvas.ratio_axis(ax, "x", canvas.ratio_limits(drawn, marks[(marks > 0) & (marks < np.inf)]))
    solid: dict[str, Any] = {"color": INK, "linewidth": 1}
    dashed = solid | {"linestyle": "--"}
    for value, style, gid in zip(marks, (solid, dashed, dashed), ("estimate", "bound", "bound"), strict=True):
        if 0 < value < np.inf:
            ax.axvline(value, gid=gid, **style)
    estimate, interval = figure_texts(ratio, *bounds)
    entries = {f"Estimate {estimate}": solid, f"{name} {interval}".strip(): dashed}
    canvas.legend(ax, {text.replace("inf", "∞"): Line2D([], [], **style) for text, style in entries.items()})
