"""The covariance of a fit's estimates, in each of its kinds."""

from typing import Literal

import numpy as np

from sccsjax.engine.sums.penalised import quadratic_penalty
from sccsjax.errors import NotApplicableError
from sccsjax.inference.carriers import Support, has_variance
from sccsjax.inference.core_terms import core_terms
from sccsjax.inference.estimates import under_penalty
from sccsjax.inference.solved import Solved
from sccsjax.models.strata_model import StrataModel
from sccsjax.settings import one_of

Variance = Literal["wald", "sandwich", "overdispersed"]


def chosen_variance(solved: Solved, variance: Variance | None = None) -> Variance:
    """By default the model's own."""
    if variance is None:
        return solved.model.variance if isinstance(solved.model, StrataModel) else "wald"
    one_of(variance, ("wald", "sandwich", "overdispersed"), "variance")
    return variance


def dispersion(solved: Solved) -> float:
    if (pearson := solved.model.dispersion) is None:
        raise NotApplicableError(f'{solved.model.method} has no dispersion parameter. Use "sandwich".')
    return solved.remembered("dispersion", lambda: pearson(solved.theta, solved.n_parameters))


def deviance_scale(solved: Solved, variance: Variance | None = None) -> float:
    """What twice a fall in the log-likelihood is divided by, to be chi-squared."""
    return dispersion(solved) if chosen_variance(solved, variance) == "overdispersed" else 1


def generalised_covariance(solved: Solved, variance: Variance) -> np.ndarray:
    if chosen_variance(solved, variance) == "overdispersed":
        return solved.estimates.bread() * dispersion(solved)
    return solved.sandwich if is_sandwich(solved, variance) else solved.estimates.bread()


def is_sandwich(solved: Solved, variance: str | None) -> bool:
    """Estimating equations have no other variance."""
    return variance == "sandwich" or not solved.is_likelihood


def covariance(solved: Solved, variance: Variance) -> np.ndarray:
    matrix, known = generalised_covariance(solved, variance), has_variance(solved.model, solved.estimates)
    if is_sandwich(solved, variance):
        known &= solved.carriers.terms < Support.FEW_CASES
    return np.where(np.outer(known, known), matrix, np.nan)


def effective_df(solved: Solved) -> np.ndarray:
    """Each term's share of the degrees of freedom: 1 if it is free, and less under a penalty."""
    estimates = solved.estimates
    if not solved.model.penalties:
        return estimates.free * 1.0
    if solved.is_wide:
        # A ridge's share needs the diagonal of the inverse information.
        shares = np.where(under_penalty(solved.model, "ridge") & estimates.free, np.nan, estimates.regular)
        shares[core_terms(solved.model)] = effective_df(solved.core)
        return shares
    dropped = estimates.free & ~estimates.regular & (estimates.reported == 0)
    return (estimates.free & ~dropped) - (estimates.bread() * quadratic_penalty(solved.model.objective)).sum(1)


def aic(solved: Solved) -> float:
    if solved.has_firth:
        raise NotApplicableError("Firth's penalty differs between models, so there is no AIC. Fit without firth.")
    return 2 * (effective_df(solved).sum() + solved.model.nuisance) - 2 * solved.log_likelihood
