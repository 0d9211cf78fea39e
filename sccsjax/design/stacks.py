"""The stacks of the event-dependent exposure model (Farrington, Whitaker and Hocine 2009, section 5.2).

Stack d is a case's time from dose d on, as though no later dose could follow. Stack 0 is all of it, with no dose.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import FOREVER, Days, Periods, changes, intersect, ranges, rank, take
from sccsjax.design.design import Design
from sccsjax.design.timeline import Cut, Events, Timelines
from sccsjax.design.windows import next_of_case
from sccsjax.engine.chunks import Block, pack


class Stacks(NamedTuple):
    timeline: Timelines
    event: Events
    given: Any  # (units,): the pattern of the event day under the doses that were really given


def stack_blocks(design: Design, cohort: Cohort, *, truncate: bool, lingers: bool) -> tuple[Cut, list[Block]]:
    """Each case has one event and no dose after it. With `truncate`, the next dose seen ends a stack's windows.

    If an earlier dose's window `lingers` after the next is given, a stack needs the doses before its own too.
    """
    doses, everyone = cohort.eras[0], np.arange(len(cohort))
    dose_day = doses.start + cohort.clock.opening
    next_dose_day = next_of_case(doses.case, dose_day)
    observed_from = cohort.spells.start[changes(cohort.spells.case)]
    # Of the stacks that would start with observation, only the last dose's is kept: they cover the same time.
    undosed = np.delete(everyone, doses.case[dose_day <= observed_from[doses.case]])
    dose = np.flatnonzero(next_dose_day > observed_from[doses.case])
    owner, start = np.r_[undosed, doses.case[dose]], np.r_[observed_from[undosed], dose_day[dose]]

    stack, (_, *spell) = intersect(Periods(owner, start, np.full(len(owner), FOREVER)), cohort.spells)
    earlier = rank(doses.case)[dose] * lingers
    dosed_stack, history = ranges(dose - earlier, earlier + 1)
    stacks = replace(
        cohort,
        cases=take(cohort.cases, owner),
        spells=Periods(stack, *spell),
        events=Days(np.arange(len(owner)), cohort.events.day[owner]),
        eras=(take(doses, history)._replace(case=len(undosed) + dosed_stack),),
    )
    windows = design.exposures[0].spans(stacks)
    if truncate:
        windows = windows._replace(stop=np.minimum(windows.stop, next_dose_day[dose][windows.case - len(undosed)]))
    cut = Cut(design, stacks, [take(windows, windows.stop > np.maximum(windows.start, start[windows.case]))])

    # A case's last stack has all of the doses that it was given.
    last_stack = np.zeros(len(cohort), np.int64)
    np.maximum.at(last_stack, owner, np.arange(len(owner)))
    given, one = cut.events.pattern[last_stack[owner]], np.ones(len(owner))

    def build(units: np.ndarray, width: int) -> Stacks:
        return Stacks(cut.timelines(units, width, one), take(cut.events, units), given[units])

    return cut, pack(owner, cut.widths, build)
