"""The uncertainty of one term: its profile likelihood, and its bootstrap distribution."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.bootstrap import Bootstrap, Interval
from sccsjax.inference.carriers import Support
from sccsjax.inference.fit import Fit, TermKey
from sccsjax.inference.wald import critical_value
from sccsjax.plot import canvas
from sccsjax.plot.canvas import BLUE, GUIDE, INK, SKY
from sccsjax.report.text import figure_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(
    fit: Fit,
    term: TermKey,
    values: Sequence[float] | np.ndarray | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The profile log-likelihood less its maximum, at the log ratios `values`, with the interval that it gives."""
    canvas.check_fit(fit)
    j, drop = fit._index(term), critical_value(level) ** 2 / 2
    table = fit.profile(j, values).sort_values("estimate")
    _refuse_overflow(table.estimate.to_numpy(), fit.names[j])
    height = table.log_likelihood - float(fit._estimates.solution.final.value)
    ratio, bounds = np.exp(fit.estimates.iloc[j]), fit._profile_interval(j, level)
    ax = canvas.axes(ax)
    ax.plot(table.ratio, height, color=BLUE, linewidth=1.6, gid="profile")
    ax.axhline(-drop, gid="cut-off", **GUIDE)
    ax.set_ylim(1.08 * min(height.min(), -drop), 0.2)
    canvas.name_axes(
        ax, f"{canvas.ratio_name(fit)}, {fit.names[j]}", f"{'Penalised' if fit.firth else 'Profile'} log-likelihood"
    )
    _summary(ax, table.ratio.to_numpy(), ratio, bounds, f"{100 * level:g}% CI")
    return ax


def bootstrap(
    result: Bootstrap,
    term: TermKey,
    *,
    level: float = 0.95,
    interval: Interval = "percentile",
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the replicates' ratios, with the estimate and interval. Those it cannot hold are counted."""
    if not isinstance(result, Bootstrap):
        raise InputError(f"this plot needs the result of fit.bootstrap(...), not {type(result).__name__}.")
    fit = result._fit
    j, table = fit._index(term), result.table(level, interval)
    if "masked" in table and table.masked.iloc[j]:
        raise NotApplicableError("this term's replicates could give a masked count away.")
    row, replicates = table.iloc[j], result.estimates[:, j]
    finite = replicates[np.isfinite(replicates)]
    if not len(finite) or np.ptp(finite) * fit._model.objective.scale[j] < 1e-9:
        raise NotApplicableError(f"{fit.names[j]} has no distribution to draw: no two finite replicates differ.")
    _refuse_overflow(finite, fit.names[j])
    counts, edges = np.histogram(finite, int(np.clip(np.sqrt(len(finite)), 5, 50)))
    ax = canvas.axes(ax)
    ax.stairs(counts, np.exp(edges), fill=True, color=SKY, gid="replicates")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    others = {"at 0": replicates == -np.inf, "at ∞": replicates == np.inf, "with no estimate": np.isnan(replicates)}
    left_out = ", ".join(f"{which.sum():,} {where}" for where, which in others.items() if which.any())
    note = f"\nNot drawn, of {len(replicates):,} replicates: {left_out}" if left_out else ""
    canvas.name_axes(ax, f"{canvas.ratio_name(fit)}, {fit.names[j]}{note}", "Replicates")
    kind = "BCa" if interval == "bca" else interval.replace("_", "-")
    resampled = result._support[j] == Support.ENOUGH and np.isfinite(row.estimate) and not np.isnan(row.lower)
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
