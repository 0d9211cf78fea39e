"""The stacks of the event-dependent exposure model (Farrington, Whitaker and Hocine 2009, section 5.2).

Stack d is a case's time from dose d on, as though no later dose could follow. Stack 0 is all of it, with no dose.
"""

from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import UInt

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import FOREVER, Days, Periods, changes, intersect, ranges, rank, take
from sccsjax.design.windows import next_of_case
from sccsjax.engine.sums.chunks import Block, pack
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut, Events, Timelines


class Stacks(NamedTuple, Generic[ArrayType]):
    timeline: Timelines[ArrayType]
    event: Events[ArrayType]
    given: UInt[ArrayType, " units"]
    """The pattern of the event day under the doses that were really given."""

    @property
    def event_as_given(self) -> Events[ArrayType]:
        return Events(self.given, self.event.cell)


def stack_blocks(layout: Layout, cohort: Cohort, *, truncate: bool, lingers: bool) -> tuple[Cut, list[Block]]:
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
    windows = layout.design.exposures[0].spans(stacks)
    if truncate:
        windows = windows._replace(stop=np.minimum(windows.stop, next_dose_day[dose][windows.case - len(undosed)]))
    reaches_into_stack = windows.stop > np.maximum(windows.start, start[windows.case])
    cut = Cut(layout, stacks, [take(windows, reaches_into_stack)])

    # A case's last stack has all of the doses that it was given.
    last_stack = np.zeros(len(cohort), np.int64)
    np.maximum.at(last_stack, owner, np.arange(len(owner)))
    given, one_event = cut.events.pattern[last_stack[owner]], np.ones(len(owner), int)

    def build(units: np.ndarray, width: int) -> Stacks[np.ndarray]:
        return Stacks(cut.timelines(units, width, one_event), take(cut.events, units), given[units])

    return cut, pack(owner, cut.widths, build)
