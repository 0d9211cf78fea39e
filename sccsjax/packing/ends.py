"""The ends of observation, and time lines whose days are weighted by how likely they make those ends."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import ranges
from sccsjax.engine.sums.chunks import Block, pack
from sccsjax.packing.grid import Edges
from sccsjax.packing.timeline import Cut, Timelines

YEAR = 365.25
_PIECES_AT_ONCE = 1 << 17

LogWeight = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From cases, and how many ticks before their last one an event falls, to the log weight of that tick."""


class Histories(NamedTuple):
    """For each case, what the model for its end of observation needs. Times are in ticks."""

    wait: np.ndarray
    """From the event to the last day."""
    last_age: np.ndarray | None
    """None if the study has no ages."""
    censored: np.ndarray
    covariates: np.ndarray
    weight: np.ndarray


class Ends(NamedTuple, Generic[ArrayType]):
    """Histories as a mixture takes them, in its unit of time."""

    entry: Float[ArrayType, " units"]
    """The age at the event, for a mixture on age. Otherwise 0."""
    wait: Float[ArrayType, " units"]
    censored: Bool[ArrayType, " units"]
    covariates: Float[ArrayType, "units columns"]
    """The first is of ones."""


def last_days(cohort: Cohort) -> np.ndarray:
    return cohort.last_days()


def histories(cohort: Cohort, covariates: np.ndarray) -> Histories:
    """Of cases that have one event each."""
    last, cases = last_days(cohort), cohort.cases
    assert cases.censored is not None
    age = None
    if cases.birth is not None or not (cohort.clock.dates or cohort.spells.start.min() < 0):
        offset = cohort.offset("age")
        age = last if offset is None else last + offset
    return Histories(last - cohort.events.day, age, cases.censored.astype(bool), covariates, cases.weight)


def weighted_blocks(cut: Cut, log_weight: LogWeight, growth: float) -> list[Block]:
    """The time lines of a flat layout, with each segment as long as the sum of its days' weights.

    The event day has weight 1, so the likelihood is still the probability of the event days.
    """
    cohort, segments = cut.cohort, cut.segments
    everyone, last = np.arange(len(cohort)), last_days(cohort)
    at_event = log_weight(everyone, last - cohort.events.day)
    rows, (case, start, stop) = cut.observed()

    def weight(segment: np.ndarray, wait: np.ndarray) -> np.ndarray:
        return np.exp(log_weight(case[segment], wait) - at_event[case[segment]])

    # Each row holds the length of the segment that stops there, which is 0 for a case's first.
    length = np.zeros(len(segments.time))
    length[rows + 1] = sums_over_waits(weight, last[case] + 1 - stop, last[case] + 1 - start, growth)
    length /= np.diff(cut.layout.grid.lines)

    def timelines(units: np.ndarray, width: int) -> Timelines[np.ndarray]:
        unit_rows = cut.rows(units, width)
        is_real = np.diff(unit_rows, prepend=-1) > 0
        reached = np.cumsum(length[unit_rows] * is_real, 1)
        plain = cut.timelines(units, width, np.ones(len(cohort), int))
        return plain._replace(edges=Edges(np.zeros_like(plain.edges.cell), reached))

    return pack(everyone, cut.widths, timelines)


def sums_over_waits(
    weight: Callable[[np.ndarray, np.ndarray], np.ndarray], start: np.ndarray, stop: np.ndarray, growth: float
) -> np.ndarray:
    """For each i, the sum of weight(i, u) over the whole numbers u from start[i] up to stop[i].

    A weight changes fast just before the end of observation and slowly long before it. So the waits are cut into
    pieces that each reach a share `growth` further, and a case costs the logarithm of its follow-up.
    """
    lines = [0, 1]
    while lines[-1] < stop.max():
        lines.append(lines[-1] + max(int(lines[-1] * growth), 3))
    bounds, sums = np.array(lines), np.zeros(len(start))
    first = np.searchsorted(bounds, start, "right") - 1
    count = np.searchsorted(bounds, stop) - first
    for some in np.split(np.arange(len(start)), np.flatnonzero(np.diff(count.cumsum() // _PIECES_AT_ONCE)) + 1):
        which, piece = ranges(first[some], count[some])
        i = some[which]
        waits, shares = _gauss_rule(np.maximum(bounds[piece], start[i]), np.minimum(bounds[piece + 1], stop[i]))
        sums[some] = np.bincount(which, (shares * weight(np.tile(i, 3), waits.ravel()).reshape(3, -1)).sum(0))
    return sums


def _gauss_rule(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Three nodes and weights for a sum over n whole numbers: exact up to n = 3, and for polynomials of degree 5."""
    n, middle = (stop - start).astype(float), (start + stop - 1) / 2
    square = (3 * n**2 - 7) / 20
    reach, outer = np.sqrt(np.maximum(square, 0)), n * (n**2 - 1) / (24 * square)
    return np.array([middle - reach, middle, middle + reach]), np.array([outer, n - 2 * outer, outer])
