"""A window's log-likelihood ratio while all other terms are held.

If case i has n_i events, each in the window with chance p_i, and c of all events are there, it is the maximum over
beta >= 0 of

    c beta - K(beta),    K(beta) = sum_i n_i log(1 + p_i (exp(beta) - 1)).

The events matter through c alone. So it is worked out once for each window and count, and a replicate only looks it up.
The sum over cases is first gathered on a grid of chances, which leaves the result right to about four digits.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sccsjax.packing.lag_patterns import LagPatterns

_STEP, _FARTHEST = 1 / 32, 24
"""Of the grid of chances, in log odds."""
_CHANCES = np.r_[0, 1 / (1 + np.exp(np.arange(_FARTHEST, -_FARTHEST - _STEP, -_STEP))), 1]
_LOG_RATIOS = np.r_[0, np.geomspace(1e-3, 40, 300)]
_CELLS_AT_ONCE = 1 << 19
_WINDOWS_AT_ONCE = 512


class Statistics(NamedTuple):
    observed: Float[np.ndarray, " windows"]
    least: Int[np.ndarray, " windows"]
    """The count of the first column of `by_count`. There and below, the statistic is 0."""
    by_count: Float[np.ndarray, "windows counts"]
    """A count past the last column has a chance below exp(-50), by Bernstein's inequality."""


def statistics(patterns: LagPatterns, holding: Bool[np.ndarray, "patterns windows"], min_events: int) -> Statistics:
    """A window scores 0 with fewer than `min_events`, or with no more than expected."""
    observed, expected = patterns.observed @ holding, patterns.expected @ holding
    least = np.floor(expected).astype(np.int64)
    counts = np.c_[observed, least[:, None] + np.arange(int(10 * np.sqrt(expected.max()) + 37))]
    found = np.zeros(counts.shape)
    size = int(np.clip(_CELLS_AT_ONCE // len(patterns.events), 16, _WINDOWS_AT_ONCE))
    for first in range(0, len(counts), size):
        some = slice(first, first + size)
        found[some] = _maximised(_gathered(patterns.chances @ holding[:, some], patterns.events), counts[some])
    found[(counts < min_events) | (counts <= expected[:, None] * (1 + 1e-12))] = 0
    return Statistics(found[:, 0], least, found[:, 1:])


def _gathered(
    chance: Float[np.ndarray, "cases windows"], events: Int[np.ndarray, " cases"]
) -> Float[np.ndarray, "windows chances"]:
    """Each case's events are shared between the two nearest of `_CHANCES`, so that their mean chance is kept."""
    chance = chance.clip(0, 1)
    with np.errstate(divide="ignore"):
        position = (np.log(chance / (1 - chance)) + _FARTHEST) / _STEP + 1
    below = position.clip(0, len(_CHANCES) - 2).astype(np.intp)
    to_above = events[:, None] * ((chance - _CHANCES[below]) / np.diff(_CHANCES)[below]).clip(0, 1)
    windows = chance.shape[1]
    cell, cells = (below + np.arange(windows) * len(_CHANCES)).ravel(), windows * len(_CHANCES)
    shares = np.bincount(cell, (events[:, None] - to_above).ravel(), cells)
    return (shares + np.bincount(cell + 1, to_above.ravel(), cells)).reshape(windows, -1)


def _maximised(
    events: Float[np.ndarray, "windows chances"], counts: Int[np.ndarray, "windows counts"]
) -> Float[np.ndarray, "windows counts"]:
    """The maximum is where K', the count that beta predicts, equals c. Between two of `_LOG_RATIOS`, K' is a line."""
    used = events.any(0)
    p, beta = _CHANCES[used, None], _LOG_RATIOS
    excess = p * np.expm1(beta)
    cumulant = events[:, used] @ np.log1p(excess)
    predicted = np.maximum.accumulate(events[:, used] @ ((p + excess) / (1 + excess)), axis=1)

    window = np.arange(len(counts))[:, None]
    apart = window * (max(predicted.max(), counts.max()) + 1)  # so that one search serves all windows
    before = np.searchsorted((predicted + apart).ravel(), counts + apart) - window * len(beta) - 1
    before = before.clip(0, len(beta) - 2)
    left, gap = counts - predicted[window, before], np.diff(predicted)[window, before]
    further = np.diff(beta)[before] * (left / np.maximum(gap, 1e-100)).clip(0, 1)
    return np.maximum(counts * beta[before] - cumulant[window, before] + left * further / 2, 0)
