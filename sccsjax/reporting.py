"""Gathers what a report holds: the fit's summary, its assumption checks and its plots."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from sccsjax import plot
from sccsjax.design.exposure import Exposure
from sccsjax.errors import InputError, NotApplicableError, SccsWarning, warn
from sccsjax.files import PathLike, write_text
from sccsjax.inference.bootstrap import Bootstrap
from sccsjax.inference.fit import Fit
from sccsjax.inference.masking import MaskedBootstrap, MaskedFit, messages_of
from sccsjax.inference.summary import arguments
from sccsjax.inference.tables import Interval
from sccsjax.report.page import Picture, page
from sccsjax.report.summary import Summary
from sccsjax.report.text import FLATTENED_PEAK

_MOST_ROWS = 40
"""In the forest plot."""
_MOST_PLOTS = 6
"""Of each kind that comes once for an exposure or a term."""
Drawing = tuple[str, Callable[..., Any], tuple[float, float]]
"""A caption, what draws on `ax`, and the size in inches."""


def with_bootstrap(fit: Fit, summary: Summary, result: Bootstrap, interval: Any = "percentile") -> Summary:
    return replace(summary, bootstrap=_masked_like(fit, result)._record(summary.level, interval))


def write_report(
    fit: Fit, summary: Summary, path: PathLike, result: Bootstrap | None, incidence: Any, population: Any
) -> None:
    if "series" not in arguments(fit._call) and (incidence, population) != (None, None):
        warn("The incidence or population is not used: a model on strata has no check that the outcome is rare.")
    checks = fit.diagnose(incidence=incidence, population=population).table()
    drawings = [*_forest(fit, summary), *_exposures(fit), *_curves(fit, summary)]
    if result is not None:
        drawings += _replicates(fit, summary, _masked_like(fit, result))
    pictures = [_picture(*drawing, fit) for drawing in drawings]
    write_text(page(summary, pictures, checks if "series" in arguments(fit._call) else None), path)


def _masked_like(fit: Fit, result: Bootstrap) -> Bootstrap:
    """The bootstrap may have been run before the fit was masked."""
    if not isinstance(result, Bootstrap) or result._full is not fit._estimates:
        raise InputError("bootstrap must be the result of this fit's own bootstrap(...).")
    return MaskedBootstrap(result, fit) if isinstance(fit, MaskedFit) else result


def _main_terms(fit: Fit) -> list[int]:
    """Time effects and splines have curves instead. Terms that a lasso removed come last."""
    rows = [j for j, term in enumerate(fit._model.terms) if term.kind not in ("group", "basis")]
    return sorted(
        rows, key=lambda j: (fit._estimates.status[j].startswith(("set to", "shrunk")), fit._estimates.reported[j] == 0)
    )


def _part(shown: int, items: int, what: str) -> str:
    return f" Only {shown} of the {items:,} {what} are drawn." if items > shown else ""


def _forest(fit: Fit, summary: Summary) -> Iterator[Drawing]:
    if terms := _main_terms(fit):
        rows, interval = sorted(terms[:_MOST_ROWS]), cast(Interval, summary.interval)
        caption = f"Ratios with {100 * summary.level:g}% intervals. An arrow marks an interval that goes on."
        draw = partial(plot.forest, fit, rows, level=summary.level, interval=interval)
        longest = max(len(name) for name in np.array(fit.names)[rows])
        yield caption + _part(_MOST_ROWS, len(terms), "terms"), draw, (6 + 0.08 * longest, 1.2 + 0.35 * len(rows))


def _exposures(fit: Fit) -> Iterator[Drawing]:
    exposures: list[Exposure] = arguments(fit._call).get("exposures", [])
    for exposure in exposures[:_MOST_PLOTS]:
        caption = f"Events by time since {exposure.name}, unadjusted.{_part(_MOST_PLOTS, len(exposures), 'exposures')}"
        yield caption, partial(plot.events_since_exposure, fit, exposure.name), (7, 3.4)


def _curves(fit: Fit, summary: Summary) -> Iterator[Drawing]:
    variance = summary.covariance["variance"]
    for effect in fit._model.steps:
        yield f"The cumulative effect of {effect}.", partial(plot.curve, fit, effect), (7, 3.2)
    for effect in fit._model.curves():
        caption = f"The effect of {effect}, with pointwise {100 * summary.level:g}% {variance.capitalize()} intervals."
        if effect in set(summary.penalties.effect[summary.penalties.kind == "roughness"]):
            caption += f" {FLATTENED_PEAK}"
        yield caption, partial(plot.curve, fit, effect, level=summary.level, variance=variance), (7, 3.2)


def _replicates(fit: Fit, summary: Summary, result: Bootstrap) -> Iterator[Drawing]:
    terms, interval = _main_terms(fit), (summary.bootstrap or {})["interval"]
    for j in terms[:_MOST_PLOTS]:
        caption = f"Bootstrap replicates of {fit.names[j]}.{_part(_MOST_PLOTS, len(terms), 'terms')}"
        yield caption, partial(plot.bootstrap, result, j, level=summary.level, interval=interval), (7, 2.8)


def _picture(caption: str, draw: Callable[..., Any], size: tuple[float, float], fit: Fit) -> Picture:
    """The same fit gives the same bytes, whatever the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so the browser finds a font for any script that matplotlib's own lacks.
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "sccsjax"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.simplefilter("ignore", SccsWarning)  # the fit gave them
        figure, svg = Figure(size, layout="constrained"), io.BytesIO()
        try:
            with messages_of(fit):
                draw(ax=figure.subplots())
        except (NotApplicableError, InputError) as error:
            return Picture(f"{caption} Not drawn: {error}", b"")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(caption, re.sub(rb"[\x00-\x08\x0b-\x1f]", b" ", svg.getvalue()))  # XML allows no control codes
