"""The risk windows that a scan tries, within one window of an exposure, and the days of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, Spans, in_only_one, intersect, take, union
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.schedule import Schedule
from sccsjax.design.terms import Term
from sccsjax.design.window_settings import Edge, Window, main_windows
from sccsjax.design.windows import exposure_spans
from sccsjax.errors import InputError
from sccsjax.settings import is_number, listed, quoted, whole_number

_SEVERAL_TERMS = ("by", "by_dose", "value", "spline", "penalty")
_NO_DOSE = (0,)
"""Doses count from 1."""


@dataclass(frozen=True)
class SearchedWindow:
    """The window that holds all candidates. The exposure's other windows keep their terms."""

    exposure: Exposure
    place: int
    """Of the exposure, among the study's."""
    number: int
    """Of the window, among the exposure's."""
    lags: range
    """Its days since the dose."""

    @classmethod
    def of(cls, exposure: Exposure, place: int) -> "SearchedWindow":
        where, windows = f"exposure {exposure.name!r}", exposure.term_windows
        if given := [setting for setting in _SEVERAL_TERMS if getattr(exposure, setting)]:
            raise InputError(
                f"a scan looks for one ratio in one window, so {where} cannot have `{given[0]}`. Remove it. To scan "
                "after one dose, write { days = [1, 42], dose = 2 }; for a subgroup, give its cases alone."
            )
        found = windows if len(windows) == 1 else main_windows(windows)
        if len(found) != 1:
            raise InputError(
                f"a scan searches within one window, and {where} has {len(found)} that begin at the dose or after it. "
                "Give it one that holds all the days to search, such as [1, 42]. Windows before the dose, one for day "
                "0 or days 0 to 1, and a washout may stand beside it, unless it begins before the dose itself."
            )
        (window,) = found
        if not window.is_fixed or window.first.days % 1 or window.last.days % 1:
            raise InputError(
                f"a scan needs a window of whole days from the dose, such as [1, 42], and {where} has "
                f"[{window.first}, {window.last}]."
            )
        lags = range(int(window.first.days), int(window.last.days) + 1)
        limits.check(len(lags), limits.SCANNED_DAYS, f"days to search after {where}", "Shorten its window.")
        return cls(exposure, place, windows.index(window), lags)

    def spans_of_lags(self, cohort: Cohort) -> Spans:
        """With a level for each lag. A day has one, unless the overlap rule lets several doses have it."""
        return self._parts(range(self.lags.start, self.lags.stop + 1), cohort)

    def spans(self, first: int, last: int, cohort: Cohort) -> Periods:
        """The days that have a lag from `first` to `last`."""
        edges = np.unique(np.clip([self.lags.start, 0, first, last + 1, self.lags.stop], self.lags[0], self.lags.stop))
        parts = self._parts(edges.tolist(), cohort)  # those before day 0 may give way to other doses
        return union(take(parts.periods, (first <= edges[parts.level]) & (edges[parts.level] <= last)))

    def layer(self, first: int, last: int) -> Layer:
        return _window_layer(self.exposure.name, f"candidate days {first} to {last}", partial(self.spans, first, last))

    def left_out_of(self, design: Design, cohort: Cohort) -> Design:
        """Its term stays, with no days. Those that it took from another window, such as one before a dose, get a term.

        Their rate may be that window's, or the usual one, and to assume either would give false alarms under the other.
        """
        layers = list(design.exposures)
        layer = layers[self.place]
        layers[self.place] = replace(layer, spans=self._other_spans)
        taken = []
        for other, term in enumerate(layer.terms):
            days = partial(self._taken_from, other)
            if other != self.number and len(days(cohort).case):
                taken.append(_window_layer(term.effect, f"{term.label}, on searched days", days))
        return replace(design, exposures=layers, probes=[*design.probes, *taken])

    def _other_spans(self, cohort: Cohort) -> Spans:
        spans = self._placed(self.exposure.term_windows, cohort)
        return take(spans, spans.level != self.number)

    def _taken_from(self, other: int, cohort: Cohort) -> Periods:
        """The days that another window would have but for this one."""
        windows = self.exposure.term_windows
        windows[self.number] = replace(windows[self.number], doses=_NO_DOSE)
        alone, beside = (
            union(take(spans.periods, spans.level == other))
            for spans in (self._placed(windows, cohort), self._other_spans(cohort))
        )
        return in_only_one(alone, intersect(alone, beside)[1])

    def _parts(self, edges: Sequence[int], cohort: Cohort) -> Spans:
        """The window cut at these lags, with a level for each part."""
        windows = self.exposure.term_windows
        windows[self.number : self.number + 1] = [
            replace(windows[self.number], first=Edge(False, first), last=Edge(False, stop - 1))
            for first, stop in pairwise(edges)
        ]
        spans = self._placed(windows, cohort)
        part = spans.level - self.number
        return take(spans._replace(level=part), (part >= 0) & (part < len(edges) - 1))

    def _placed(self, windows: Sequence[Window], cohort: Cohort) -> Spans:
        return exposure_spans(Schedule(windows, self.exposure.rule, 1), cohort.eras[self.place], cohort.clock)


def _window_layer(effect: str, label: str, days: Callable[[Cohort], Periods]) -> Layer:
    def spans(cohort: Cohort) -> Spans:
        periods = days(cohort)
        return Spans(*periods, np.zeros_like(periods.case))

    return Layer([Term(effect, label, "window")], np.eye(1), spans)


@dataclass(frozen=True)
class Candidates:
    within: SearchedWindow
    first: Int[np.ndarray, " windows"]
    last: Int[np.ndarray, " windows"]

    @classmethod
    def of(cls, within: SearchedWindow, lengths: object, min_share: object) -> "Candidates":
        """Shorter ones come first, then earlier ones."""
        if len(pair := listed(lengths)) != 2:
            raise InputError(f"lengths must be the fewest and the most days, such as (2, 28), not {quoted(lengths)}.")
        shortest = whole_number(pair[0], 1, "the shortest of the lengths")
        longest = whole_number(pair[1], shortest, "the longest of the lengths")
        if not is_number(min_share) or not 0 <= min_share <= 1:
            raise InputError(f"min_share must be a number from 0 to 1, not {quoted(min_share)}.")
        lags = within.lags
        length, first = np.meshgrid(np.arange(1, len(lags) + 1), lags, indexing="ij")
        last = first + length - 1
        kept = (shortest <= length) & (length <= longest) & (last < lags.stop) & (length >= min_share * last - 1e-9)
        if not kept.any():
            raise InputError(
                f"no window within days {lags.start} to {lags[-1]} after {within.exposure.name!r} is long enough. "
                "Lower `lengths` or `min_share`, or widen the exposure's window."
            )
        limits.check(kept.sum(), limits.SCANNED_WINDOWS, "windows to search", "Narrow `lengths`.")
        return cls(within, first[kept], last[kept])

    def __len__(self) -> int:
        return len(self.first)

    def longest(self) -> list[Layer]:
        """The earliest, a middle and the latest of that length."""
        length = self.last - self.first
        of_length = np.flatnonzero(length == length.max())
        return [self.layer(k) for k in np.unique(of_length[[0, len(of_length) // 2, -1]])]

    def layer(self, candidate: int) -> Layer:
        return self.within.layer(int(self.first[candidate]), int(self.last[candidate]))

    def holding(self, lags: Bool[np.ndarray, "patterns lags"]) -> Bool[np.ndarray, "patterns windows"]:
        """Whether each candidate has a day whose lags are these."""
        advice = "Doses that are close together make many patterns. Narrow `lengths`, or scan after one dose."
        limits.check(len(lags) * len(self), limits.PATTERN_CELLS, "patterns of doses times windows", advice)
        earlier, origin = np.pad(lags, ((0, 0), (1, 0))).cumsum(1, dtype=np.int16), self.within.lags.start
        return earlier[:, self.last + 1 - origin] > earlier[:, self.first - origin]
