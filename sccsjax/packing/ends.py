"""The ends of observation, and time lines whose days are weighted by how likely they make those ends."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sccsjax.arrays import ArrayType
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, changes, ranges
from sccsjax.engine.sums.chunks import Block, pack
from sccsjax.packing.grid import Edges
from sccsjax.packing.timeline import Cut, Timelines

YEAR = 365.25
_PIECES_AT_ONCE = 1 << 17

LogWeight = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From cases, and how many ticks before their last one an event falls, to the log weight of that tick.

The result may have a leading axis of replicates.
"""


class Histories(NamedTuple):
    """For each case, what the model for its end of observation needs. Times are in ticks."""

    wait: np.ndarray
    """From the event to the last day."""
    first_age: np.ndarray | None
    last_age: np.ndarray | None
    """Both are None if the study has no ages."""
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
    ages: Float[ArrayType, "units 2"] | None = None
    """If the mixture is regressed on them: an age for its share, and a log age for its scale and shape."""


class Spacing(NamedTuple):
    """How far a piece of time can reach, and its days' weights still be near a polynomial."""

    growth: float
    """As a share of the wait."""
    age_growth: float = np.inf
    """As a share of the age."""
    longest: float = np.inf
    """In ticks."""


def histories(cohort: Cohort, covariates: np.ndarray) -> Histories:
    """Of cases that have one event each."""
    last, cases = cohort.last_days(), cohort.cases
    assert cases.censored is not None
    first_age = last_age = None
    if cases.birth is not None or not (cohort.clock.dates or cohort.spells.start.min() < 0):
        first, offset = cohort.spells.start[changes(cohort.spells.case)], cohort.offset("age")
        first_age, last_age = (first, last) if offset is None else (first + offset, last + offset)
    return Histories(last - cohort.events.day, first_age, last_age, cases.censored > 0, covariates, cases.weight)


class Waits(NamedTuple):
    """The observed segments of a flat layout, in ticks before each case's last."""

    segments: Periods
    cell: float
    """The ticks in the layout's one cell, of which a time line's lengths are shares."""

    @classmethod
    def of(cls, cut: Cut) -> "Waits":
        _, (case, start, stop) = cut.observed()
        after_last = cut.cohort.last_days()[case] + 1
        return cls(Periods(case, after_last - stop, after_last - start), float(np.ptp(cut.layout.grid.lines)))

    @property
    def unweighted(self) -> Float[np.ndarray, " segments"]:
        return (self.segments.stop - self.segments.start) / self.cell

    def weighted(
        self, cases: Histories, log_weight: LogWeight, spacing: Spacing
    ) -> Float[np.ndarray, "*replicates segments"]:
        """Each segment is as long as the sum of its days' weights.

        The event day has weight 1, so the likelihood is still the probability of the event days.
        """
        at_event = log_weight(np.arange(len(cases.wait)), cases.wait)
        segment, (case, start, stop) = _cut_at_ages(self.segments, cases.last_age, spacing)

        def weight(piece: np.ndarray, wait: np.ndarray) -> np.ndarray:
            return np.exp(log_weight(case[piece], wait) - at_event[..., case[piece]])

        return _totals(sums_over_waits(weight, start, stop, spacing.growth), segment) / self.cell


def numbered_timelines(cut: Cut) -> Callable[[np.ndarray, int], Timelines[np.ndarray]]:
    """Builds time lines that wait for `with_lengths`. An edge has the observed segment that stops there, or -1."""
    rows, _ = cut.observed()
    number, one_event = np.full(len(cut.segments.time), -1, np.int32), np.ones(len(cut.cohort), int)
    number[rows + 1] = np.arange(len(rows))

    def timelines(units: np.ndarray, width: int) -> Timelines[np.ndarray]:
        unit_rows, plain = cut.rows(units, width), cut.timelines(units, width, one_event)
        is_real = np.diff(unit_rows, prepend=-1) > 0
        return plain._replace(edges=Edges(np.zeros_like(plain.edges.cell), np.where(is_real, number[unit_rows], -1)))

    return timelines


def with_lengths(
    numbered: Timelines[np.ndarray], lengths: Float[np.ndarray, "*replicates segments"]
) -> Timelines[np.ndarray]:
    """With an axis of replicates, each has time lines of its own."""
    (cell, number), pattern, n_events = numbered
    assert number is not None
    reached = np.cumsum(np.where(number >= 0, lengths[..., number], 0), -1)
    cell, pattern, n_events = (np.broadcast_to(x, lengths.shape[:-1] + x.shape) for x in (cell, pattern, n_events))
    return Timelines(Edges(cell, reached), pattern, n_events)


def weighted_blocks(cut: Cut, lengths: Float[np.ndarray, " segments"]) -> list[Block]:
    numbered = numbered_timelines(cut)
    return pack(np.arange(len(cut.cohort)), cut.widths, lambda *chosen: with_lengths(numbered(*chosen), lengths))


def _cut_at_ages(waits: Periods, last_age: np.ndarray | None, spacing: Spacing) -> tuple[np.ndarray, Periods]:
    """Pieces within which the age changes little, and the period that each came from."""
    if last_age is None or spacing.age_growth == spacing.longest == np.inf:
        return np.arange(len(waits.case)), waits
    after_last = last_age[waits.case] + 1
    start, stop = after_last - waits.stop, after_last - waits.start
    youngest, oldest = start.min(), stop.max()
    lines = [np.array([youngest, oldest])]
    if spacing.longest < np.inf:
        lines.append(np.arange(youngest // spacing.longest, oldest / spacing.longest) * spacing.longest)
    if spacing.age_growth < np.inf:
        low, high = np.log([max(youngest, 1), max(oldest, 1)]) / spacing.age_growth
        lines.append(np.exp(np.arange(np.floor(low), high) * spacing.age_growth))
    period, start, stop = _pieces(np.unique(np.concatenate(lines).astype(np.int64)), start, stop)
    return period, Periods(waits.case[period], after_last[period] - stop, after_last[period] - start)


def _first_and_count(lines: np.ndarray, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the spaces between the lines that each period has time in."""
    first = np.searchsorted(lines, start, "right") - 1
    return first, np.searchsorted(lines, stop) - first


def _pieces(lines: np.ndarray, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Periods cut at the lines: the period of each piece, and its start and stop."""
    period, space = ranges(*_first_and_count(lines, start, stop))
    return period, np.maximum(lines[space], start[period]), np.minimum(lines[space + 1], stop[period])


def _totals(of_pieces: np.ndarray, period: Int[np.ndarray, " pieces"]) -> np.ndarray:
    return np.add.reduceat(of_pieces, np.flatnonzero(changes(period)), -1)


def sums_over_waits(
    weight: Callable[[np.ndarray, np.ndarray], np.ndarray], start: np.ndarray, stop: np.ndarray, growth: float
) -> np.ndarray:
    """For each i, the sum of weight(i, u) over the whole numbers u from start[i] up to stop[i].

    A weight changes fast just before the end of observation and slowly long before it. So the waits are cut into
    pieces that each reach a share `growth` further, and a case costs the logarithm of its follow-up.
    """
    reached = [0, 1]
    while reached[-1] < stop.max():
        reached.append(reached[-1] + max(int(reached[-1] * growth), 3))
    lines, sums = np.array(reached), []
    _, count = _first_and_count(lines, start, stop)
    for some in np.split(np.arange(len(start)), np.flatnonzero(np.diff(count.cumsum() // _PIECES_AT_ONCE)) + 1):
        which, *edges = _pieces(lines, start[some], stop[some])
        waits, shares = _gauss_rule(*edges)
        at_nodes = weight(np.tile(some[which], 3), waits.ravel())
        sums.append(_totals((shares * at_nodes.reshape(*at_nodes.shape[:-1], 3, -1)).sum(-2), which))
    return np.concatenate(sums, -1)


def _gauss_rule(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Three nodes and weights for a sum over n whole numbers: exact up to n = 3, and for polynomials of degree 5."""
    n, middle = (stop - start).astype(float), (start + stop - 1) / 2
    square = (3 * n**2 - 7) / 20
    reach, outer = np.sqrt(np.maximum(square, 0)), n * (n**2 - 1) / (24 * square)
    return np.array([middle - reach, middle, middle + reach]), np.array([outer, n - 2 * outer, outer])
