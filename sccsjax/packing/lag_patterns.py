"""A case series as a scan sees it. Days differ only by their pattern: the lags at which they follow a dose."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sccsjax import limits
from sccsjax.arrays import Theta
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods
from sccsjax.design.candidates import SearchedWindow
from sccsjax.design.design import Design
from sccsjax.packing.event_chances import event_chances
from sccsjax.packing.segments import segment

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DAYS_AT_ONCE = 1_000_000
"""Cutting needs far more memory than its result."""


class LagPatterns(NamedTuple):
    """Of the cases that are observed within the searched window. Days outside it have no pattern."""

    lags: Bool[np.ndarray, "patterns lags"]
    observed: Int[np.ndarray, " patterns"]
    """Events on days of each pattern."""
    chances: "csr_array"
    """Cases by patterns: where the model expects each of a case's events."""
    events: Int[np.ndarray, " cases"]
    """On any day, times the case's weight."""

    @property
    def expected(self) -> Float[np.ndarray, " patterns"]:
        return self.events @ self.chances


def lag_patterns(within: SearchedWindow, design: Design, cohort: Cohort, theta: Theta) -> LagPatterns:
    from scipy import sparse

    days = len(cohort.eras[within.place].case) * len(within.lags)
    limits.check(days, limits.ALL_SEGMENTS, "days to search in all cases", "Shorten the exposure's window.")
    size = max(_DAYS_AT_ONCE * len(cohort) // (days + 1), 1)
    runs = [range(first, min(first + size, len(cohort))) for first in range(0, len(cohort), size)]
    shards = [_of_shard(within, design, cohort.shard(run), theta) for run in runs]

    every = np.concatenate([shard.lags for shard in shards])
    lags, pattern = np.unique(every, axis=0, return_inverse=True)
    merged = sparse.csr_array((np.ones(len(every)), (np.arange(len(every)), pattern)), (len(every), len(lags)))
    merged = merged[:, np.flatnonzero(lags.any(1))]
    chances = sparse.csr_array(sparse.block_diag([shard.chances for shard in shards], format="csr") @ merged)
    chances.sort_indices()
    reached = np.flatnonzero(np.diff(chances.indptr))
    observed = np.concatenate([shard.observed for shard in shards]) @ merged
    events = np.concatenate([shard.events for shard in shards])
    return LagPatterns(lags[lags.any(1)], observed.astype(np.int64), chances[reached], events[reached])


def _of_shard(within: SearchedWindow, design: Design, cohort: Cohort, theta: Theta) -> LagPatterns:
    """With all of its cases, and the patterns that have no lag."""
    from scipy import sparse

    segments = segment(cohort.spells, within.spans_of_lags(cohort), len(within.lags), cohort.events)
    lags = np.zeros((segments.patterns, len(within.lags)), bool)
    lags[segments.members] = True
    row = np.flatnonzero(np.isin(segments.pattern, segments.members.pattern))
    case = np.arange(len(cohort)).repeat(segments.size)[row]
    chance = event_chances(design, cohort, theta, Periods(case, segments.time[row], segments.time[row + 1]))
    weight = cohort.cases.weight.astype(np.int64)
    return LagPatterns(
        lags,
        np.bincount(segments.pattern[segments.event_row], weight[cohort.events.case], len(lags)),
        sparse.csr_array((chance, (case, segments.pattern[row])), (len(cohort), len(lags))),
        weight * cohort.event_counts(),
    )
