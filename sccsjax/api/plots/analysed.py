"""The cases behind a fit, read again for the plots that show data rather than estimates."""

from dataclasses import replace

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.windows import HANDOVERS
from sccsjax.errors import NotApplicableError
from sccsjax.models.case_series import read_whole
from sccsjax.models.event_dependent_exposure import without_later_doses
from sccsjax.models.scri import within_windows
from sccsjax.settings import one_of


def series_of(analysis: Analysis) -> CaseSeries:
    if analysis.call.series is None:
        raise NotApplicableError(f"this is a plot of a case series, and {analysis.model.method} is fitted to strata.")
    return analysis.call.series


def exposures_of(analysis: Analysis) -> list[Exposure]:
    series_of(analysis)
    return analysis.call.exposures


def clock_of(analysis: Analysis) -> Clock:
    assert analysis.model.source is not None
    return analysis.model.source.cohort.clock


def exposure_named(analysis: Analysis, name: str | None) -> Exposure:
    """By default the first."""
    exposures = {exposure.name: exposure for exposure in exposures_of(analysis)}
    if not exposures:
        raise NotApplicableError("this fit has no exposure.")
    name = next(iter(exposures)) if name is None else name
    one_of(name, exposures, "exposure")
    return exposures[name]


def analysed(analysis: Analysis) -> tuple[Cohort, list[Layer]]:
    """The cases, events and doses that the method kept. A spline's window is one window here."""
    exposures = [replace(exposure, spline=None) for exposure in exposures_of(analysis)]
    stops_doses = analysis.model.method == "event_dependent_exposure"
    rule = HANDOVERS[analysis.call.settings.get("handover", "dose") if stops_doses else "window"]
    with analysis.messages():
        cohort, layers = read_whole(series_of(analysis), exposures, controls=True, rule=rule)
    if analysis.model.method == "scri":
        cohort = within_windows(cohort, layers, exposures)
    if analysis.model.method in ("event_dependent_exposure", "event_dependent_observation"):
        cohort = cohort.first_events()
    if stops_doses:
        cohort = next(without_later_doses(cohort).parts())
    if len(cohort) > len(analysis.model.ids):
        cohort = cohort.with_cases(np.isin(cohort.cases.id, analysis.model.ids), "cases that the method left out")
    return cohort, layers


def window_names(exposure: Exposure, clock: Clock) -> list[str]:
    """In the order of a dose's levels."""
    return [window.full_label(clock) for window in exposure.term_windows]
