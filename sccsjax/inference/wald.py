"""Normal and chi-squared approximations."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.settings import probability


class ChiSquared(NamedTuple):
    """The result of a Wald or likelihood-ratio test."""

    statistic: float
    df: int
    p_value: float


def chi_squared(statistic: float, df: int) -> ChiSquared:
    from scipy.special import chdtrc

    return ChiSquared(float(statistic), df, float(chdtrc(df, statistic)))


def critical_value(level: float) -> float:
    return NormalDist().inv_cdf((1 + probability(level, "level")) / 2)


def wald_columns(estimate: np.ndarray, std_error: np.ndarray, level: float) -> dict[str, np.ndarray]:
    margin = critical_value(level) * std_error
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimate, estimate - margin, estimate + margin])
    p_value = np.array(
        [math.erfc(abs(z) / math.sqrt(2)) for z in estimate / np.where(std_error > 0, std_error, np.nan)]
    )
    columns = estimate, std_error, ratio, lower, upper, p_value
    return dict(zip(("estimate", "std_error", "ratio", "lower", "upper", "p_value"), columns, strict=True))


def wald_table(estimate: np.ndarray, std_error: np.ndarray, level: float) -> pd.DataFrame:
    return pd.DataFrame(wald_columns(estimate, std_error, level))
