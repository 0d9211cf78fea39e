"""Plots of results. Each draws on `ax`, or on a new figure, and returns the Axes."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sccsjax import limits, planning
from sccsjax.api.bootstrap import Bootstrap, contents_of
from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.plots.cases import polygons_plot, timelines_plot
from sccsjax.api.plots.curves import curve_plot
from sccsjax.api.plots.events import events_plot
from sccsjax.api.plots.intervals import dependence_plot, forest_plot, sensitivity_plot
from sccsjax.api.plots.uncertainty import bootstrap_plot, profile_plot
from sccsjax.design.formulas.responses import Numbers
from sccsjax.evidence.network import Network
from sccsjax.evidence.network_plots import calibration_plot, sites_plot
from sccsjax.evidence.null import Null
from sccsjax.evidence.site import Site
from sccsjax.inference.bootstrap import BootstrapInterval
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.monitor.monitoring import Monitoring, progress_of
from sccsjax.monitor.scan_result import Scan, plot_of
from sccsjax.output.plots.cases import draw_polygons, draw_timelines
from sccsjax.output.plots.curves import draw_curve
from sccsjax.output.plots.events import draw_events
from sccsjax.output.plots.intervals import draw_dependence, draw_forest
from sccsjax.output.plots.monitoring import draw_monitoring
from sccsjax.output.plots.network import draw_calibration, draw_sites
from sccsjax.output.plots.power import PowerPlot, draw_power
from sccsjax.output.plots.scan import draw_scan
from sccsjax.output.plots.uncertainty import draw_bootstrap, draw_profile
from sccsjax.planning.inputs import row
from sccsjax.settings import probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bootstrap",
    "calibration",
    "curve",
    "dependence",
    "events_since_exposure",
    "forest",
    "monitoring",
    "polygons",
    "power",
    "profile",
    "scan",
    "sensitivity",
    "sites",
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

    Args:
        fit: A fitted model.
        terms: Which to draw. An effect's name stands for all of its terms. By default time groups and splines are left
            to `curve`.
        level: The confidence level.
        interval: As in `Fit.table`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such term, or there are too many to draw.
        NotApplicableError: All terms are a spline's, or the method has no such interval.
    """
    return draw_forest(forest_plot(analysis_of(fit), terms, level, interval), ax)


def sensitivity(fit: Fit, *, level: float = 0.95, interval: Interval | None = None, ax: "Axes | None" = None) -> "Axes":
    """The forest plot of an analysis and its variants.

    Args:
        fit: A fitted model with variants.
        level: The confidence level.
        interval: As in `Fit.table`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There are too many rows to draw.
        NotApplicableError: The fit has no variants.
    """
    mask, table = analysis_of(fit).mask, fit.sensitivity(level, interval)
    limits.check(len(table), limits.PLOT_ROWS, "rows in a forest plot", "Use fewer variants.")
    return draw_forest(sensitivity_plot(table, level, mask), ax)


def dependence(fit: Fit, deltas: Sequence[float], *, ax: "Axes | None" = None) -> "Axes":
    """The dependence theta, with its 95% interval, in a refit at each delta.

    Args:
        fit: Of `diagonal_dependence` or `conditional_dependence`.
        deltas: The widths of the band.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: A width is not a positive number.
        NotApplicableError: The fit does not estimate a dependence.
    """
    return draw_dependence(dependence_plot(analysis_of(fit), deltas), ax)


def curve(
    fit: Fit,
    effect: str,
    *,
    level: float = 0.95,
    variance: Variance | None = None,
    reference: float | None = None,
    lags: Numbers | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """`fit.curve(effect)` with its pointwise band: steps for groups, and a line for a spline.

    Times with no finite estimate are hatched. The semiparametric model's curve is cumulative, and has no band.

    Args:
        fit: A fitted model.
        effect: `"age"`, `"season"`, `"calendar"` or the name of an exposure with a spline. On strata, a column or a
            term of the formula.
        level: The confidence level.
        variance: As in `Fit.covariance`.
        reference: For a formula, as in `Fit.curve`.
        lags: For a formula, as in `Fit.curve`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: The model has no such curve.
        NotApplicableError: It has no curve at all, or the curve is cumulative and the fit is masked.
    """
    return draw_curve(curve_plot(analysis_of(fit), effect, level, variance, reference, lags), ax)


def events_since_exposure(
    fit: Fit,
    exposure: str | None = None,
    *,
    days: tuple[float, float] | None = None,
    width: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Events a day by time since the start of each dose or era.

    Bars end where windows do. An event counts once for each dose that it is near. On a masked fit bars are merged
    until none is small, and their counts are rounded to a multiple of the mask.

    Args:
        fit: A fitted case series.
        exposure: Its name. By default the first.
        days: The first and the last day to show. By default the windows, with a margin on each side.
        width: About how many days a bar has. By default there are about 21 bars.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such exposure, `days` or `width` is wrong, or there would be too many bars.
        NotApplicableError: The fit is on strata, no case is exposed, or a count of this exposure is masked.
    """
    return draw_events(events_plot(analysis_of(fit), exposure, days, width), ax)


def profile(
    fit: Fit,
    term: TermKey,
    values: Sequence[float] | np.ndarray | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """A term's profile log-likelihood less its maximum, with the interval that it gives.

    Args:
        fit: A fitted model.
        term: Its row number, its label, or "effect: label".
        values: The log ratios to evaluate, as in `Fit.profile`.
        level: The confidence level.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such term.
        NotApplicableError: The term has no profile, its count is masked, or its ratios are too far from 1 to draw.
    """
    return draw_profile(profile_plot(analysis_of(fit), term, values, level), ax)


def timelines(fit: Fit, cases: Hashable | Sequence[Hashable] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The observation, doses, windows and events of some cases.

    Args:
        fit: A fitted case series.
        cases: Their identifiers, from the top down. By default the first ten cases.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: A case is not in the analysis, or there are too many to draw.
        NotApplicableError: The fit is on strata, or is masked.
    """
    return draw_timelines(timelines_plot(analysis_of(fit), cases), ax)


def polygons(fit: Fit, case: Hashable, *, ax: "Axes | None" = None) -> "Axes":
    """The square of one case's pairs of times, shaded by rate(s) rate(t) H(|t - s|), with its pairs of events.

    The edges of its windows and time groups cut the square into rectangles, and the band |t - s| <= delta cuts those
    into the polygons over which the likelihood's denominator is summed.

    Args:
        fit: Of `diagonal_dependence`, with the step kernel.
        case: The identifier of a case with two or more events.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: The case is not in the analysis.
        NotApplicableError: The fit is of another model or is masked, or the case has one event.
    """
    return draw_polygons(polygons_plot(analysis_of(fit), case), ax)


def bootstrap(
    result: Bootstrap,
    term: TermKey,
    *,
    level: float = 0.95,
    interval: BootstrapInterval = "percentile",
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the replicates' ratios, with the estimate and interval. Those it cannot hold are counted.

    Args:
        result: Of `Fit.bootstrap`.
        term: Its row number, its label, or "effect: label".
        level: The confidence level.
        interval: As in `Bootstrap.table`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such term or interval.
        NotApplicableError: No two finite replicates differ, or they could give a masked count away.
    """
    return draw_bootstrap(bootstrap_plot(*contents_of(result), term, level, interval), ax)


def sites(result: Network, term: TermKey | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Each site's ratio and interval, above the pooled one and any calibrated one and prediction interval.

    Args:
        result: Of `evidence.pool`.
        term: Its row number, its label, or "effect: label". By default the only one, or the only one after exposure.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such term, or several to choose from.
    """
    return draw_sites(sites_plot(result, term), ax)


def calibration(result: Site | Network | Null, term: TermKey | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The negative controls' ratios against their standard errors, with the outcome's.

    A ratio outside the dashed lines has a significant plain p-value, and one in the shade a significant calibrated
    one. Both regions are normal approximations. Controls with no finite estimate are counted under the axis.

    Args:
        result: Of `evidence.fit_site`, of `evidence.pool` on sites' files, or of `evidence.fit_null`.
        term: As in `sites`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: There is no such term, or several to choose from.
        NotApplicableError: The term has no negative controls.
    """
    return draw_calibration(calibration_plot(result, term), ax)


def monitoring(result: Monitoring, *, ax: "Axes | None" = None) -> "Axes":
    """The path of a sequential test against its boundary, as risk-window events beyond those expected.

    Args:
        result: From `monitor.take_look` or `monitor.spend_alpha`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: The result is of another kind.
    """
    return draw_monitoring(progress_of(result), ax)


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
    """`planning.power` against the number of events.

    Args:
        events: The numbers of events to evaluate.
        ratio: The true relative incidence, or several, with a line for each.
        risk: The length of the risk period, in the unit of `observed`.
        observed: The length of observation, or of each age group.
        exposed: The share of the population that is exposed, or that is exposed in each age group.
        age_effects: The relative incidence in each age group, the first included.
        power: Where to draw a guide.
        level: The confidence level of the two-sided test.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: A number is out of its range, or the lengths do not fit together.
    """
    counts, ratios = np.sort(row(events, "events")), row(ratio, "ratio")
    target = probability(power, "power")
    powers = planning.power(
        counts, ratios[:, None], risk=risk, observed=observed, exposed=exposed, age_effects=age_effects, level=level
    )
    return draw_power(PowerPlot(counts, ratios, np.asarray(powers), target, level), ax)


def scan(result: Scan, *, ax: "Axes | None" = None) -> "Axes":
    """Events by day since the exposure, with those expected without a risk window, and the best window marked.

    An event is drawn after the dose that the exposure's overlap rule gives its day to: under "multiply", after each.

    Args:
        result: Of `monitor.scan`.
        ax: The Axes to draw on. By default those of a new figure.

    Returns:
        The Axes.

    Raises:
        InputError: The result is not a scan's.
    """
    return draw_scan(plot_of(result), ax)
