"""The stacks of the event-dependent exposure model (Farrington, Whitaker and Hocine 2009, section 5.2).

Stack d is a case's time from dose d on, as though no later dose could follow. Stack 0 is all of it, with no dose.
With several exposures the doses are those of them all, in one sequence. Those given on one day share a stack.
"""

from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Int, UInt

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, Days, Periods, Spans, changes, intersect, ranges, rank, take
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


class _Sequence(NamedTuple):
    """The steps of each case's history, in time order. A step has at most one dose of each exposure."""

    case: Int[np.ndarray, " steps"]
    day: Int[np.ndarray, " steps"]
    latest: list[Int[np.ndarray, " steps"]]
    """For each exposure, the row of the case's latest dose so far, or -1."""

    @classmethod
    def of(cls, cohort: Cohort) -> "_Sequence":
        case, start = (np.concatenate([getattr(doses, name) for doses in cohort.eras]) for name in ("case", "start"))
        if len(cohort.eras) == 1:
            return cls(case, start + cohort.clock.opening, [np.arange(len(case))])
        on_its_day = np.concatenate([rank(np.cumsum(changes(doses.case, doses.start))) for doses in cohort.eras])
        order = np.lexsort((on_its_day, start, case))
        closes_step = np.roll(changes(case[order], start[order], on_its_day[order]), -1)
        step_case, latest, first = case[order][closes_step], [], 0
        for doses in cohort.eras:
            row = np.cumsum((order >= first) & (order < first + len(doses.case)))[closes_step] - 1
            latest.append(np.where(np.append(doses.case, -1)[row] == step_case, row, -1))
            first += len(doses.case)
        return cls(step_case, start[order][closes_step] + cohort.clock.opening, latest)


def stack_blocks(layout: Layout, cohort: Cohort, *, truncate: bool, lingers: bool) -> tuple[Cut, list[Block]]:
    """Each case has one event and no dose after it. With `truncate`, an exposure's next dose seen ends its windows.

    A stack has each exposure's latest dose. If a window `lingers` after the next is given, it needs the earlier too.
    """
    steps, everyone = _Sequence.of(cohort), np.arange(len(cohort))
    observed_from = cohort.spells.start[changes(cohort.spells.case)]
    # Of the stacks that would start with observation, only the last dose's is kept: they cover the same time.
    undosed = np.delete(everyone, steps.case[steps.day <= observed_from[steps.case]])
    step = np.flatnonzero(next_of_case(steps.case, steps.day) > observed_from[steps.case])
    owner, start = np.r_[undosed, steps.case[step]], np.r_[observed_from[undosed], steps.day[step]]
    latest = [np.r_[np.full(len(undosed), -1), rows[step]] for rows in steps.latest]

    stack, (_, *spell) = intersect(Periods(owner, start, np.full(len(owner), FOREVER)), cohort.spells)
    stacks = replace(
        cohort,
        cases=take(cohort.cases, owner),
        spells=Periods(stack, *spell),
        events=Days(np.arange(len(owner)), cohort.events.day[owner]),
        eras=tuple(_history(doses, rows, lingers) for doses, rows in zip(cohort.eras, latest, strict=True)),
    )

    def windows_of(place: int) -> Spans:
        windows, doses = layout.design.exposures[place].spans(stacks), cohort.eras[place]
        if truncate:
            next_dose_day = next_of_case(doses.case, doses.start + cohort.clock.opening)
            windows = windows._replace(stop=np.minimum(windows.stop, next_dose_day[latest[place][windows.case]]))
        reaches_into_stack = windows.stop > np.maximum(windows.start, start[windows.case])
        return take(windows, reaches_into_stack)

    cut = Cut(layout, stacks, list(map(windows_of, range(len(cohort.eras)))))

    # A case's last stack has all of the doses that it was given.
    last_stack = np.zeros(len(cohort), np.int64)
    np.maximum.at(last_stack, owner, np.arange(len(owner)))
    given, one_event = cut.events.pattern[last_stack[owner]], np.ones(len(owner), int)

    def build(units: np.ndarray, width: int) -> Stacks[np.ndarray]:
        return Stacks(cut.timelines(units, width, one_event), take(cut.events, units), given[units])

    return cut, pack(owner, cut.widths, build)


def _history(doses: Eras, latest: Int[np.ndarray, " stacks"], lingers: bool) -> Eras:
    """One exposure's doses in each stack, given the row of the latest."""
    dosed = np.flatnonzero(latest >= 0)
    earlier = rank(doses.case)[latest[dosed]] * lingers
    which, rows = ranges(latest[dosed] - earlier, earlier + 1)
    return take(doses, rows)._replace(case=dosed[which])
