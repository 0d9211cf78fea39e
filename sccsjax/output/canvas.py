"""What the plots share: colours, axes and legends. Matplotlib is imported only inside functions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.output import words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
"""Okabe and Ito's, which readers with any common colour blindness can tell apart."""
INK, GREY = "#222222", "#777777"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For text that may hold the user's words, in which a dollar sign is a dollar sign."""
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#BBBBBB", "hatch": "////", "linewidth": 0}
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_FARTHEST = 100
"""How far a ratio axis follows a bound beyond the estimates. One wild interval would otherwise squash the rest."""


def axes(ax: "Axes | None", width: float = 6.0, height: float = 3.6) -> "Axes":
    """The caller's Axes, or those of a new figure of this size in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(k: int) -> dict[str, Any]:
    """Dashes differ as well as colours, for print in grey."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1.6}


def name_axes(ax: "Axes", x: str, y: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def legend(ax: "Axes", entries: Mapping[str, Any], columns: int = 3) -> None:
    """Above the plot, where it covers no data."""
    if entries:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1.03), "borderaxespad": 0, "borderpad": 0}
        box = ax.legend(list(entries.values()), list(entries), ncols=columns, frameon=False, fontsize="small", **place)
        for text in box.get_texts():
            text.set(**LITERAL)


def ratio_name(method: str) -> str:
    return words.ratio_name(method).capitalize()


def ratio_limits(ratios: ArrayLike, bounds: ArrayLike = ()) -> tuple[float, float]:
    """Limits that hold the finite ratios, and their bounds within reason. They leave room for arrows to 0 or inf."""
    given = np.r_[np.ravel(ratios), np.ravel(bounds)]
    with np.errstate(divide="ignore"):
        centres, ends = (logs[np.isfinite(logs)] for logs in (np.log(np.ravel(ratios)), np.log(given)))
    centres, reach = centres if len(centres) else np.zeros(1), np.log(_FARTHEST)
    shown = np.r_[centres, np.clip(ends, centres.min() - reach, centres.max() + reach)]
    span = np.ptp(shown) if np.ptp(shown) > 1e-10 else 0.02
    low, high = (max(0.25 * span, 0.7) if (given == end).any() else 0.06 * span for end in (0, np.inf))
    return float(np.exp(shown.min() - low)), float(np.exp(shown.max() + high))


def ratio_axis(ax: "Axes", which: Literal["x", "y"], limits: tuple[float, float]) -> None:
    """A log axis whose ticks are plain numbers."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": limits})
    ratio_ticks(ax.xaxis if which == "x" else ax.yaxis, limits)


def ratio_ticks(axis: Any, limits: tuple[float, float]) -> None:
    from matplotlib import ticker

    spread = limits[1] / limits[0]
    if spread < 4:
        axis.set_major_locator(ticker.MaxNLocator(7 if spread > 1.01 else 4, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 3, 5) if spread < 15 else (1, 2, 5) if spread < 100 else (1, 3) if spread < 1000 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter("{x:.12g}" if spread < 1.01 else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def date_numbers(days: ArrayLike) -> np.ndarray:
    """Days since 1970, in matplotlib's own count of days."""
    from matplotlib.dates import date2num

    return np.asarray(days) + date2num(np.datetime64("1970-01-01"))


def date_ticks(axis: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axis.axis_date()
    axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    axis.set_major_formatter(ConciseDateFormatter(locator))
