"""What the plots share: colours, axes and legends."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sccsjax.data.clock import Clock
from sccsjax.errors import InputError
from sccsjax.output import method_words

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.container import Container

Style = dict[str, Any]
"""Keyword arguments for matplotlib."""
LegendEntries: TypeAlias = "dict[str, Artist | Container]"
"""What is drawn, by its name in the legend."""

COLOURS = BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
"""Okabe and Ito's, which readers with any common colour blindness can tell apart."""
INK, GREY = "#222222", "#777777"
LITERAL: Style = {"parse_math": False, "usetex": False}
"""For text that may hold the user's words, in which a dollar sign is a dollar sign."""
GUIDE: Style = {"color": GREY, "linewidth": 0.8, "zorder": 1}
HATCHED: Style = {"facecolor": "none", "edgecolor": "#BBBBBB", "hatch": "////", "linewidth": 0}
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_TICKS_IN_A_DECADE = {15: (1, 2, 3, 5), 100: (1, 2, 5), 1000: (1, 3)}
"""By the ratio of an axis's ends, up to which they fit."""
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


def line_style(number: int) -> Style:
    """Dashes differ as well as colours, for print in grey."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.6}


def name_axes(ax: "Axes", x: str, y: str = "") -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def legend(ax: "Axes", entries: LegendEntries, columns: int = 3) -> None:
    """Above the plot, where it covers no data."""
    if entries:
        place: Style = {"loc": "lower left", "bbox_to_anchor": (0, 1.03), "borderaxespad": 0, "borderpad": 0}
        box = ax.legend(list(entries.values()), list(entries), ncols=columns, frameon=False, fontsize="small", **place)
        for text in box.get_texts():
            text.set(**LITERAL)


def ratio_name(method: str) -> str:
    return method_words.ratio_name(method).capitalize()


def ratio_limits(ratios: ArrayLike, bounds: ArrayLike = ()) -> tuple[float, float]:
    """Limits that hold the finite ratios, and their bounds within reason. They leave room for arrows to 0 or inf."""
    given = np.r_[np.ravel(ratios), np.ravel(bounds)]
    centres, ends, reach = _finite_logs(ratios), _finite_logs(given), np.log(_FARTHEST)
    if not len(centres):
        centres = np.zeros(1)
    shown = np.r_[centres, np.clip(ends, centres.min() - reach, centres.max() + reach)]
    span = np.ptp(shown) if np.ptp(shown) > 1e-10 else 0.02
    below, above = (max(0.25 * span, 0.7) if (given == end).any() else 0.06 * span for end in (0, np.inf))
    return float(np.exp(shown.min() - below)), float(np.exp(shown.max() + above))


def _finite_logs(ratios: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore"):
        logs = np.log(np.ravel(ratios))
    return logs[np.isfinite(logs)]


def ratio_axis(ax: "Axes", which: Literal["x", "y"], limits: tuple[float, float]) -> None:
    """A log axis whose ticks are plain numbers."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": limits})
    ratio_ticks(ax.xaxis if which == "x" else ax.yaxis, limits)


def ratio_ticks(axis: "Axis", limits: tuple[float, float]) -> None:
    from matplotlib import ticker

    spread = limits[1] / limits[0]
    if spread < 4:
        axis.set_major_locator(ticker.MaxNLocator(7 if spread > 1.01 else 4, steps=[1, 2, 5, 10]))
    else:
        steps = next((steps for widest, steps in _TICKS_IN_A_DECADE.items() if spread < widest), (1,))
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter("{x:.12g}" if spread < 1.01 else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def edge(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    """Where a period that starts at these ticks is drawn from, so that each day is centred on its number."""
    return (ticks - 0.5) / clock.ticks


def time_since(exposure: str, fractional: bool) -> str:
    return f"{'Time' if fractional else 'Days'} since {exposure}"


def date_numbers(days: ArrayLike) -> np.ndarray:
    """Days since 1970, in matplotlib's own count of days."""
    from matplotlib.dates import date2num

    return np.asarray(days) + date2num(np.datetime64("1970-01-01"))


def date_ticks(axis: "Axis") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axis.axis_date()
    axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    axis.set_major_formatter(ConciseDateFormatter(locator))
