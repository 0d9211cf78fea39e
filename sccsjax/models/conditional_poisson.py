"""Conditional Poisson regression, and Cox's stratified partial likelihood."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from sccsjax.data.sample import Sample
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.formula import Formula
from sccsjax.errors import NotApplicableError
from sccsjax.models.model import Model
from sccsjax.models.stratified import Regression, read_covariates
from sccsjax.settings import one_of


def conditional_poisson_model(
    strata: Strata, formula: str, *, likelihood: Literal["poisson", "cox"] = "poisson", firth: bool = False
) -> Model:
    """Compares rates within strata, given each stratum's number of events (Xu and others, equation 3.1).

    Args:
        likelihood: `"cox"` is the stratified partial likelihood with a row for each unit of time (their 3.2). It
            differs by a constant, so only the log-likelihood changes.
    """
    one_of(likelihood, ("poisson", "cox"), "likelihood")
    reader = reader_of(strata)
    covariates = read_covariates(reader, Formula.parse(formula))
    regression = Regression.of_outcome(reader.sample().with_events(), covariates)
    dispersion = partial(_dispersion, regression.sample, regression.centred.matrix)
    return replace(regression.poisson("conditional_poisson", likelihood), dispersion=dispersion).with_firth(firth)


def _dispersion(sample: Sample, covariates: np.ndarray, theta: np.ndarray, parameters: int) -> float:
    """Pearson's sum (y - mean)^2 / mean, over rows - strata - parameters."""
    rows, freedom = sample.rows, sample.weight @ (sample.size - 1) - parameters
    if freedom <= 0:
        raise NotApplicableError('no degrees of freedom are left to estimate the dispersion. Use "wald".')
    log_mean = covariates @ theta + np.log(rows.time_at_risk)
    mean = np.exp(log_mean - np.maximum.reduceat(log_mean, sample.first)[rows.stratum])
    mean *= (sample.totals(rows.outcome) / sample.totals(mean))[rows.stratum]
    squares = (rows.outcome - mean) ** 2 / np.maximum(mean, np.finfo(float).tiny)
    return float(sample.weight @ sample.totals(squares) / freedom)
