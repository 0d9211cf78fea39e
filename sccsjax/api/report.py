"""Gathers what a report holds: the fit's summary, its assumption checks and its plots."""

import warnings
from collections.abc import Callable, Iterator
from typing import Concatenate, ParamSpec, TypeVar, cast

from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.curves import curve_plot
from sccsjax.api.plots.events import events_plot
from sccsjax.api.plots.intervals import forest_plot, sensitivity_plot
from sccsjax.api.plots.responses import residuals_plot
from sccsjax.api.plots.uncertainty import bootstrap_plot
from sccsjax.errors import InputError, NotApplicableError, SccsError, SccsWarning, warn
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.io.writing import PathLike, write_text
from sccsjax.output.page import Picture, page
from sccsjax.output.plots import pictures
from sccsjax.output.summary import Summary

Arguments = ParamSpec("Arguments")
Plot = TypeVar("Plot")


def write_report(
    analysis: Analysis,
    summary: Summary,
    path: PathLike,
    replicates: Replicates | None,
    incidence: float | None,
    population: float | None,
) -> None:
    is_series = analysis.call.series is not None
    with analysis.messages(path):
        if not is_series and (incidence, population) != (None, None):
            warn("The incidence or population is not used: a model on strata has no check that the outcome is rare.")
        checks = analysis.checks(incidence, population)
        drawn = [*_forest(analysis, summary), *_exposures(analysis), *_curves(analysis, summary)]
        if "autocorrelation" in (summary.dispersion or {}):
            drawn.append(pictures.residuals_picture(_gathered(residuals_plot, analysis)))
        if replicates is not None:
            drawn += _replicates(analysis, summary, replicates)
        variants = None
        if summary.sensitivity is not None:
            variants = pictures.sensitivity_picture(sensitivity_plot(summary.sensitivity, summary.level, summary.mask))
        write_text(page(summary, drawn, checks if is_series else None, variants), path)


def _main_terms(analysis: Analysis) -> list[int]:
    """Time effects and splines have curves instead. Terms that a lasso removed come last."""
    estimates = analysis.solved.estimates
    rows = [j for j, term in enumerate(analysis.model.terms) if term.kind not in ("group", "basis")]
    return sorted(
        rows, key=lambda j: (estimates.status[j].startswith(("set to", "shrunk")), estimates.reported[j] == 0)
    )


def _forest(analysis: Analysis, summary: Summary) -> Iterator[Picture]:
    if terms := _main_terms(analysis):
        rows = sorted(terms[: pictures.MOST_ROWS])
        plot = _gathered(forest_plot, analysis, rows, summary.level, cast(Interval, summary.interval))
        yield pictures.forest_picture(plot, [analysis.solved.names[j] for j in rows], summary.level, len(terms))


def _exposures(analysis: Analysis) -> Iterator[Picture]:
    exposures = analysis.call.exposures
    for exposure in exposures[: pictures.MOST_PLOTS]:
        plot = _gathered(events_plot, analysis, exposure.name)
        yield pictures.events_picture(plot, exposure.name, len(exposures))


def _curves(analysis: Analysis, summary: Summary) -> Iterator[Picture]:
    for effect in analysis.model.steps:
        yield pictures.cumulative_picture(_gathered(curve_plot, analysis, effect, 0.95, "wald"), effect)
    variance = cast(Variance, summary.covariance["variance"])
    for effect in analysis.model.curves():
        plot = _gathered(curve_plot, analysis, effect, summary.level, variance)
        yield pictures.curve_picture(plot, effect, summary)


def _replicates(analysis: Analysis, summary: Summary, replicates: Replicates) -> Iterator[Picture]:
    assert summary.bootstrap is not None
    terms, interval = _main_terms(analysis), cast(BootstrapInterval, summary.bootstrap["interval"])
    for j in terms[: pictures.MOST_PLOTS]:
        plot = _gathered(bootstrap_plot, analysis, replicates, j, summary.level, interval)
        yield pictures.bootstrap_picture(plot, analysis.solved.names[j], len(terms))


def _gathered(
    gather: Callable[Concatenate[Analysis, Arguments], Plot],
    analysis: Analysis,
    *args: Arguments.args,
    **settings: Arguments.kwargs,
) -> Plot | SccsError:
    """The plot's record, or the error that says why there is none."""
    try:
        # The fit gave the same warnings.
        with warnings.catch_warnings(action="ignore", category=SccsWarning), analysis.messages():
            return gather(analysis, *args, **settings)
    except (NotApplicableError, InputError) as error:
        return error
