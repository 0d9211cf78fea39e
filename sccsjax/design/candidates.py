"""The risk windows that a scan tries, within one window of an exposure, and the days of each."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Bool, Int

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Spans, concatenate, take
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.schedule import Schedule
from sccsjax.design.terms import Term
from sccsjax.design.window_settings import Edge, main_windows
from sccsjax.design.windows import exposure_spans
from sccsjax.errors import InputError
from sccsjax.settings import is_number, listed, quoted, whole_number

_SEVERAL_TERMS = ("by", "by_dose", "value", "spline", "penalty")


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
                f"a scan searches within one window, and {where} has {len(found)} after the dose. Give it one that "
                "holds all the days to search, such as [1, 42]. Windows before the dose, one for day 0 or days 0 to "
                "1, and a washout may stand beside it."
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

    def spans(self, first: int, last: int, cohort: Cohort) -> Spans:
        """The days that a fit would give to the window [first, last] in this one's place, by the overlap rule."""
        windows = self.exposure.term_windows
        windows[self.number] = replace(windows[self.number], first=Edge(False, first), last=Edge(False, last))
        spans = exposure_spans(Schedule(windows, self.exposure.rule, 1), cohort.eras[self.place], cohort.clock)
        spans = take(spans, spans.level == self.number)
        return spans._replace(level=np.zeros_like(spans.level))

    def spans_of_lags(self, cohort: Cohort) -> Spans:
        """With a level for each lag. A candidate has a day if it has any of the day's lags: one for each dose."""
        each = (self.spans(lag, lag, cohort) for lag in self.lags)
        return concatenate([spans._replace(level=spans.level + k) for k, spans in enumerate(each)])

    def layer(self, first: int, last: int) -> Layer:
        term = Term(self.exposure.name, f"candidate days {first} to {last}", "window")
        return Layer([term], np.eye(1), partial(self.spans, first, last))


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

    def holding(self, lags: Bool[np.ndarray, "patterns lags"]) -> Bool[np.ndarray, "patterns windows"]:
        """Whether each candidate has a day whose lags are these."""
        advice = "Doses that are close together make many patterns. Narrow `lengths`, or scan after one dose."
        limits.check(len(lags) * len(self), limits.PATTERN_CELLS, "patterns of doses times windows", advice)
        earlier, origin = np.pad(lags, ((0, 0), (1, 0))).cumsum(1, dtype=np.int16), self.within.lags.start
        return earlier[:, self.last + 1 - origin] > earlier[:, self.first - origin]
