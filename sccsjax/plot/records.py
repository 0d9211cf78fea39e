"""The cases behind a fit, read again for the plots that show data rather than estimates."""

from dataclasses import replace

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries
from sccsjax.design.exposure import Exposure, window_label
from sccsjax.design.layers import Layer
from sccsjax.design.settings import one_of
from sccsjax.design.windows import HANDOVERS
from sccsjax.errors import NotApplicableError
from sccsjax.inference.fit import Fit
from sccsjax.inference.masking import messages_of
from sccsjax.models.case_series import read
from sccsjax.models.event_dependent_exposure import without_later_doses
from sccsjax.models.scri import within_windows
from sccsjax.plot.canvas import check_fit


def series_of(fit: Fit) -> CaseSeries:
    check_fit(fit)
    series = fit._call.args[0] if fit._call.args else fit._call.settings.get("series")
    if not isinstance(series, CaseSeries):
        raise NotApplicableError(f"this is a plot of a case series, and {fit.method} is fitted to strata.")
    return series


def exposures_of(fit: Fit) -> list[Exposure]:
    series_of(fit)
    return list(fit._call.args[1:])


def exposure_named(fit: Fit, name: str | None) -> Exposure:
    """By default the first."""
    exposures = {exposure.name: exposure for exposure in exposures_of(fit)}
    if not exposures:
        raise NotApplicableError("this fit has no exposure.")
    name = next(iter(exposures)) if name is None else name
    one_of(name, exposures, "exposure")
    return exposures[name]


def analysed(fit: Fit) -> tuple[Cohort, list[Layer]]:
    """The cases, events and doses that the method kept. A spline's window is one window here."""
    exposures = [replace(exposure, spline=None) for exposure in exposures_of(fit)]
    stops_doses = fit.method == "event_dependent_exposure"
    rule = HANDOVERS[fit._call.settings.get("handover", "dose") if stops_doses else "window"]
    with messages_of(fit):
        cohort, layers = read(series_of(fit), exposures, controls=True, rule=rule)
    if fit.method == "scri":
        cohort = within_windows(cohort, layers, exposures)
    if fit.method in ("event_dependent_exposure", "event_dependent_observation"):
        cohort = cohort.first_events()
    if stops_doses:
        cohort = next(without_later_doses(cohort).parts())
    if len(cohort) > len(fit._model.ids):
        cohort = cohort.with_cases(np.isin(cohort.cases.id, fit._model.ids), "cases that the method left out")
    return cohort, layers


def window_names(exposure: Exposure, clock: Clock) -> list[str]:
    """In the order of a dose's levels."""
    names = [window_label(window, clock) for window in exposure.windows]
    return names + [f"washout {window_label(window, clock)}" for window in exposure.washout]


def since(exposure: str, clock: Clock) -> str:
    return f"{'Time' if clock.fractional else 'Days'} since {exposure}"


def edge(ticks: np.ndarray, clock: Clock) -> np.ndarray:
    """Where a period that starts at these ticks is drawn from, so that each day is centred on its number."""
    return (ticks - 0.5) / clock.ticks
