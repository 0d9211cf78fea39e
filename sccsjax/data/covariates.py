"""The kinds of value that a column of a table of strata gives to a formula."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd


class Dates(NamedTuple):
    """A covariate that has dates."""

    days: np.ndarray
    """Since 1970."""
    labels: pd.Categorical | None
    """The dates as levels. The time column has none."""
    is_text: bool


class Codes(NamedTuple):
    """A covariate of numbers that has several spellings of one, such as 250.1 and 250.10."""

    numbers: np.ndarray
    labels: pd.Categorical
    clashes: str


Covariate: TypeAlias = np.ndarray | pd.Categorical | Dates | Codes
