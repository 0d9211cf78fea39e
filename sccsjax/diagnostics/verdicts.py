"""Assumption checks: each figure against its threshold, with what to do when it fails."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from sccsjax.diagnostics.measuring import DAYS, Checks, Figure
from sccsjax.errors import InputError, NotApplicableError, SccsError, SccsWarning
from sccsjax.settings import positive, probability


@dataclass(frozen=True)
class Rule:
    check: str
    measure: str
    threshold: str
    passes: Callable[[Figure], bool]
    remedy: str
    not_assumed_by: tuple[str, ...] = ()


def _meets(low: float, high: float) -> tuple[str, Callable[[Figure], bool]]:
    return f"interval meets [{low:g}, {high:g}]", lambda figure: figure.lower <= high and figure.upper >= low


RARE = Rule(
    "rare outcome",
    "cumulative incidence",
    "at most 0.1",
    lambda figure: figure.value <= 0.1,
    "If the event can recur, analyse all events. If not, planning.rare_outcome_bias gives the bias.",
)
EXPOSURE = Rule(
    "event-exposure independence",
    f"ratio on the last {DAYS} days before exposure that have no window",
    *_meets(0.8, 1.25),
    "Use event_dependent_exposure or, if an event only delays exposure, add a window before it.",
    ("event_dependent_exposure",),
)
OBSERVATION = Rule(
    "event-observation independence",
    f"ratio in each case's last {DAYS} days",
    *_meets(0.5, 2),
    "Use event_dependent_observation.",
    ("event_dependent_observation",),
)
STABILITY = Rule(
    "time stability",
    "monthly observed over expected events",
    *_meets(1, 1.1),
    "Add calendar, season or age effects to the model, or make them finer.",
)
RECURRENCES = Rule(
    "independence of recurrences",
    f"ratio for two events within {DAYS} days",
    *_meets(0.8, 1.25),
    "Use diagonal_dependence or conditional_dependence, or first_event_only if the event is rare.",
    ("diagonal_dependence", "conditional_dependence"),
)
POWER = Rule(
    "power",
    "smallest ratio detected with 80% power",
    "under 10",
    lambda figure: figure.value < 10,
    "Add cases (see planning.sample_size). With few events, use standard with firth.",
)


def diagnose(checks: Checks, incidence: float | None, population: float | None) -> pd.DataFrame:
    """A row for each check. `support` is the count that its figure rests on."""
    if incidence is not None and population is not None:
        raise InputError("give incidence or population, not both.")
    if incidence is not None:
        probability(incidence, "incidence")
    if population is not None and positive(population, "population") < checks.people:
        raise InputError(f"population is {population:g}, which is fewer than the cases that come from it.")
    names = [exposure.name for exposure in checks.exposures]

    independence = [
        _row(checks, EXPOSURE, partial(checks.before_exposure, place), name) for place, name in enumerate(names)
    ]
    power = [
        _row(checks, POWER, find, name, label)
        for place, name in enumerate(names)
        for label, find in checks.windows(place)
    ]
    rows = [
        _row(checks, RARE, partial(checks.incidence, incidence, population)),
        *(independence or [_row(checks, EXPOSURE, _no_exposure)]),
        _row(checks, OBSERVATION, checks.end_of_observation),
        _row(checks, STABILITY, checks.time_stability),
        _row(checks, RECURRENCES, checks.recurrences),
        *(power or [_row(checks, POWER, _no_exposure)]),
    ]
    return pd.DataFrame(rows)


def _no_exposure() -> Figure:
    raise NotApplicableError("the model has no exposure with risk windows.")


def _row(
    checks: Checks, rule: Rule, find: Callable[[], Figure], effect: str = "", label: str = ""
) -> dict[str, str | float]:
    figure, reason, method = Figure(np.nan), "", checks.solved.model.method
    if checks.series is None:
        reason = f"it is a check of a case series, and {method} is fitted to strata."
    elif method in rule.not_assumed_by:
        reason = f"{method} does not assume it."
    else:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SccsWarning)  # they concern models that the user did not ask for
                figure = find()
        except (SccsError, np.linalg.LinAlgError, MemoryError) as error:
            reason = str(error) or "there is too little memory."
    verdict = "not checked" if reason else "pass" if rule.passes(figure) else "fail"
    return {
        "check": rule.check,
        "effect": effect,
        "measure": rule.measure,
        "figure": float(figure.value),
        "lower": float(figure.lower),
        "upper": float(figure.upper),
        "threshold": rule.threshold,
        "verdict": verdict,
        "reason": reason,
        "remedy": rule.remedy if verdict == "fail" else "",
        "label": label,
        "support": float(figure.support),
    }
