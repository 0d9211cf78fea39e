"""OHDSI's rule that a case has only the eras that reach its observation period, and what that costs."""

from dataclasses import replace

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, covers, intersect, rank, take, union
from sccsjax.design.exposure import Exposure
from sccsjax.design.windows import lone_edges


def with_seen_eras(cohort: Cohort, place: int, exposure: Exposure) -> Cohort:
    """The attrition counts the eras that go although one of their windows has observed days."""
    eras, attrition = cohort.eras[place], cohort.attrition
    assert eras.last is not None and cohort.cases.eras_seen is not None
    first, last = cohort.cases.eras_seen[eras.case].T
    earlier, later = eras.last < first, eras.start > last
    if not (earlier | later).any():
        return cohort
    start, stop = lone_edges(exposure, [*exposure.term_windows, *exposure.control_windows], eras, cohort.clock)
    for unseen, when in ((earlier, "end before the observation period"), (later, "start after observation")):
        window, era = np.nonzero(unseen & (start < stop))
        source, lost = intersect(Periods(eras.case[era], start[window, era], stop[window, era]), cohort.spells)
        if len(source):
            lost = union(lost)
            attrition = attrition.note(
                f"{len(np.unique(era[source])):,} eras of {exposure.name!r} that {when}, whose windows would have "
                f"{(lost.stop - lost.start).sum():,} days and {covers(lost, cohort.events).sum():,} events"
            )
    seen = take(eras, ~(earlier | later))
    all_eras = (*cohort.eras[:place], seen._replace(dose=rank(seen.case)), *cohort.eras[place + 1 :])
    return replace(cohort, eras=all_eras, attrition=attrition)
