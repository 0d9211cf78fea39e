"""The command that checks a study without fitting it."""

import argparse
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sccsjax.cli.commands import add_command
from sccsjax.cli.fitting import add_mask_option
from sccsjax.data.clock import Clock
from sccsjax.data.series import CaseSeries, parts_of
from sccsjax.data.strata import Reader
from sccsjax.design.formula import Formula
from sccsjax.design.layers import check_exposures
from sccsjax.design.trends import time_effects
from sccsjax.errors import InputError
from sccsjax.inference.masking import (
    checked_mask,
    hidden_rows,
    is_small,
    masked_attrition,
    masked_terms,
    masked_warnings,
)
from sccsjax.inference.model import Call, Model
from sccsjax.report.text import FORMAT_VERSION, TITLES, aligned, count_text, mask_note, records, starred, total_text
from sccsjax.study import Study


def add_commands(commands: Any) -> None:
    about = "List all the faults of a study or, if it has none, the events and time at risk of each term."
    check = add_command(commands, "check", _check, "check a study file and its data without fitting", about)
    check.add_argument("study", metavar="STUDY.toml", help="the study file")
    check.add_argument("--data", metavar="FILE", help="read this file instead of the one that the study names")
    check.add_argument("--json", action="store_true", help="print one JSON object instead of the text")
    add_mask_option(check)


def _check(options: argparse.Namespace) -> None:
    mask = checked_mask(options.mask)
    try:
        with masked_warnings(mask):
            model = _checked_model(options.study, options.data)
    except InputError as error:
        if options.json:
            print(json.dumps({"format_version": FORMAT_VERSION, "faults": error.faults}, indent=2))
        raise
    print(json.dumps(_record(model, mask), indent=2) if options.json else _text(model, mask))


@dataclass
class _Faults:
    """Notes the faults of each step and goes on, with None for the step's result."""

    found: list[str] = field(default_factory=list)

    def attempt(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except InputError as error:
            self.found += error.faults
            return None

    def gather(self, *steps: Callable[[], Any]) -> list[Any]:
        return [self.attempt(step) for step in steps]


def _checked_model(path: str, data: str | None) -> Model:
    faults = _Faults()
    study = Study.read(path, faults.gather)
    # Without the whole of a section, its defaults would be blamed for faults that the user did not make.
    keys_are_right = not faults.found
    call = None if study.data is None else faults.attempt(partial(study.call, data))
    model = faults.attempt(call.model) if call and keys_are_right else None
    if model is None:
        # A method stops at its first bad part, so each part is now tried on its own.
        faults.gather(*(_series_parts(study, call) if study.source is CaseSeries else _strata_parts(study, call, data)))
        raise InputError(*dict.fromkeys(faults.found))
    return model


def _series_parts(study: Study, call: Call | None) -> list[Callable[[], Any]]:
    parts: list[Callable[[], Any]] = [partial(check_exposures, study.exposures)]
    if study.data is not None:
        clock = Clock(dates=False, fractional=study.data.get("fractional", False))
        parts += [partial(exposure.check_windows, clock) for exposure in study.exposures]
    if call:
        series, scales = call.args[0], [name for name, value in study.options.items() if hasattr(value, "resolve")]
        parts.append(partial(parts_of, series, study.exposures))
        parts += [partial(_time_effect, series, name, study.options[name]) for name in scales]
    return parts


def _time_effect(series: CaseSeries, name: str, setting: Any) -> None:
    time_effects(parts_of(series)[0], **{name: setting})


def _strata_parts(study: Study, call: Call | None, data: str | None) -> list[Callable[[], Any]]:
    if "formula" not in study.options:
        return []
    reader = Reader.of(call.args[0]) if call else None
    if reader is None and study.data is not None:
        with suppress(InputError):  # noted already
            reader = Reader.unchecked(data or study.data.get("file"), study.data)

    def covariates() -> None:
        formula = Formula.parse(study.options["formula"])
        if reader:
            formula.covariates(reader)

    return [covariates]


def _terms(model: Model, mask: int | None = None) -> pd.DataFrame:
    events, time = model.events, model.time_at_risk
    notes = {"no time at risk": time == 0, "no events": events == 0, "all the events": events == model.attrition.events}
    labels = {"effect": [term.effect for term in model.terms], "label": [term.label for term in model.terms]}
    note = np.select(list(notes.values()), list(notes), "")
    table = pd.DataFrame(labels | {"events": events, "time_at_risk": time, "note": note})
    return table if mask is None else masked_terms(table, hidden_rows(model, mask))


def _attrition(model: Model, mask: int | None) -> pd.DataFrame:
    return model.attrition.table() if mask is None else masked_attrition(model.attrition.table(), mask)


def _empty_references(model: Model) -> list[str]:
    """A reference group has no row, so it is empty if the other groups of its effect have all the events."""
    terms = _terms(model)
    return [
        f"{effect.scale.name}: {effect.reference}"
        for effect in model.effects
        if effect.reference and terms.events[terms.effect == effect.scale.name].sum() == model.attrition.events
    ]


def _record(model: Model, mask: int | None) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "faults": [],
        "method": model.method,
        "mask": mask,
        "n_cases": None if is_small(model.attrition.cases, mask) else model.attrition.cases,
        "n_events": None if is_small(model.attrition.events, mask) else model.attrition.events,
        "terms": records(_terms(model, mask)),
        "empty_references": _empty_references(model),
        "attrition": records(_attrition(model, mask)),
    }


def _text(model: Model, mask: int | None) -> str:
    attrition, terms = model.attrition, _terms(model, mask)
    first, *later = (step for step, _, _ in attrition.steps)
    remaining = {"": [first, *(f"without {step}" for step in later)]}
    remaining |= {name: list(map(total_text, _attrition(model, mask)[name])) for name in (attrition.unit, "events")}
    counts = {
        "effect": list(terms.effect),
        "term": list(terms.label.where(terms.label != terms.effect, "")),
        "events": starred(terms, list(map(count_text, terms.events))),
        "time at risk": starred(terms, list(map(count_text, terms.time_at_risk))),
        "note": list(terms.note),
    }
    lines = [f"{TITLES[model.method]}: no faults found", "", *aligned(remaining, ("",)), ""]
    lines += [*aligned(counts, ("effect", "term", "note")), ""]
    lines += [f"No events in the reference group for {name}." for name in _empty_references(model)]
    if (terms.note != "").any():
        lines.append("A term with a note may have no finite estimate. Consider wider windows or groups.")
    return "\n".join(lines + mask_note(mask)).rstrip()
