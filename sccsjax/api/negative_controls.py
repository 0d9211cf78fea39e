"""A study fitted to its negative controls: outcomes that the exposure is known not to cause."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from sccsjax.api.fit import Fit, fit_call
from sccsjax.api.outcomes import Outcome, read_outcomes
from sccsjax.api.study import Study, StudySource
from sccsjax.engine.placement import resources
from sccsjax.errors import ClusterError, InputError, SccsError, SccsWarning, warn
from sccsjax.io.sources import Source
from sccsjax.output.masking.messages import masked_messages, names_in


class Control(NamedTuple):
    key: str
    """The same at every site."""
    name: str
    fit: Fit | None
    reason: str = ""
    """Why it has no fit."""


def fit_controls(study: StudySource, data: Source | None = None) -> dict[str, Fit]:
    """Fits a study's design to each of its [negative_controls]. The data are read once.

    Args:
        study: A study file, or a dict with the same keys.
        data: A frame or a path, which replaces the study's own file or database.

    Returns:
        Each control's `Fit` by its name, for `evidence.fit_null`. One that cannot be fitted is left out with a warning.

    Raises:
        InputError: The study or its data have faults, or it has no negative controls.
    """
    plan = Study.read(study)
    if not plan.negative_controls.all:
        raise InputError("the study has no negative controls. List them as `outcomes` under [negative_controls].")
    fits = {}
    for control in _fitted(plan, read_outcomes(plan, data, plan.negative_controls.all), None, set()):
        if control.fit is None:
            warn(f"Negative control {control.name} was not fitted: {control.reason}")
        else:
            fits[control.name] = control.fit
    return fits


def fit_with_controls(study: Study, data: Source | None, mask: int | None) -> tuple[Fit, Iterator[Control]]:
    """The fit of the study's own outcome, without variants, and then the controls'. Only their messages are masked."""
    names = names_in(study, data)
    with masked_messages(mask, names):
        main, *controls = read_outcomes(study, data, [study.outcome, *study.negative_controls.all])
        fit = fit_call(study.call_on(main.data()))
    return fit, _fitted(study, controls, mask, names)


def _fitted(study: Study, outcomes: list[Outcome], mask: int | None, names: set[str]) -> Iterator[Control]:
    """Warnings come after the last. Those that differ in their numbers alone are given once."""
    for_all = resources.CURRENT.get()._replace(like_fits=len(outcomes))
    alike: dict[str, dict[str, Warning | str]] = {}
    for outcome in outcomes:
        recorded = warnings.catch_warnings(record=True, action="always", category=SccsWarning)
        with recorded as caught, resources.using(for_all):
            control = _control(study, outcome, mask, names)
        for warning in caught:
            alike.setdefault(re.sub(r"\d[\d,. ]*", "", str(warning.message)), {})[outcome.name] = warning.message
        yield control
    for (name, message), *others in (messages.items() for messages in alike.values()):
        more = f" (and likewise {len(others)} more)" * bool(others)
        warn(f"Negative control {name}{more}: {message}" if isinstance(message, SccsWarning) else message)


def _control(study: Study, outcome: Outcome, mask: int | None, names: set[str]) -> Control:
    try:
        with masked_messages(mask, names):
            return Control(outcome.key, outcome.name, fit_call(study.call_on(outcome.data())))
    except ClusterError:
        raise
    except SccsError as error:
        return Control(outcome.key, outcome.name, None, str(error))
