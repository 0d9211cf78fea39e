"""Pearson's residuals and dispersion for conditional Poisson regression.

A stratum with no events is fitted exactly whatever the parameters, so it has no residuals and no degrees of freedom.
"""

import numpy as np
import pandas as pd

from sccsjax.arrays import Theta
from sccsjax.data.strata_reader import Reader
from sccsjax.errors import NotApplicableError
from sccsjax.models.stratified import Regression


def dispersion(regression: Regression, theta: Theta, parameters: int) -> float:
    """The sum of (y - mean)^2 / mean, over rows - strata - parameters."""
    sample = regression.sample
    if (freedom := sample.weight @ (sample.size - 1) - parameters) <= 0:
        raise NotApplicableError('no degrees of freedom are left to estimate the dispersion. Use "wald".')
    return float(sample.weight @ sample.totals(_expected_and_residual(regression, theta)[1] ** 2) / freedom)


def residuals(regression: Regression, reader: Reader, theta: Theta) -> pd.DataFrame:
    """In the order of the table's rows, and indexed by their places in it."""
    sample, rows, table = regression.sample, regression.sample.rows, reader.table
    columns = {"stratum": sample.ids[rows.stratum]}
    if reader.layout.stratify and reader.layout.place:
        place, names = reader.layout.grouping(table, reader.layout.place)
        columns["place"] = names[place[rows.source]]
    if reader.roles.time:
        is_date = table.times(reader.roles.time).dates
        columns["time"] = rows.time.astype(np.int64).astype("M8[D]") if is_date else rows.time
    expected, residual = _expected_and_residual(regression, theta)
    columns |= {"weight": sample.weight[rows.stratum], "events": rows.outcome}
    columns |= {"expected": expected, "residual": residual}
    return pd.DataFrame(columns, table.source_rows[rows.source]).sort_index()


def _expected_and_residual(regression: Regression, theta: Theta) -> tuple[np.ndarray, np.ndarray]:
    sample, rows = regression.sample, regression.sample.rows
    log_mean = regression.centred.matrix @ theta + regression.log_size
    mean = np.exp(log_mean - np.maximum.reduceat(log_mean, sample.first)[rows.stratum])
    mean *= (sample.totals(rows.outcome) / sample.totals(mean))[rows.stratum]
    return mean, (rows.outcome - mean) / np.sqrt(np.maximum(mean, np.finfo(float).tiny))
