"""Plots of results. Each draws on `ax`, or on a new figure, and returns the Axes."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sccsjax.api.bootstrap import Bootstrap, contents_of
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.plots import curves, events, intervals, uncertainty
from sccsjax.api.plots import timelines as cases_drawn
from sccsjax.api.plots.curves import power
from sccsjax.inference.bootstrap import BootstrapInterval
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bootstrap",
    "curve",
    "dependence",
    "events_since_exposure",
    "forest",
    "polygons",
    "power",
    "profile",
    "timelines",
]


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
    return intervals.forest(analysis_of(fit), terms, level=level, interval=interval, ax=ax)


def dependence(fit: Fit, deltas: Sequence[float], *, ax: "Axes | None" = None) -> "Axes":
    """The dependence theta, with its 95% interval, in a refit at each delta."""
    return intervals.dependence(analysis_of(fit), deltas, ax=ax)


def curve(
    fit: Fit, effect: str, *, level: float = 0.95, variance: Variance = "wald", ax: "Axes | None" = None
) -> "Axes":
    """`fit.curve(effect)` with its pointwise band: steps for groups, and a line for a spline.

    Times with no finite estimate are hatched. The semiparametric model's curve is cumulative, and has no band.
    """
    return curves.curve(analysis_of(fit), effect, level=level, variance=variance, ax=ax)


def events_since_exposure(
    fit: Fit,
    exposure: str | None = None,
    *,
    days: tuple[float, float] | None = None,
    width: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Events a day by time since the start of each dose or era, on `days` (first, last), in bars about `width` wide.

    Bars end where windows do. An event counts once for each dose that it is near. On a masked fit bars are merged
    until none is small, and their counts are rounded to a multiple of the mask.
    """
    return events.events_since_exposure(analysis_of(fit), exposure, days=days, width=width, ax=ax)


def profile(
    fit: Fit,
    term: TermKey,
    values: Sequence[float] | np.ndarray | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The profile log-likelihood less its maximum, at the log ratios `values`, with the interval that it gives."""
    return uncertainty.profile(analysis_of(fit), term, values, level=level, ax=ax)


def timelines(fit: Fit, cases: Hashable | Sequence[Hashable] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The observation, doses, windows and events of the `cases` with these identifiers; by default the first ten."""
    return cases_drawn.timelines(analysis_of(fit), cases, ax=ax)


def polygons(fit: Fit, case: Hashable, *, ax: "Axes | None" = None) -> "Axes":
    """The square of one case's pairs of times, shaded by rate(s) rate(t) H(|t - s|), with its pairs of events.

    The edges of its windows and time groups cut the square into rectangles, and the band |t - s| <= delta cuts those
    into the polygons over which the likelihood's denominator is summed.
    """
    return cases_drawn.polygons(analysis_of(fit), case, ax=ax)


def bootstrap(
    result: Bootstrap,
    term: TermKey,
    *,
    level: float = 0.95,
    interval: BootstrapInterval = "percentile",
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the replicates' ratios, with the estimate and interval. Those it cannot hold are counted."""
    return uncertainty.bootstrap(*contents_of(result), term, level=level, interval=interval, ax=ax)
