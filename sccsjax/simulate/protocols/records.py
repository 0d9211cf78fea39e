"""From a table of daily rates to the records that a database would hold."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from sccsjax.data.periods import ranges

PerRecord = Int[np.ndarray, " records"]


def during(
    shape: tuple[int, int], person: PerRecord, first: PerRecord, last: PerRecord
) -> Bool[np.ndarray, "people days"]:
    """Whether each day is in one of the person's periods."""
    first, stop = np.clip([first, last + 1], 0, shape[1])
    period, day = ranges(first, np.maximum(stop - first, 0))
    inside = np.zeros(shape, bool)
    inside[person[period], day] = True
    return inside


def events(rate: Float[np.ndarray, "people days"], rng: np.random.RandomState) -> tuple[PerRecord, PerRecord]:
    """The person and day of each event."""
    person, day = np.nonzero(rng.random_sample(rate.shape) < rate)
    return person, day


def table(origin: str, person: PerRecord, **days: PerRecord) -> pd.DataFrame:
    """Days since `origin` become dates. People are numbered from 1."""
    dates = {name: np.datetime64(origin) + day for name, day in days.items()}
    return pd.DataFrame({"person": person + 1, **dates})
