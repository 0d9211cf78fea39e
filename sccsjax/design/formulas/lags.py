"""The functions of a formula that look at other days of the same place."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.covariates import Codes, Dates
from sccsjax.design.formulas.operands import Value, numbers, singles

History: TypeAlias = Callable[[int], Value]
"""From a lag to the value that many days before each row."""


def lag(x: History, lags: Value = 1) -> Value:
    """With several lags, a column for each; or for each and each function of a spline."""
    if len(days := whole_lags(lags)) == 1:
        return x(days[0])
    columns = {}
    for day in days:
        if (found := _quantities(x(day))).ndim == 1:
            columns[f"lag {day}"] = found
        else:
            columns |= {f"lag {day}, spline {k}": column for k, column in enumerate(found.T, 1)}
    return pd.DataFrame(columns)


def moving_average(x: History, lags: Value) -> Value:
    """It is blank unless all of its days are there."""
    if not isinstance(lags, list | range):
        raise ValueError("it needs the lags to average over, such as 0:3 for the day itself and the three before it")
    days = whole_lags(lags)
    return sum(_quantities(x(day)) for day in days) / len(days)


def whole_lags(lags: Value) -> list[int]:
    days = [float(numbers(day)) for day in singles(lags)]
    if not days or len(set(days)) < len(days) or not all(day.is_integer() for day in days):
        raise ValueError("its lags have to be different whole numbers, such as 1, 0:3 or c(1, 7)")
    limits.check(max(map(abs, days)), limits.SPAN, "days in a lag", "Check the formula.")
    limits.check(len(days), limits.PARAMETERS, "lags in the formula", "Ask for fewer.")
    return sorted(map(int, days))


def at_rows(value: Value, rows: np.ndarray) -> Value:
    """A column's values in these rows. Row -1 is blank."""
    if isinstance(value, pd.Categorical):
        return value.take(rows, allow_fill=True)
    taken = _quantities(value)[rows]
    taken[rows < 0] = np.nan
    if isinstance(value, Dates | Codes):
        labels = None if value.labels is None else value.labels.take(rows, allow_fill=True)
        return Dates(taken, labels, value.is_text) if isinstance(value, Dates) else Codes(taken, labels, value.clashes)
    return taken


def _quantities(value: Value) -> np.ndarray:
    """A column of numbers, or a spline's columns."""
    found = value.astype(float, copy=False) if isinstance(value, np.ndarray) else numbers(value)
    if not found.ndim:
        raise ValueError("its first argument has to be a column")
    return found
