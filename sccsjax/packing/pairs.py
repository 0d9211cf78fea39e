"""The arrays for cases with two or more events, in the diagonal dependence model."""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Int, UInt

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort
from sccsjax.engine.sums.chunks import Block, pack, power_of_two, rows_of
from sccsjax.packing.timeline import Cut


class Squares(NamedTuple, Generic[ArrayType]):
    """A case's time line, which is each side of its square of pairs. The rate is constant between edges."""

    edges: UInt[ArrayType, "units segments+1"]
    """In ticks from the first."""
    pattern: UInt[ArrayType, "units segments"]


class Recurrences(NamedTuple, Generic[ArrayType]):
    day: Int[ArrayType, "units events"]
    n_events: Int[ArrayType, " units"]


def square_blocks(cut: Cut, cases: np.ndarray) -> list[Block]:
    def build(units: np.ndarray, width: int) -> Squares[np.ndarray]:
        rows = cut.rows(cases[units], width)
        edges = cut.segments.time[rows]
        return Squares((edges - edges[:, :1]).astype(np.uint32), cut.pattern[rows[:, :-1]])

    return pack(cases, power_of_two(cut.segments.size[cases], 8), build, lambda width: width * width // 4)


def recurrence_blocks(cohort: Cohort, cases: np.ndarray) -> list[Block]:
    count = cohort.event_counts()
    first, count = (np.cumsum(count) - count)[cases], count[cases]

    def build(units: np.ndarray, width: int) -> Recurrences[np.ndarray]:
        return Recurrences(cohort.events.day[rows_of(first[units], count[units], width)], count[units])

    return pack(cases, power_of_two(count, 4), build, lambda width: width * width)
