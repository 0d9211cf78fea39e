"""`sccsjax plan`: plan a study before there are data."""

import argparse
import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from sccsjax import planning
from sccsjax.errors import InputError

Settings = Mapping[str, Any]
"""The options that were given. They have the names of the Python arguments, and are passed on as they are."""
Answer = tuple[Mapping[str, object], str]
"""The results by name, and the same in words."""


def run(options: argparse.Namespace) -> None:
    settings = {name: value for name, value in vars(options).items() if value is not None}
    question, as_json = settings.pop("question"), settings.pop("json")
    results, text = _ANSWERS[question](settings)
    print(json.dumps({**results, "settings": settings}, indent=2) if as_json else text)


def _sample_size(settings: Settings) -> Answer:
    events = planning.sample_size(**settings)
    return {"events": events}, f"Events needed: {events}"


def _power(settings: Settings) -> Answer:
    power = planning.power(**settings)
    return {"power": power}, f"Power: {power:.3f}"


def _detectable(settings: Settings) -> Answer:
    ratio = planning.detectable_ratio(**settings)
    if math.isinf(ratio):
        return {"ratio": None}, "Too few events: no relative incidence is detectable."
    return {"ratio": ratio}, f"Minimum detectable relative incidence: {ratio:.4g}"


def _rare_outcome(settings: Settings) -> Answer:
    bias = planning.rare_outcome_bias(**settings)
    return asdict(bias), str(bias)


def _efficiency(settings: Settings) -> Answer:
    if "delta" in settings:
        efficiency = planning.conditional_dependence_efficiency(**settings)
    elif "observed" in settings:
        raise InputError("--observed goes with --delta. The --periods already add up to the time observed.")
    else:
        efficiency = planning.event_dependent_exposure_efficiency(**settings)
    return {"efficiency": efficiency}, f"Asymptotic relative efficiency: {efficiency:.3f}"


_ANSWERS = {
    "sample-size": _sample_size,
    "power": _power,
    "detectable": _detectable,
    "rare-outcome": _rare_outcome,
    "efficiency": _efficiency,
}
