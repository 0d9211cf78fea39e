"""The chance under the null that an event is in its risk window, with days weighted by any time effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sccsjax.arrays import Theta
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import FOREVER, Periods, concatenate, intersect
from sccsjax.design.design import Design
from sccsjax.design.layers import Layer
from sccsjax.design.trends import time_effects
from sccsjax.inference.solved import Solved
from sccsjax.models.case_series import Recipe
from sccsjax.monitor.doubts import (
    warn_if_a_side_lacks_events,
    warn_if_absorbed,
    warn_if_extreme,
    warn_if_only_near_doses,
)
from sccsjax.monitor.trials import CONTROL, RISK, PerEvent, Trials
from sccsjax.packing.event_chances import event_chances

Known = Mapping[str, Sequence[float]]
"""By time scale, the rate in each of its groups."""
_EDGE = 1e-12
"""Beside a group with no events a fitted chance rounds to 1. Whether an event counts must not depend on the fit."""


def chances_by_days(trials: Trials, events: PerEvent) -> Float[np.ndarray, " events"]:
    risk, control = (trials.days_of(events, kind) for kind in (RISK, CONTROL))
    return _share(*(np.bincount(days.case, days.stop - days.start) for days in (risk, control)))


def weighted_chances(
    trials: Trials,
    events: PerEvent,
    complete_to: Int[np.ndarray, " cases"],
    layers: Sequence[Layer],
    settings: Mapping[str, Any],
    known: Known,
) -> Float[np.ndarray, " events"]:
    """Effects that are not `known` are fitted without the risk window, to all time up to each case's `complete_to`."""
    cohort = trials.cohort
    so_far = Periods(np.arange(len(cohort)), np.full(len(cohort), -FOREVER), complete_to + 1)
    seen = cohort.observed_in(intersect(cohort.spells, so_far)[1], "the time that is complete")
    # A reference changes no chance, and may be a time that nobody has reached yet.
    effects = time_effects(seen, **{scale: replace(setting, reference=None) for scale, setting in settings.items()})
    design = Design.of(layers, effects)
    if is_fitted := bool(set(settings) - set(known)):
        warn_if_only_near_doses(seen, trials.exposure)
    theta = _null_parameters(design, seen, known)

    case = np.searchsorted(seen.cases.subject, cohort.cases.subject[cohort.events.case[events]])
    risk, control = (trials.days_of(events, kind) for kind in (RISK, CONTROL))
    both = concatenate([risk, control])
    rates = np.split(event_chances(design, seen, theta, both._replace(case=case[both.case])), [len(risk.case)])
    chances = _share(np.bincount(risk.case, rates[0]), np.bincount(control.case, rates[1]))
    if is_fitted:
        warn_if_a_side_lacks_events(seen, trials.exposure, partial(event_chances, design, seen, theta))
        warn_if_extreme(chances)
    return chances


def _share(risk: np.ndarray, control: np.ndarray) -> np.ndarray:
    return np.clip(risk / (risk + control), _EDGE, 1 - _EDGE)


def _null_parameters(design: Design, cohort: Cohort, known: Known) -> Theta:
    """The risk windows' terms are 0. A pre-exposure window keeps its own, so that its dip is not put down to age."""
    is_risk = np.array([term.follows is not None for term in design.terms])
    held = dict.fromkeys(np.flatnonzero(is_risk).tolist(), 0.0)
    for scale, ratios in known.items():
        places = [j for j, term in enumerate(design.terms) if term.effect == scale]
        # In years or months, the groups younger than every case are left out.
        first, *others = np.log(ratios[-len(places) - 1 :])
        held |= {j: other - first for j, other in zip(places, others, strict=True)}
    if any(effect.terms and effect.scale.name not in known for effect in design.effects):
        null = Solved.of(Recipe("standard").model(design, cohort).holding(held))
        warn_if_absorbed(null, is_risk)
        return null.theta
    return np.array([held.get(j, 0.0) for j in range(len(design.terms))])
