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

from sccsjax.api.calls import Call
from sccsjax.api.masking import public_names, refuse_terms_by_case
from sccsjax.api.study import Study
from sccsjax.api.tallies import counts_of
from sccsjax.cli.commands import add_command
from sccsjax.cli.fitting import add_mask_option
from sccsjax.data.clock import Clock
from sccsjax.data.series import CaseSeries, parts_of
from sccsjax.data.strata import reader_of
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas.formula import Formula
from sccsjax.design.layers import check_exposures
from sccsjax.design.trends import time_effects
from sccsjax.errors import InputError
from sccsjax.models.model import Model
from sccsjax.output.masking.counts import checked_mask, hidden_counts
from sccsjax.output.masking.messages import masked_crashes, masked_messages, names_in
from sccsjax.output.masking.records import masked_check
from sccsjax.output.text import FORMAT_VERSION, TITLES, aligned, count_text, mask_note, records, starred, total_text


def add_commands(commands: Any) -> None:
    about = "List all the faults of a study or, if it has none, the events and time at risk of each term."
    check = add_command(commands, "check", _check, "check a study file and its data without fitting", about)
    check.add_argument("study", metavar="STUDY.toml", help="the study file")
    check.add_argument("--data", metavar="FILE", help="read this file instead of the one that the study names")
    check.add_argument("--json", action="store_true", help="print one JSON object instead of the text")
    add_mask_option(check)


def _check(options: argparse.Namespace) -> None:
    mask, faults = checked_mask(options.mask), _Faults()
    try:
        study = Study.read(options.study, faults.gather)
        # The study file's faults were found before any data were read, so they are given in full.
        with masked_crashes(mask), masked_messages(mask, {*names_in(study, options.data), *faults.found}):
            record = _record(*_checked_model(study, options.data, faults), mask)
    except InputError as error:
        if options.json:
            print(json.dumps({"format_version": FORMAT_VERSION, "faults": error.faults}, indent=2))
        raise
    print(json.dumps(record, indent=2, default=records) if options.json else _text(record))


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


def _checked_model(study: Study, data: str | None, faults: _Faults) -> tuple[Call, Model]:
    # Without the whole of a section, its defaults would be blamed for faults that the user did not make.
    keys_are_right = not faults.found
    call = None if study.data is None else faults.attempt(partial(study.call, data))
    model = faults.attempt(call.model) if call and keys_are_right else None
    if call is None or model is None:
        # A method stops at its first bad part, so each part is now tried on its own.
        faults.gather(*(_series_parts(study, call) if study.source is CaseSeries else _strata_parts(study, call, data)))
        raise InputError(*dict.fromkeys(faults.found))
    return call, model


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


def _record(call: Call, model: Model, mask: int | None) -> dict[str, Any]:
    record: dict[str, Any] = {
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


def _text(record: dict[str, Any]) -> str:
    attrition, terms = record["attrition"], record["terms"]
    first, *later = attrition.step
    remaining = {"": [first, *(f"without {step}" for step in later)]}
    remaining |= {name: list(map(total_text, attrition[name])) for name in attrition.columns[1:3]}
    counts = {
        "effect": list(terms.effect),
        "term": list(terms.label.where(terms.label != terms.effect, "")),
        "events": starred(terms, list(map(count_text, terms.events))),
        "time at risk": starred(terms, list(map(count_text, terms.time_at_risk))),
        "note": list(terms.note),
    }
    lines = [f"{TITLES[record['method']]}: no faults found", "", *aligned(remaining, ("",)), ""]
    lines += [*aligned(counts, ("effect", "term", "note")), ""]
    lines += [f"No events in the reference group for {name}." for name in record["empty_references"]]
    if (terms.note != "").any():
        lines.append("A term with a note may have no finite estimate. Consider wider windows or groups.")
    return "\n".join(lines + mask_note(record["mask"])).rstrip()
