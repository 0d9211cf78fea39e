"""Cutting each case's observation into segments, in each of which one pattern of levels applies."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.periods import Days, Periods, Spans, ranges, take
from sccsjax.errors import InputError


class Members(NamedTuple):
    """Pairs of a pattern and a level that applies in it."""

    pattern: np.ndarray
    level: np.ndarray


class States(NamedTuple):
    """From each position along all cases, a number that says which levels are on. It is 0 outside observation."""

    position: np.ndarray
    state: np.ndarray


class Segments(NamedTuple):
    """From each `time` until the case's next one, `pattern` applies. Pattern 0 is time that is not observed."""

    first: np.ndarray
    """For each case, its first row; `size` is how many it has."""
    size: np.ndarray
    time: np.ndarray
    pattern: np.ndarray
    patterns: int
    members: Members
    event_row: np.ndarray


def segment(spells: Periods, spans: Spans, levels: int, events: Days, *, repeats: bool = False) -> Segments:
    """Sweeps along all cases at once, switching each level on at its starts and off at its stops.

    Case, time and switch share one integer, as narrow as will do, so that one sort orders them all. With `repeats`,
    a level may be on several times at once.
    """
    origin, end = int(spells.start.min()), int(spells.stop.max())
    time_bits, switch_bits = (end - origin).bit_length(), (2 * levels + 1).bit_length()
    bits = int(spells.case[-1]).bit_length() + time_bits + switch_bits
    if bits > 63:
        raise InputError(f"{levels:,} exposure and time levels are too many for fractional times. Use whole days.")
    integer = np.dtype(np.int32 if bits < 32 else np.int64)

    def position(case: np.ndarray, time: np.ndarray) -> np.ndarray:
        along_cases = np.subtract(time.clip(origin, end), origin, out=np.empty(len(time), integer), casting="unsafe")
        along_cases |= case.astype(integer) << time_bits
        return along_cases

    on, off = position(spans.case, spans.start), position(spans.case, spans.stop)
    switch = 2 * spans.level.astype(integer) + 2
    keys = np.concatenate([position(spells.case, spells.start), position(spells.case, spells.stop), on, off])
    keys <<= switch_bits
    keys[len(spells.case) :] |= np.concatenate([np.ones(len(spells.case), integer), switch, switch + 1])
    edge, state = _sweep(keys, switch_bits, _marks(levels, repeats))
    if state.itemsize <= 2:
        pattern, patterns, members = _patterns_from_bits(state, levels)
    else:
        pattern, patterns, members = _patterns_from_examples(States(edge, state), on, off, spans.level)

    first = np.searchsorted(edge, np.arange(spells.case[-1] + 1, dtype=integer) << time_bits)
    size = np.diff(first, append=len(edge))
    limits.check(size.max(), limits.SEGMENTS, "segments in one case", "Use fewer windows or groups.")
    time = np.add(edge & (1 << time_bits) - 1, origin, dtype=np.int64)
    event_row = _last_at_or_before(edge, position(*events), first[events.case], int(size.max()))
    return Segments(first, size, time, pattern, patterns, members, event_row)


def _last_at_or_before(edge: np.ndarray, position: np.ndarray, first: np.ndarray, within: int) -> np.ndarray:
    """searchsorted(edge, position, "right") - 1, by bisection among no more than the `within` rows from `first`."""
    row = first - 1
    for bit in reversed(range(within.bit_length())):
        row += (edge.take(row + (1 << bit), mode="clip") <= position) * (1 << bit)
    return np.minimum(row, len(edge) - 1)


def _sweep(keys: np.ndarray, switch_bits: int, marks: np.ndarray) -> States:
    """The positions at which the state changes. A key is a position followed by a switch; they are overwritten."""
    keys.sort(kind="stable")  # merges the sorted runs, one for each window
    state = np.cumsum(marks.take(keys & (1 << switch_bits) - 1), dtype=marks.dtype)
    state *= state & 1
    keys >>= switch_bits
    last_at_position = np.flatnonzero(np.append(keys[1:] != keys[:-1], True))
    state = state.take(last_at_position)
    is_new = np.append(state[0] != 0, state[1:] != state[:-1])
    return States(keys.take(last_at_position)[is_new], state[is_new])


@cache
def _marks(levels: int, repeats: bool) -> np.ndarray:
    """What each switch adds to the state. Observation adds 1 and all others are even, so observed states are odd.

    Levels have a bit each while 64 bits last and none repeats, and otherwise random marks. The chance that two patterns
    then share a sum is 1 in 20 million for a million patterns, and a million times less for a thousand.
    """
    if levels < 64 and not repeats:
        marks = (np.uint64(1) << np.arange(levels + 1, dtype=np.uint64)).astype(np.min_scalar_type(1 << levels))
    else:
        marks = np.random.default_rng(0).integers(2**63, size=levels + 1, dtype=np.uint64) * 2
        marks[0] = 1
    return np.stack([marks, -marks], 1).ravel()


def _patterns_from_bits(state: np.ndarray, levels: int) -> tuple[np.ndarray, int, Members]:
    """With a bit for each level, a state spells out its members. Gives the patterns, and their number."""
    index = state.astype(np.intp)
    occurs = np.zeros(2 << levels, bool)
    occurs[index] = True
    states = np.flatnonzero(occurs)
    pattern_of_state = (np.cumsum(occurs) - 1).astype(np.uint16)
    members = Members(*np.nonzero(states[:, None] >> np.arange(1, levels + 1) & 1))
    return pattern_of_state.take(index), len(states), members


def _patterns_from_examples(
    states: States, on: np.ndarray, off: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, int, Members]:
    """As `_patterns_from_bits` for any marks: the members are the levels that are on where a pattern first occurs."""
    pattern, distinct = pd.factorize(states.state, size_hint=64)
    number = np.arange(len(distinct))
    examples = states.position[np.searchsorted(np.maximum.accumulate(pattern), number)]
    near = np.flatnonzero(on <= examples[-1])
    first = np.searchsorted(examples, on[near])
    span, example = ranges(first, np.searchsorted(examples, off[near]) - first)

    # The first state is observed and the last is not. Swap numbers so that time not observed is pattern 0.
    unobserved = pattern[-1]
    renumbered = (number + (number < unobserved)).astype(np.uint32)
    renumbered[unobserved] = 0
    members = take(Members(renumbered[example], level[near[span]]), example != unobserved)
    return renumbered.take(pattern), len(distinct), members
