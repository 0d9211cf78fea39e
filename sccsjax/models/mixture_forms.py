"""The mixtures for the end of observation: what each form reads of the cases, and the weights that it gives to days."""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from sccsjax.arrays import PerReplicate, Theta
from sccsjax.data.periods import take
from sccsjax.engine.sums.effort import Effort
from sccsjax.likelihoods.mixtures import (
    LARGEST_LOG_SHAPE,
    PARAMETERS,
    SLOPES,
    Mixture,
    by_unit,
    gamma,
    predictors,
    weibull,
)
from sccsjax.packing.ends import Ends, Histories, Spacing

MixtureName = Literal["weibull_age", "weibull_wait", "gamma_age", "gamma_wait"]

SLOTS = 64
"""A unit's working memory."""
_WEIGHTS_AT_ONCE = 4_096
_REPLICATES_AT_ONCE = 4
_MOST_PIECES = 128
"""In a standard deviation of the ages. A steeper slope is a step, which few of a case's days are near."""


class Standardising(NamedTuple):
    """What gives the ages a mean of 0 and a variance of 1. An age that all cases share has a factor of 0."""

    mean: Float[np.ndarray, " 2"]
    factor: Float[np.ndarray, " 2"]


class Form(NamedTuple):
    name: str
    unit: float
    """Ticks in the mixture's unit of time."""
    regression: Standardising | None = None
    """If it is regressed on age."""

    @property
    def on_age(self) -> bool:
        return self.name.endswith("age")

    @property
    def likelihood(self) -> Mixture:
        return Mixture(weibull if self.name.startswith("weibull") else gamma)

    @property
    def age_names(self) -> tuple[str, str]:
        return "age at event", "log age at start" if self.on_age else "log age at event"

    def regressed(self, cases: Histories) -> "Form":
        ages = self._ages(cases)
        mean = np.average(ages, 0, cases.weight)
        spread = np.sqrt(np.average((ages - mean) ** 2, 0, cases.weight))
        factor = np.divide(1, spread, np.zeros(2), where=np.ptp(ages, 0) > 0)
        return self._replace(regression=Standardising(mean, factor))

    def ends(self, cases: Histories) -> Ends[np.ndarray]:
        """An end on the event day counts as one day later, since a density at 0 may be 0 or infinite."""
        entry = cases.last_age - cases.wait if self.on_age and cases.last_age is not None else 0 * cases.wait
        ends = Ends(entry / self.unit, np.maximum(cases.wait, 1) / self.unit, cases.censored, cases.covariates)
        if self.regression is None:
            return ends
        return ends._replace(ages=(self._ages(cases) - self.regression.mean) * self.regression.factor)

    def n_parameters(self, cases: Histories) -> int:
        """Without the slopes that the data cannot have, as on an age at start that is the same for all."""
        covariates, ages = cases.covariates, self.ends(cases).ages
        if ages is None:
            return len(PARAMETERS) * covariates.shape[1]
        with_slopes = [np.c_[covariates, covariates * ages[:, [age]]] for _, age in SLOPES]
        ranks = sum(np.linalg.matrix_rank(design.T @ design, rtol=1e-10, hermitian=True) for design in with_slopes)
        return int(ranks) + (len(PARAMETERS) - len(SLOPES)) * covariates.shape[1]

    def coefficients(self, theta: Theta, columns: int) -> Float[np.ndarray, "1_and_ages columns parameters"]:
        """Those of the covariates, and then of their products with each age, in the mixture's own unit."""
        rows = theta.reshape(-1, columns)
        if self.regression is None:
            return rows.T[None]
        table = np.zeros((3, columns, len(PARAMETERS)))
        table[0] = rows[: len(PARAMETERS)].T
        for (parameter, age), slope in zip(SLOPES, rows[len(PARAMETERS) :], strict=True):
            table[1 + age, :, parameter] = slope * self.regression.factor[age]
        table[0] -= np.tensordot(self.regression.mean, table[1:], 1)
        return table

    def largest_log_shape(self, theta: Theta, cases: Histories) -> PerReplicate:
        return predictors(theta, self.ends(cases))[-1].max(-1)

    def spacing(self, theta: Theta, cases: Histories) -> Float[np.ndarray, "*replicates 3"]:
        """The fields of a `Spacing`. A large shape makes a peak, and a steep slope on age a step."""
        log_shape = self.largest_log_shape(theta, cases)
        age_growth = longest = np.full_like(log_shape, np.inf)
        if self.regression is not None:
            assert cases.first_age is not None and cases.last_age is not None
            first_and_last = (cases._replace(wait=wait) for wait in (cases.last_age - cases.first_age, 0 * cases.wait))
            log_shape = np.maximum(*(self.largest_log_shape(theta, at_edge) for at_edge in first_and_last))
        shape = np.exp(np.minimum(log_shape, LARGEST_LOG_SHAPE))
        growth = np.full_like(shape, 0.25) if self.on_age else np.minimum(0.25, 0.5 / shape)
        if self.regression is not None:
            slopes = by_unit(theta, cases.covariates)[len(PARAMETERS) :]
            of_share, of_scale, of_shape = (np.abs(slope).max(-1) for slope in slopes)
            per_age, per_log_age = np.maximum(self.regression.factor, 1e-9)
            longest = self.unit / (np.clip(of_share, 0.25, _MOST_PIECES) * per_age)
            if not self.on_age:
                pieces = np.minimum(2 * shape * of_scale + 4 * of_shape, _MOST_PIECES)
                age_growth = 1 / np.maximum(pieces * per_log_age, 4)
        return np.stack([growth, age_growth, longest], -1)

    def log_weight(
        self, theta: Theta, cases: Histories, case: np.ndarray, wait: np.ndarray
    ) -> Float[np.ndarray, "*replicates waits"]:
        """The likelihood of each case's own end, had its event come `wait` ticks before it, at the age then."""
        thetas = np.atleast_2d(theta)
        batches = thetas if theta.ndim == 1 else thetas[_in_runs(len(thetas), _REPLICATES_AT_ONCE)]
        key, work = (self.likelihood, theta.ndim), len(thetas) * max(len(case), _WEIGHTS_AT_ONCE)
        kernel, found = _kernel(*key, Effort.for_work(key, work, cost=SLOTS)), []
        for rows in _in_runs(len(case), _WEIGHTS_AT_ONCE):
            ends = self.ends(take(cases, case[rows])._replace(wait=wait[rows]))
            found.append(np.vstack([kernel(batch, (), ends) for batch in batches]))
        return np.hstack(found)[: len(thetas), : len(case)].reshape(*theta.shape[:-1], -1)

    def _ages(self, cases: Histories) -> Float[np.ndarray, "cases 2"]:
        """Under the logarithm, an age of 0 counts as one day."""
        assert cases.first_age is not None and cases.last_age is not None
        at_event = cases.last_age - cases.wait
        logged = np.maximum(cases.first_age if self.on_age else at_event, 1)
        return np.c_[at_event / self.unit, np.log(logged / self.unit)]


def coarsened(spacings: Float[np.ndarray, "replicates 3"]) -> dict[Spacing, np.ndarray]:
    """The replicates of each spacing, once all are rounded down to powers of two so that many share one."""
    distinct, which = np.unique(2 ** np.floor(np.log2(spacings)), axis=0, return_inverse=True)
    return {Spacing(*row): np.flatnonzero(which == k) for k, row in enumerate(distinct.tolist())}


def _in_runs(count: int, length: int) -> np.ndarray:
    """The numbers below `count`, in rows of one length. The last is repeated to fill its row."""
    return np.minimum(np.arange(-(-count // length) * length), count - 1).reshape(-1, length)


@cache
def _kernel(likelihood: Mixture, axes: int, effort: Effort) -> Callable[..., jax.Array]:
    at = likelihood.at if axes == 1 else jax.vmap(likelihood.at, (0, None, None))
    return jax.jit(at, compiler_options=effort.compiler_options)
