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
        along_cases = case.astype(integer) << time_bits
        along_cases += np.clip(time - origin, 0, end - origin).astype(integer)
        return along_cases

    on, off = position(spans.case, spans.start), position(spans.case, spans.stop)
    switch = 2 * spans.level.astype(integer) + 2
    keys = np.concatenate([position(spells.case, spells.start), position(spells.case, spells.stop), on, off])
    keys <<= switch_bits
    keys[len(spells.case) :] |= np.concatenate([np.ones(len(spells.case), integer), switch, switch + 1])
    edge, state = _sweep(keys, switch_bits, _marks(levels, repeats))

    pattern, states = pd.factorize(state, size_hint=64)
    # The first state is observed and the last is not. Swap numbers so that time not observed is pattern 0.
    unobserved = pattern[-1]
    renumbered = (np.arange(len(states)) + (np.arange(len(states)) < unobserved)).astype(np.uint32)
    renumbered[unobserved] = 0
    members = _members(edge, pattern, len(states), on, off, spans.level)
    members = take(Members(renumbered[members.pattern], members.level), members.pattern != unobserved)

    first = np.searchsorted(edge, np.arange(spells.case[-1] + 1, dtype=integer) << time_bits)
    size = np.diff(first, append=len(edge))
    limits.check(size.max(), limits.SEGMENTS, "segments in one case", "Use fewer windows or groups.")
    time = (edge & (1 << time_bits) - 1) + np.int64(origin)
    event_row = np.searchsorted(edge, position(*events), "right") - 1
    return Segments(first, size, time, renumbered.take(pattern), len(states), members, event_row)


def _sweep(keys: np.ndarray, switch_bits: int, marks: np.ndarray) -> States:
    """The positions at which the state changes. A key is a position followed by a switch; they are overwritten."""
    keys.sort(kind="stable")  # merges the sorted runs, one for each window
    state = np.cumsum(marks.take(keys & (1 << switch_bits) - 1), dtype=marks.dtype)
    state *= state & 1
    keys >>= switch_bits
    position, state = take(States(keys, state), np.r_[keys[1:] != keys[:-1], True])
    return take(States(position, state), np.r_[state[0] != 0, state[1:] != state[:-1]])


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


def _members(
    edge: np.ndarray, pattern: np.ndarray, patterns: int, on: np.ndarray, off: np.ndarray, level: np.ndarray
) -> Members:
    """The levels that are on where each pattern first occurs. Patterns are numbered in that order."""
    examples = edge[np.searchsorted(np.maximum.accumulate(pattern), np.arange(patterns))]
    near = np.flatnonzero(on <= examples[-1])
    first = np.searchsorted(examples, on[near])
    span, example = ranges(first, np.searchsorted(examples, off[near]) - first)
    return Members(example, level[near[span]])
