"""Which counts and times are hidden: the small ones, and those from which a hidden one would follow.

A count is small from 1 up to, and not including, the mask. Zeros are shown.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np

from sccsjax.design.terms import Term
from sccsjax.settings import whole_number

_BETWEEN_PARTS_OF_LABEL = re.compile(r", (?![^()\[\]]*[)\]]$)")
"""A comma, other than that of a window such as (0, 7]."""


class Pool(NamedTuple):
    """One window or group, summed over its levels, its doses or both: the row that a simpler study would have."""

    term: Term
    members: list[int]
    over_levels_alone: bool


class Counts(NamedTuple):
    """A study's counts. The arrays have an entry for each term, which is NaN if the term has no such count."""

    terms: Sequence[Term]
    events: np.ndarray
    time_at_risk: np.ndarray
    cases: np.ndarray
    """Those with time at risk in the term. Where this is not known, the time is hidden."""
    alike: np.ndarray
    """The most of those cases that have one and the same time."""
    steps: Sequence[tuple[int, int]]
    """The cases and events that remain after each step of the attrition."""
    rows: float = np.nan
    """Of a table of strata, if its time at risk counts rows."""
    pooled: np.ndarray | None = None
    """Two rows, `cases` and `alike`, for each of `pools_of(terms)`. Without them, those terms' times are hidden."""


class Hidden(NamedTuple):
    mask: int
    events: np.ndarray
    """For each term. The same goes for `time_at_risk`."""
    time_at_risk: np.ndarray
    most_cases: int
    """The largest number of cases that is shown, in the attrition or as the total. The same goes for `most_events`."""
    most_events: int


def checked_mask(mask: int | None) -> int | None:
    return None if mask is None else whole_number(mask, 2, "mask")


@overload
def is_small(count: np.ndarray, mask: int) -> np.ndarray: ...
@overload
def is_small(count: float, mask: int) -> bool: ...
def is_small(count: float | np.ndarray, mask: int) -> bool | np.ndarray:
    return (count > 0) & (count < mask)


def is_close(count: float, others: Iterable[float], mask: int) -> bool:
    """Whether a count differs from one of the others by a small count."""
    return any(is_small(abs(count - other), mask) for other in others)


def hidden_counts(counts: Counts, mask: int) -> Hidden:
    n_cases, n_events = counts.steps[-1]
    events, shows_total = _hidden_cells(counts.terms, counts.events, n_events, mask)
    most_cases, most_events = _largest_shown(counts.steps, mask) if shows_total else (0, 0)
    time = events | _telling_times(counts, events, mask) | (n_cases > most_cases)
    time = _with_telling_sums(counts, events, time & (counts.time_at_risk > 0), mask)
    return Hidden(mask, events, time & (counts.time_at_risk > 0), most_cases, most_events)


def pools_of(terms: Sequence[Term]) -> list[Pool]:
    """The sums of times at risk that count cases as a single row's does."""
    members: dict[tuple[str, str, str], list[int]] = {}
    for j, term in enumerate(terms):
        if term.is_indicator:
            window = _BETWEEN_PARTS_OF_LABEL.split(term.label)[-1]
            members.setdefault((term.effect, "levels", f"{term.dose} {window}"), []).append(j)
            if term.dose is not None:
                members.setdefault((term.effect, "doses", term.across_doses), []).append(j)
                members.setdefault((term.effect, "both", window), []).append(j)
    return [
        Pool(Term(f"{effect} over {over}", label, terms[rows[0]].kind), rows, over == "levels")
        for (effect, over, label), rows in members.items()
        if len(rows) > 1
    ]


def _with_telling_sums(counts: Counts, hidden_events: np.ndarray, hidden_times: np.ndarray, mask: int) -> np.ndarray:
    """Each sum gets the test of one row. Levels share out the cases, so the others would give a hidden one's size."""
    if not (pools := pools_of(counts.terms)):
        return hidden_times

    def summed(values: np.ndarray) -> np.ndarray:
        return np.array([values[pool.members].sum() for pool in pools])

    cases, alike = np.full((2, len(pools)), np.nan) if counts.pooled is None else counts.pooled
    terms = [pool.term for pool in pools]
    sums = Counts(terms, summed(counts.events), summed(counts.time_at_risk), cases, alike, counts.steps)
    hidden = hidden_times.copy()
    for pool in itertools.compress(pools, _telling_times(sums, summed(hidden_events) > 0, mask)):
        hidden[pool.members] = True
    hidden &= counts.time_at_risk > 0
    for pool in pools:
        if pool.over_levels_alone:
            hidden[pool.members] = hidden[pool.members].any()
    return hidden


def _hidden_cells(terms: Sequence[Term], cells: np.ndarray, total: float, mask: int) -> tuple[np.ndarray, bool]:
    """Of counts that are parts of a total; and whether the total may be shown."""
    effects: dict[str, list[int]] = {}
    for j in np.flatnonzero(~np.isnan(cells)).tolist():
        effects.setdefault(terms[j].effect, []).append(j)
    hidden = is_small(cells, mask) | _telling_crossings(terms, effects, cells, total, mask)
    margins = list(_margins(terms, effects, cells, total, mask))
    while exposed := [rows for rows in margins if not _conceals(cells[rows], hidden[rows], total, mask)]:
        rows = exposed[0]
        shown = rows[~hidden[rows] & (cells[rows] > 0)]
        if not len(shown):
            return cells > 0, False
        hidden[shown[cells[shown].argmin()]] = True
    return hidden, True


def _margins(
    terms: Sequence[Term], effects: dict[str, list[int]], cells: np.ndarray, total: float, mask: int
) -> Iterator[np.ndarray]:
    """Sets of terms that leave less than the mask of the total: an effect's, two exposures', or all exposures'."""
    exposures = [rows for rows in effects.values() if terms[rows[0]].kind != "group"]
    sums = np.array([cells[rows].sum() for rows in exposures])
    rest = total - np.add.outer(sums, sums)
    pairs = [exposures[a] + exposures[b] for a, b in np.argwhere(np.triu((rest >= 0) & (rest < mask), 1))]
    for rows in [*effects.values(), *pairs, list(itertools.chain(*exposures))]:
        if rows and 0 <= total - cells[rows].sum() < mask:
            yield np.array(rows)


def _conceals(cells: np.ndarray, hidden: np.ndarray, total: float, mask: int) -> bool:
    """The total less the cells shown is the sum of the hidden ones and the reference. It must leave each in doubt."""
    unknown = np.r_[cells[hidden], total - cells.sum()]
    unknown = unknown[unknown > 0]
    if not hidden.any() and not is_small(unknown, mask).any():
        return True
    at_a_bound = (unknown == 1).all() or (unknown == mask - 1).all()
    return bool(len(unknown) > 1 and unknown.sum() >= mask and not at_a_bound)


def _telling_crossings(
    terms: Sequence[Term], effects: dict[str, list[int]], cells: np.ndarray, total: float, mask: int
) -> np.ndarray:
    """An interaction and its two effects make a table with margins. It is shown only if no cell of that is small."""
    hidden = np.zeros(len(cells), bool)
    for effect, rows in effects.items():
        sign = " x " if terms[rows[0]].is_indicator else ":"
        if sign not in effect:
            continue
        cuts = [(effect[:k], effect[k + len(sign) :]) for k in range(len(effect)) if effect.startswith(sign, k)]
        crossed = [(effects[a], effects[b]) for a, b in cuts if a in effects and b in effects]
        sides = crossed[0] if crossed else ([], [])
        inner = {terms[j].label: cells[j] for j in rows}
        labels = [f"{terms[a].label}{sign}{terms[b].label}" for a, b in itertools.product(*sides)]
        if sorted(labels) != sorted(inner):
            hidden[rows] = True
            continue
        table = np.reshape([inner[label] for label in labels], (len(sides[0]), -1))
        table = np.c_[table, cells[sides[0]] - table.sum(1)]
        table = np.r_[table, [np.r_[cells[sides[1]], total - cells[sides[1]].sum()] - table.sum(0)]]
        if is_small(table, mask).any():
            # An infinite estimate tells of an empty cell, from which the margins would give the others.
            hidden[rows + (sides[0] + sides[1]) * bool((table == 0).any())] = True
    return hidden & (cells > 0)


def _largest_shown(steps: Sequence[tuple[int, int]], mask: int) -> tuple[int, int]:
    """From the analysis back to the data, until two numbers, of cases or of events, would differ by a small count.

    No earlier number is shown, or the small step would be safe only while the size of each other step stays unknown.
    """
    largest, shown = (0, 0), {0}
    for numbers in [(0, steps[-1][1]), *reversed(steps)]:
        shown |= set(numbers)
        if any(is_close(number, shown, mask) for number in numbers):
            break
        largest = numbers
    return largest


def _telling_times(counts: Counts, hidden_events: np.ndarray, mask: int) -> np.ndarray:
    """Where cases have the same time in a term, as in a window of fixed length, the time at risk counts them."""
    n_cases, n_events = counts.steps[-1]
    cases, alike = counts.cases, counts.alike
    apart = n_cases - np.maximum(alike, n_cases - cases)
    telling = np.isnan(cases) | (cases < mask) | is_small(apart, mask)
    subsets = (cases > 0) & (cases < n_cases) & (cases - alike < mask)
    if _subsets_tell(counts, subsets, hidden_events, mask):
        telling |= subsets
    if not np.isnan(counts.rows):
        others = counts.time_at_risk - counts.events
        telling |= _hidden_cells(counts.terms, others, counts.rows - n_events, mask)[0]
        telling |= _hidden_cells(counts.terms, counts.time_at_risk, counts.rows, mask)[0]
    return telling


def _subsets_tell(counts: Counts, subsets: np.ndarray, hidden_events: np.ndarray, mask: int) -> bool:
    """Whether the sizes of these subsets of the cases give a small count, with each other or with their events.

    One subset may be the rest of another, so they are all hidden or none is.
    """
    effect = np.array([term.effect for term in counts.terms])
    for name in set(effect[subsets]):
        rows = effect == name
        sizes = np.unique(counts.cases[rows & subsets])
        for size in sizes:
            events = counts.events[rows & (counts.cases == size)]
            if is_close(size, [0, *sizes, *events, events.sum()], mask):
                return True
        if hidden_events[rows].any() or is_small(counts.steps[-1][0] - sizes.sum(), mask):
            return True
    return False
