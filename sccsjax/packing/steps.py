"""The grid of the semiparametric model: a step at each distinct age at which an event occurs."""

from dataclasses import dataclass

import numpy as np

from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.scales import Scale
from sccsjax.engine.sums.chunks import narrow, power_of_two
from sccsjax.packing.grid import Edges, Grid, count_below

_LINKS_FOLLOWED = 30


@dataclass(frozen=True)
class StepGrid(Grid):
    """`lines` are the steps, block after block. A time is at the start of the first step that is not before it."""

    block: np.ndarray
    age: np.ndarray

    def cell(self, time: np.ndarray) -> np.ndarray:
        return count_below(self.lines, time)

    def locate(self, time: np.ndarray) -> Edges[np.ndarray]:
        return Edges(narrow(self.cell(time), self.rows), None)


def step_grid(scale: Scale, cohort: AnyCohort) -> tuple[StepGrid, np.ndarray]:
    """The grid, and for each subject the shift that puts it beside the steps of its block."""

    def event_ages(part: Cohort) -> np.ndarray:
        return shifted(part.events.day, part.events.case, part.offset(scale.name))

    ages = np.unique(np.concatenate(cohort.per_part(lambda part: np.unique(event_ages(part)))))
    step_of_subject = np.zeros(max(cohort.per_part(lambda part: part.cases.subject[-1])) + 1, np.int32)

    def links(part: Cohort) -> np.ndarray:
        """From a step to a range of steps. Ranges that hold their own source are merged, which leaves few."""
        (case, *spell), subject, step = part.spells, part.cases.subject, count_below(ages, event_ages(part))
        step_of_subject[subject[part.events.case]] = step
        first, stop = (count_below(ages, shifted(time, case, part.offset(scale.name))) for time in spell)
        of_event = step_of_subject[subject[part.events.case]]
        source, first, stop = (
            np.r_[step_of_subject[subject[case]], step],
            np.r_[first, of_event],
            np.r_[stop, of_event + 1],
        )
        low, high, around = _ranges_around(len(ages), source, first, stop)
        return np.c_[[np.arange(len(ages)), low, high], np.array([source, first, stop])[:, ~around]]

    block = connected_blocks(len(ages), *np.hstack(cohort.per_part(links)))
    period, order = scale.stop - scale.first + 1, np.argsort(block, kind="stable")
    grid = StepGrid(
        lines=(ages + block * period)[order],
        length=np.ones(len(ages)),
        level=np.zeros(len(ages), np.int64),
        rows=power_of_two(len(ages) + 1, 1024),
        daily=False,
        block=block[order],
        age=ages[order],
    )
    return grid, block[step_of_subject] * period


def connected_blocks(steps: int, source: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Numbers the sets of steps whose ratios are finite, in order of age.

    A step points to each step that a case with an event there was observed at. Ratios are finite only within the
    strongly connected components of that graph, and in the limit a case is compared with its own component alone.
    Node (k, i) stands for the 2^k steps from i, so that two arrows point to any range.
    """
    if _is_surely_one_block(steps, source, first, stop):
        return np.zeros(steps, np.int64)

    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    source, first, stop = (column[first < stop] for column in (source, first, stop))
    depth = np.frexp(stop - first)[1].astype(np.int64) - 1
    node = np.arange(steps, (depth.max() + 1) * steps)
    level, start = np.divmod(node, steps)
    second_half = (level - 1) * steps + np.minimum(start + (1 << level - 1), steps - 1)
    tails = np.r_[source, source, node, node]
    heads = np.r_[depth * steps + first, depth * steps + stop - (1 << depth), node - steps, second_half]
    graph = coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(steps + len(node),) * 2)
    component = connected_components(graph, connection="strong")[1][:steps]
    _, earliest, block = np.unique(component, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(earliest))[block]


def _ranges_around(steps: int, source: np.ndarray, first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each step, the first and the stop of the range around it that it points to; and the links that these are."""
    around, low, high = (first <= source) & (source < stop), np.arange(steps), np.arange(steps) + 1
    np.minimum.at(low, source[around], first[around])
    np.maximum.at(high, source[around], stop[around])
    return low, high, around


def _is_surely_one_block(steps: int, source: np.ndarray, first: np.ndarray, stop: np.ndarray) -> bool:
    """Whether the first step leads to all, and all soon lead back. It is usual, and spares loading SciPy's graphs."""
    low, high, _ = _ranges_around(steps, source, first, stop)
    leads_back = np.arange(steps) == 0
    for _ in range(_LINKS_FOLLOWED):
        before = np.r_[0, np.cumsum(leads_back)]
        leads_back = before[high] > before[low]
    return bool(leads_back.all() and (np.maximum.accumulate(high)[:-1] > np.arange(1, steps)).all())
