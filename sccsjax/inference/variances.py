"""The covariance of a fit's estimates, in each of its kinds."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from sccsjax.design.settings import one_of
from sccsjax.errors import NotApplicableError
from sccsjax.inference.carriers import Support, has_variance

if TYPE_CHECKING:
    from sccsjax.inference.fit import Fit

Variance = Literal["wald", "sandwich", "overdispersed"]


def generalised_covariance(fit: "Fit", variance: Variance) -> np.ndarray:
    one_of(variance, ("wald", "sandwich", "overdispersed"), "variance")
    if variance == "overdispersed":
        if fit._model.dispersion is None:
            raise NotApplicableError(f'{fit.method} has no dispersion parameter. Use "sandwich".')
        return fit._estimates.bread() * fit._model.dispersion(fit._estimates.solution.theta, fit.n_parameters)
    return fit._sandwich if is_sandwich(fit, variance) else fit._estimates.bread()


def is_sandwich(fit: "Fit", variance: str | None) -> bool:
    """Estimating equations have no other variance."""
    return variance == "sandwich" or not fit._model.objective.is_likelihood


def covariance(fit: "Fit", variance: Variance) -> np.ndarray:
    matrix, known = generalised_covariance(fit, variance), has_variance(fit._model, fit._estimates)
    if is_sandwich(fit, variance):
        known &= fit._carriers.terms < Support.FEW_CASES
    return np.where(np.outer(known, known), matrix, np.nan)


def effective_df(fit: "Fit") -> np.ndarray:
    """Each term's share of the degrees of freedom: 1 if it is free, and less under a penalty."""
    estimates = fit._estimates
    if not fit._model.penalties:
        return estimates.free * 1.0
    dropped = estimates.free & ~estimates.regular & (estimates.reported == 0)
    return (estimates.free & ~dropped) - (estimates.bread() * fit._model.objective.quadratic).sum(1)
