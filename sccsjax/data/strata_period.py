"""The days of a daily series that are studied. The others only lend their values to lags."""

import numpy as np
from jaxtyping import Bool, Float

from sccsjax.data.clock import Clock
from sccsjax.data.periods import Days, covers
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.sample import Sample
from sccsjax.errors import warn

_UNLIKELY = 15
"""So many events are expected in a stretch that has none. Chance does that once in three million."""
_SHORTEST_STRETCH = 4


def outside_period(period: Restrictions, day: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """A blank date is not."""
    if not period.period:
        return np.zeros(len(day), bool)
    days = Days(np.zeros(len(day), np.int64), np.nan_to_num(day).astype(np.int64))
    return ~covers(period.calendar_ranges(Clock(dates=True)), days) & ~np.isnan(day)


def warn_of_unrecorded_days(sample: Sample, place: np.ndarray) -> None:
    """Days on which nobody was recording cases pass for days with none. `place` is that of each row of the table."""
    rows = sample.rows
    expected = (sample.totals(rows.outcome) / sample.totals(rows.time_at_risk))[rows.stratum] * rows.time_at_risk
    first_day, span = rows.time.min(), np.ptp(rows.time) + 2
    keys, day = np.unique(place[rows.source] * span + np.floor(rows.time - first_day), return_inverse=True)
    is_empty = np.bincount(day, rows.outcome) == 0
    stretch = np.cumsum(~is_empty | (np.diff(keys, prepend=-2) > 1))[is_empty]
    lost, length = np.bincount(stretch, np.bincount(day, expected)[is_empty]), np.bincount(stretch)
    if ((lost > _UNLIKELY) & (length >= _SHORTEST_STRETCH)).any():
        warn(
            "Some stretches of the daily series have no case at all, although the rest of their months has many. If "
            "cases were not being recorded then, that biases the ratios: give the days of the study as `period`."
        )
