"""From prescriptions to the eras that an exposure asks for: joined across short gaps, or only the first."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, distinct, rank, take
from sccsjax.data.stored_cohort import StoredCohort
from sccsjax.design.courses import Runs
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import Schedule
from sccsjax.design.seen_eras import with_seen_eras

SomeCohort = TypeVar("SomeCohort", bound=Cohort | StoredCohort)


def with_chosen_eras(cohort: SomeCohort, exposures: Sequence[Exposure]) -> SomeCohort:
    """The attrition counts the records that each step took away."""
    for place, exposure in enumerate(exposures):
        if exposure.codes:
            assert isinstance(cohort, Cohort)
            chosen = partial(_chosen, exposure, clock=cohort.clock)
            cohort = with_seen_eras(cohort, place, exposure, chosen)  # type: ignore[assignment]
        if _joins(exposure):
            cohort, count = _changed(cohort, place, exposure, _joined)
            step = f"{count:,.0f} records that were joined to an earlier one of {exposure.name!r}"
            cohort = replace(cohort, attrition=cohort.attrition.note(step)) if count else cohort
        if exposure.first_era_only:
            cohort, count = _changed(cohort, place, exposure, _first)
            step = f"{count:,.0f} eras after the first of {exposure.name!r}"
            cohort = replace(cohort, attrition=cohort.attrition.note(step)) if count else cohort
    return cohort


def _joins(exposure: Exposure) -> bool:
    return exposure.join is not None or exposure.rule == "ohdsi"


def _chosen(exposure: Exposure, eras: Eras, clock: Clock) -> Eras:
    eras = _joined(exposure, eras, clock) if _joins(exposure) else eras
    return _first(exposure, eras, clock) if exposure.first_era_only else eras


def _changed(
    cohort: SomeCohort, place: int, exposure: Exposure, change: Callable[[Exposure, Eras, Clock], Eras]
) -> tuple[SomeCohort, float]:
    """With how many fewer eras it has, each counted as often as its case's weight says."""
    fewer = []

    def in_part(part: Cohort) -> Cohort:
        eras, weight = list(part.eras), part.cases.weight
        eras[place] = change(exposure, eras[place], part.clock)
        fewer.append(weight[part.eras[place].case].sum() - weight[eras[place].case].sum())
        return replace(part, eras=tuple(eras))

    changed: SomeCohort = cohort.map(in_part)  # type: ignore[assignment]
    return changed, sum(fewer)


def _joined(exposure: Exposure, eras: Eras, clock: Clock) -> Eras:
    """Each level of `by` is joined apart from the others. The eras are numbered afresh."""
    assert eras.last is not None
    runs = Runs.of(eras, eras.last + clock.tick(exposure.join or 0, "join"), clock, by_level=True)
    last = runs.latest(eras.last)
    joined = take(eras, runs.order[runs.first])._replace(last=last)
    joined = take(joined, distinct(joined.case, joined.start, last, np.arange(len(last))))
    return joined._replace(dose=rank(joined.case))


def _first(exposure: Exposure, eras: Eras, clock: Clock) -> Eras:
    """Those that begin on the case's first day of exposure. Where levels of `by` are drugs, each has its own."""
    by_level = Schedule.of(exposure).levels_are_drugs
    histories = Runs.of(eras, np.full(len(eras.case), FOREVER), clock, by_level=by_level)
    return take(eras, eras.start == histories.earliest(eras.start)[histories.of_era])
