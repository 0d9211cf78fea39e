"""Checking a study without fitting it: all of its faults or, if it has none, its counts."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sccsjax.api.calls import Call
from sccsjax.api.masking import public_names, refuse_terms_by_case
from sccsjax.api.outcomes import read_outcomes
from sccsjax.api.study import Study, StudyVariant
from sccsjax.api.study_variants import faults_of_variant
from sccsjax.api.term_counts import counts_of
from sccsjax.data.clock import Clock
from sccsjax.data.series import CaseSeries, parts_of
from sccsjax.data.strata import reader_of
from sccsjax.data.strata_reader import Reader
from sccsjax.design.exposure import check_exposures
from sccsjax.design.formulas.formula import Formula
from sccsjax.design.trends import time_effects
from sccsjax.errors import InputError, SccsWarning, warn
from sccsjax.models.model import Model
from sccsjax.output.json_rows import FORMAT_VERSION
from sccsjax.output.masking.counts import hidden_counts
from sccsjax.output.masking.messages import masked_crashes, masked_messages, names_in
from sccsjax.output.masking.records import masked_check
from sccsjax.output.study_check import StudyCheck

Result = TypeVar("Result")
Step = Callable[[], object]


def check_study(path: str, data: str | None, mask: int | None) -> StudyCheck:
    """Raises one InputError with every fault that can be found."""
    faults = _Faults()
    study = Study.read(path, faults.gather)
    # The study file's faults were found before any data were read, so they are given in full.
    with masked_crashes(mask), masked_messages(mask, {*names_in(study, data), *faults.found}):
        call, model = _checked_model(study, data, faults)
        faults.gather(*(partial(_check_variant, variant, study, call, data) for variant in study.variants))
        if study.negative_controls.all:
            faults.attempt(partial(_check_controls, study, data))
        if faults.found:
            raise InputError(*faults.found)
        return _record(call, model, mask)


def _check_variant(variant: StudyVariant, study: Study, call: Call, data: str | None) -> None:
    with faults_of_variant(variant.name), warnings.catch_warnings(action="ignore", category=SccsWarning):
        variant.call(study, call, data).model()


def _check_controls(study: Study, data: str | None) -> None:
    """A control with no cases is no fault, since sites share one list."""
    for control in read_outcomes(study, data, study.negative_controls.all):
        try:
            with warnings.catch_warnings(action="ignore", category=SccsWarning):
                study.call_on(control.data()).model()
        except InputError as error:
            warn(f"Negative control {control.name} cannot be fitted: {error}")


@dataclass
class _Faults:
    """Notes the faults of each step and goes on, with None for the step's result."""

    found: list[str] = field(default_factory=list)

    def attempt(self, step: Callable[[], Result]) -> Result | None:
        try:
            return step()
        except InputError as error:
            self.found += error.faults
            return None

    def gather(self, *steps: Step) -> list[object]:
        return [self.attempt(step) for step in steps]


def _checked_model(study: Study, data: str | None, faults: _Faults) -> tuple[Call, Model]:
    # Without the whole of a section, its defaults would be blamed for faults that the user did not make.
    keys_are_right = not faults.found
    call = None if study.data is None else faults.attempt(partial(study.call, data))
    model = faults.attempt(call.model) if call and keys_are_right else None
    if call is None or model is None:
        # A method stops at its first bad part, so each part is now tried on its own.
        parts = _series_parts(study, call) if issubclass(study.source, CaseSeries) else _strata_parts(study, call, data)
        faults.gather(*parts)
        raise InputError(*dict.fromkeys(faults.found))
    return call, model


def _series_parts(study: Study, call: Call | None) -> list[Step]:
    parts: list[Step] = [partial(check_exposures, study.exposures)]
    if study.data is not None:
        clock = Clock(dates=False, fractional=study.data.get("fractional", False))
        parts += [partial(exposure.check_windows, clock) for exposure in study.exposures]
    if call:
        series = call.args[0]
        scales = [name for name, value in study.options.items() if hasattr(value, "resolve")]
        parts.append(partial(parts_of, series, study.exposures))
        parts += [partial(_time_effect, series, name, study.options[name]) for name in scales]
    return parts


def _time_effect(series: CaseSeries, name: str, setting: Any) -> None:
    time_effects(parts_of(series)[0], **{name: setting})


def _strata_parts(study: Study, call: Call | None, data: str | None) -> list[Step]:
    if "formula" not in study.options:
        return []
    reader = reader_of(call.args[0]) if call else None
    if reader is None and study.data is not None:
        with suppress(InputError):  # noted already
            reader = Reader.unchecked(data or study.data.get("file"), study.data)

    def covariates() -> None:
        formula = Formula.parse(study.options["formula"])
        if reader:
            formula.covariates(reader)

    return [covariates]


def _terms(model: Model) -> pd.DataFrame:
    events, time = model.events, model.time_at_risk
    notes = {"no time at risk": time == 0, "no events": events == 0, "all the events": events == model.attrition.events}
    labels = {"effect": [term.effect for term in model.terms], "label": [term.label for term in model.terms]}
    note = np.select(list(notes.values()), list(notes), "")
    return pd.DataFrame(labels | {"events": events, "time_at_risk": time, "note": note})


def _empty_references(model: Model) -> list[str]:
    """A reference group has no row, so it is empty if the other groups of its effect have all the events."""
    terms = _terms(model)
    return [
        f"{effect.scale.name}: {effect.reference}"
        for effect in model.effects
        if effect.reference and terms.events[terms.effect == effect.scale.name].sum() == model.attrition.events
    ]


def _record(call: Call, model: Model, mask: int | None) -> StudyCheck:
    record: StudyCheck = {
        "format_version": FORMAT_VERSION,
        "faults": [],
        "method": model.method,
        "mask": mask,
        "n_cases": model.attrition.cases,
        "n_events": model.attrition.events,
        "terms": _terms(model),
        "empty_references": _empty_references(model),
        "attrition": model.attrition.table(),
    }
    if mask is None:
        return record
    refuse_terms_by_case(call, model)
    return masked_check(record, hidden_counts(counts_of(model), mask), public_names(call, model))
