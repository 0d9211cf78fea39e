"""All that printing, saving and the report know about a fit."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd

from sccsjax import limits


class Covariance(TypedDict):
    variance: str
    """Its kind."""
    rows: np.ndarray
    """Of the terms that have a variance."""
    matrix: np.ndarray


class BootstrapRecord(TypedDict):
    replicates: int
    failed: int | None
    """None if it is masked."""
    seed: int
    interval: str
    """Its kind."""
    terms: pd.DataFrame


@dataclass(frozen=True)
class Summary:
    """Plain values and tables, with small counts hidden already. The fields are the keys of the stored format."""

    method: str
    n_cases: int | None
    n_events: int | None
    n_parameters: int | None
    log_likelihood: float | None
    aic: float | None
    firth: bool
    mask: int | None
    level: float
    interval: str
    design: list[str]
    """In words, a sentence or two for each part."""
    references: dict[str, str]
    """The reference group of each time effect."""
    terms: pd.DataFrame
    tests: pd.DataFrame
    penalties: pd.DataFrame
    attrition: pd.DataFrame
    notes: dict[str, pd.DataFrame]
    covariance: Covariance
    versions: dict[str, str]
    cautions: list[str] | None = None
    """What a reader has to know about how the model was made estimable."""
    attributable: pd.DataFrame | None = None
    bootstrap: BootstrapRecord | None = None
    dispersion: dict[str, float] | None = None
    """Pearson's, with figures of the residuals."""
    curves: dict[str, pd.DataFrame] | None = None
    """Those of a formula that were asked for, as are the `cumulative` ratios."""
    cumulative: dict[str, pd.DataFrame] | None = None
    reference_time: pd.DataFrame | None = None
    """For a case series, the events and time at risk that each effect is compared with."""
    sensitivity: pd.DataFrame | None = None
    variants: dict[str, list[str]] | None = None
    """For each sensitivity analysis, how its design differs, in words."""

    @property
    def unit(self) -> str:
        """Cases or strata."""
        return str(self.attrition.columns[1])


def covariance_frame(names: list[str], rows: np.ndarray, matrix: np.ndarray) -> pd.DataFrame:
    """From the covariance of some rows. The other terms have NaN, or are left out if they are too many."""
    if len(names) > limits.PARAMETERS:
        known = [names[j] for j in rows]
        return pd.DataFrame(matrix, known, known, copy=True)
    whole = np.full((len(names), len(names)), np.nan)
    whole[np.ix_(rows, rows)] = matrix
    return pd.DataFrame(whole, names, names)
