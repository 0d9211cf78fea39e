"""Days and periods of many cases in flat arrays, and set operations on them.

Laying the cases end to end on one long axis turns an operation for each case into one operation on sorted positions.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int

FOREVER = 1 << 32
"""Later than any time."""
FEW = 0.05
"""A share of all cases so small that it is quicker to look up their rows than to test every row."""
_CASE_BITS = 34
"""Each case has 2 ** _CASE_BITS of the long axis, which is room for times from -FOREVER to FOREVER."""

Records = TypeVar("Records", bound=tuple)


class Days(NamedTuple):
    case: Int[np.ndarray, " days"]
    day: Int[np.ndarray, " days"]


class Periods(NamedTuple):
    """Each period runs from `start` up to, and not including, `stop`."""

    case: Int[np.ndarray, " periods"]
    start: Int[np.ndarray, " periods"]
    stop: Int[np.ndarray, " periods"]

    def last_days(self) -> np.ndarray:
        """Of each case that has a period. They are sorted."""
        return self.stop[np.roll(changes(self.case), -1)] - 1


class Spans(NamedTuple):
    """Periods in which a level applies. One level's periods are disjoint, unless it is a quantity that adds up."""

    case: Int[np.ndarray, " spans"]
    start: Int[np.ndarray, " spans"]
    stop: Int[np.ndarray, " spans"]
    level: Int[np.ndarray, " spans"]

    @property
    def periods(self) -> Periods:
        return Periods(self.case, self.start, self.stop)


def axis_position(case: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Position on the long axis. Positions sort as the pairs (case, time) do."""
    return (case << _CASE_BITS) + time


def take(records: Records, rows: np.ndarray | slice) -> Records:
    """The same rows of each array in a named tuple. `rows` is a mask, positions or a slice."""
    if isinstance(rows, np.ndarray) and rows.dtype == bool:
        if rows.all():
            return records
        rows = np.flatnonzero(rows)
    columns: list[Any] = [None if column is None else column[rows] for column in records]
    return type(records)(*columns)


def concatenate(parts: list[Records]) -> Records:
    """The rows of several named tuples of one kind, end to end."""
    if len(parts) == 1:
        return parts[0]
    columns = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    return type(parts[0])(*columns)


def changes(*columns: np.ndarray) -> np.ndarray:
    """True for the first row, and for each row that differs from the one before it."""
    changed = np.zeros(len(columns[0]), bool)
    changed[:1] = True
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    return changed


def rank(case: np.ndarray) -> np.ndarray:
    """0 for a case's first row, 1 for its second, and so on. `case` is sorted."""
    row = np.arange(len(case))
    first_row_of_case = np.maximum.accumulate(np.where(changes(case), row, 0))
    return row - first_row_of_case


def ranges(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All of the ranges first[i], ..., first[i] + count[i] - 1, as (i, value)."""
    owner = np.repeat(np.arange(len(count)), count)
    earlier_values = np.cumsum(count) - count
    return owner, np.arange(len(owner)) + np.repeat(first - earlier_values, count)


def rows_of_cases(case: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the `chosen` cases, as (place in `chosen`, row). `case` is sorted, and is not read through."""
    first = np.searchsorted(case, chosen)
    return ranges(first, np.searchsorted(case, chosen, "right") - first)


def distinct(case: np.ndarray, time: np.ndarray, *others: np.ndarray) -> np.ndarray | slice:
    """The rows that give each (case, time, *others) once, in that order. Sorts only when it has to."""
    positions = axis_position(case, time)
    if (positions[1:] > positions[:-1]).all():
        return slice(None)
    rows = np.flatnonzero(changes(positions, *others))
    rows = rows[np.argsort(positions[rows], kind="stable")]
    if changes(positions[rows]).all():
        return rows
    rows = rows[np.lexsort([column[rows] for column in (*others[::-1], positions)])]
    return rows[changes(*(column[rows] for column in (positions, *others)))]


def covers(periods: Periods, days: Days) -> np.ndarray:
    """Whether each day lies in a period of its case. The periods are sorted and disjoint."""
    if np.array_equal(periods.case, days.case) and changes(periods.case).all():
        return (periods.start <= days.day) & (days.day < periods.stop)
    if len(days.case) < FEW * len(periods.case):
        periods = take(periods, rows_of_cases(periods.case, np.unique(days.case))[1])
    if not len(periods.case):
        return np.zeros(len(days.case), bool)
    position = axis_position(*days)
    last_begun = np.searchsorted(axis_position(periods.case, periods.start), position, "right") - 1
    return (last_begun >= 0) & (position < axis_position(periods.case, periods.stop)[last_begun])


def union(periods: Periods) -> Periods:
    """The same time as sorted, disjoint periods."""
    periods = take(periods, periods.start < periods.stop)
    case, start, stop = take(periods, np.argsort(axis_position(periods.case, periods.start), kind="stable"))
    reach = np.maximum.accumulate(axis_position(case, stop))
    first = np.ones(len(case), bool)
    first[1:] = axis_position(case, start)[1:] > reach[:-1]
    last = np.roll(first, -1)
    return Periods(case[first], start[first], reach[last] - (case[first] << _CASE_BITS))


def intersect(periods: Periods, allowed: Periods) -> tuple[np.ndarray, Periods]:
    """The parts of `periods` inside `allowed`, which is sorted and disjoint, and the period that each came from."""
    allowed_stops = axis_position(allowed.case, allowed.stop)
    first = np.searchsorted(allowed_stops, axis_position(periods.case, periods.start), "right")
    past_last = np.searchsorted(axis_position(allowed.case, allowed.start), axis_position(periods.case, periods.stop))
    overlaps = np.where(periods.start < periods.stop, past_last - first, 0)
    source, partner = ranges(first, overlaps)
    start = np.maximum(periods.start[source], allowed.start[partner])
    stop = np.minimum(periods.stop[source], allowed.stop[partner])
    return source, Periods(periods.case[source], start, stop)


def in_only_one(one: Periods, other: Periods) -> Periods:
    """The time in one or the other but not both, each being disjoint. Every edge turns that on or off."""
    case = np.concatenate([one.case, one.case, other.case, other.case])
    edge = np.concatenate([one.start, one.stop, other.start, other.stop])
    order = np.argsort(axis_position(case, edge))
    periods = Periods(case[order[::2]], edge[order[::2]], edge[order[1::2]])
    return take(periods, periods.start < periods.stop)
