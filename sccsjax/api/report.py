"""Gathers what a report holds: the fit's summary, its assumption checks and its plots."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.curves import curve
from sccsjax.api.plots.events import events_since_exposure
from sccsjax.api.plots.intervals import forest
from sccsjax.api.plots.uncertainty import bootstrap
from sccsjax.errors import InputError, NotApplicableError, SccsWarning, warn
from sccsjax.inference.bootstrap import Replicates
from sccsjax.inference.tables import Interval
from sccsjax.io.writing import PathLike, write_text
from sccsjax.output.page import Picture, page
from sccsjax.output.summary import Summary
from sccsjax.output.text import FLATTENED_PEAK

_MOST_ROWS = 40
"""In the forest plot."""
_MOST_PLOTS = 6
"""Of each kind that comes once for an exposure or a term."""
Drawing = tuple[str, Callable[..., Any], tuple[float, float]]
"""A caption, what draws on `ax`, and the size in inches."""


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
        drawings = [*_forest(analysis, summary), *_exposures(analysis), *_curves(analysis, summary)]
        if replicates is not None:
            drawings += _replicates(analysis, summary, replicates)
        pictures = [_picture(*drawing, analysis) for drawing in drawings]
        write_text(page(summary, pictures, checks if is_series else None), path)


def _main_terms(analysis: Analysis) -> list[int]:
    """Time effects and splines have curves instead. Terms that a lasso removed come last."""
    rows = [j for j, term in enumerate(analysis.model.terms) if term.kind not in ("group", "basis")]
    return sorted(
        rows,
        key=lambda j: (
            analysis.solved.estimates.status[j].startswith(("set to", "shrunk")),
            analysis.solved.estimates.reported[j] == 0,
        ),
    )


def _part(shown: int, items: int, what: str) -> str:
    return f" Only {shown} of the {items:,} {what} are drawn." if items > shown else ""


def _forest(analysis: Analysis, summary: Summary) -> Iterator[Drawing]:
    if terms := _main_terms(analysis):
        rows, interval = sorted(terms[:_MOST_ROWS]), cast(Interval, summary.interval)
        caption = f"Ratios with {100 * summary.level:g}% intervals. An arrow marks an interval that goes on."
        draw = partial(forest, analysis, rows, level=summary.level, interval=interval)
        longest = max(len(name) for name in np.array(analysis.solved.names)[rows])
        yield caption + _part(_MOST_ROWS, len(terms), "terms"), draw, (6 + 0.08 * longest, 1.2 + 0.35 * len(rows))


def _exposures(analysis: Analysis) -> Iterator[Drawing]:
    exposures = analysis.call.exposures
    for exposure in exposures[:_MOST_PLOTS]:
        caption = f"Events by time since {exposure.name}, unadjusted.{_part(_MOST_PLOTS, len(exposures), 'exposures')}"
        yield caption, partial(events_since_exposure, analysis, exposure.name), (7, 3.4)


def _curves(analysis: Analysis, summary: Summary) -> Iterator[Drawing]:
    variance = summary.covariance["variance"]
    for effect in analysis.model.steps:
        yield f"The cumulative effect of {effect}.", partial(curve, analysis, effect), (7, 3.2)
    for effect in analysis.model.curves():
        caption = f"The effect of {effect}, with pointwise {100 * summary.level:g}% {variance.capitalize()} intervals."
        if effect in set(summary.penalties.effect[summary.penalties.kind == "roughness"]):
            caption += f" {FLATTENED_PEAK}"
        yield caption, partial(curve, analysis, effect, level=summary.level, variance=variance), (7, 3.2)


def _replicates(analysis: Analysis, summary: Summary, replicates: Replicates) -> Iterator[Drawing]:
    terms, interval = _main_terms(analysis), (summary.bootstrap or {})["interval"]
    for j in terms[:_MOST_PLOTS]:
        caption = f"Bootstrap replicates of {analysis.solved.names[j]}.{_part(_MOST_PLOTS, len(terms), 'terms')}"
        yield caption, partial(bootstrap, analysis, replicates, j, level=summary.level, interval=interval), (7, 2.8)


def _picture(caption: str, draw: Callable[..., Any], size: tuple[float, float], analysis: Analysis) -> Picture:
    """The same fit gives the same bytes, whatever the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so the browser finds a font for any script that matplotlib's own lacks.
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "sccsjax"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.simplefilter("ignore", SccsWarning)  # the fit gave them
        figure, svg = Figure(size, layout="constrained"), io.BytesIO()
        try:
            with analysis.messages():
                draw(ax=figure.subplots())
        except (NotApplicableError, InputError) as error:
            return Picture(f"{caption} Not drawn: {error}", b"")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(caption, re.sub(rb"[\x00-\x08\x0b-\x1f]", b" ", svg.getvalue()))  # XML allows no control codes
