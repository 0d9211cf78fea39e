"""Effects of time as curves."""

import numpy as np
import pandas as pd

from sccsjax.inference.carriers import Carriers, Support
from sccsjax.inference.wald import wald_table

_MOST_JUDGED = 100
"""Points of a spline. Its neighbours rest on the same cases as a point does."""


def curve_table(
    basis: np.ndarray, theta: np.ndarray, covariance: np.ndarray, level: float, known: np.ndarray, banded: np.ndarray
) -> pd.DataFrame:
    """For each row of `basis` that is `known`, its combination of all terms; and if `banded`, a pointwise interval."""
    std_error = np.sqrt(np.maximum((basis @ covariance * basis).sum(1), 0))
    return wald_table(np.where(known, basis @ theta, np.nan), np.where(known & banded, std_error, np.nan), level)


def supported_points(basis: np.ndarray, carriers: Carriers) -> np.ndarray:
    """Whether enough cases carry each row of `basis` for the sandwich."""
    changes = np.r_[True, (basis[1:] != basis[:-1]).any(1)]
    every = -(-changes.sum() // max(_MOST_JUDGED, basis.shape[1] * 2))
    support = carriers.contrasts(basis[changes][::every])
    return support[(np.cumsum(changes) - 1) // every] == Support.ENOUGH
