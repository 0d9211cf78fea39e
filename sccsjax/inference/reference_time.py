"""The events and time that each effect's terms are compared with."""

from functools import partial

import numpy as np
import pandas as pd

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, covers, intersect, union
from sccsjax.design.layers import Layer
from sccsjax.errors import NotApplicableError
from sccsjax.models.model import Model

REFERENCE_TIME = "reference time"


def reference_time(model: Model) -> pd.DataFrame:
    """A row for each exposure, of the days in none of its windows; and for each time effect, of its reference group."""
    if model.source is None:
        raise NotApplicableError(f"{model.method} compares the rows of strata, so it has no reference time.")
    design, cohort, _ = model.source
    whole = np.sum(cohort.per_part(lambda part: _totals(part, part.spells)), 0)
    rows = []
    for layer in design.exposures:
        if layer.terms[0].kind in ("window", "basis"):
            exposed = np.sum(cohort.per_part(partial(_exposed_totals, layer)), 0)
            rows.append((layer.terms[0].effect, REFERENCE_TIME, *(whole - exposed)))
    for effect in design.effects:
        is_group = [term.effect == effect.scale.name and term.kind == "group" for term in model.terms]
        if any(is_group):
            in_others = [model.events[is_group].sum(), round(model.time_at_risk[is_group].sum() * cohort.clock.ticks)]
            rows.append((effect.scale.name, effect.reference, *(whole - in_others)))
    table = pd.DataFrame(rows, columns=["effect", "label", "events", "time_at_risk"]).astype({"events": float})
    return table.assign(time_at_risk=table.time_at_risk.astype(float) / cohort.clock.ticks)


def _exposed_totals(layer: Layer, cohort: Cohort) -> np.ndarray:
    return _totals(cohort, intersect(union(layer.spans(cohort).periods), cohort.spells)[1])


def _totals(cohort: Cohort, periods: Periods) -> np.ndarray:
    """The events and the ticks in sorted, disjoint periods."""
    weight = cohort.cases.weight
    events = weight[cohort.events.case] @ covers(periods, cohort.events)
    return np.array([events, weight[periods.case] @ (periods.stop - periods.start)])
