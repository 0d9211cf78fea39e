"""Ages in years or months: the one rule for the day on which each begins.

A year is 365.25 days and a month is a twelfth of that. Age x begins round(x * length) days after birth, with halves
going to the even day, as in OHDSI's studies. The rule needs no date of birth, and is the same for every case.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sccsjax.data.periods import FOREVER

Unit = Literal["days", "months", "years"]
DAYS_IN: dict[Unit, float] = {"days": 1, "months": 365.25 / 12, "years": 365.25}
_DECIMALS = 3
"""Enough to tell any two days apart."""


def first_day(age: ArrayLike, unit: Unit) -> np.ndarray:
    """The days from birth to the start of an age."""
    return np.clip(np.rint(np.asarray(age, float) * DAYS_IN[unit]), -FOREVER, FOREVER).astype(np.int64)


def completed(days: ArrayLike, unit: Unit) -> np.ndarray:
    """The age in whole units, so many days after birth."""
    nearest = np.rint(np.asarray(days) / DAYS_IN[unit]).astype(np.int64)
    return nearest - (first_day(nearest, unit) > np.asarray(days))


def age_on(days: ArrayLike, unit: Unit) -> np.ndarray:
    """The reverse of `first_day`: the age with the fewest decimals that begins on each day."""
    age = exact = np.asarray(days) / DAYS_IN[unit]
    for decimals in range(_DECIMALS, -1, -1):
        rounded = np.round(exact, decimals)
        age = np.where(first_day(rounded, unit) == days, rounded, age)
    return age
