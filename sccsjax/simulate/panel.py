"""The couples in Allison and Christakis's simulations (their section 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from sccsjax import limits
from sccsjax.errors import InputError
from sccsjax.settings import quoted, whole_number
from sccsjax.simulate.sampling import FIRST_REPLICATE, sample
from sccsjax.simulate.scenario import Draw

_MONTHS = 19


class Coefficients(NamedTuple):
    intercept: float
    treated: float
    x_on_death: float
    x_on_treatment: float


class Histories(NamedTuple):
    alive: Bool[Array, "subjects months"]
    """At the start of the month."""
    died: Bool[Array, "subjects months"]
    treated: Bool[Array, "subjects months"]
    x: Float[Array, "subjects months"]


# The paper prints intercepts of -3.5 and -3 for models 2 and 3, but its counts of deaths are those of -5.
_MODELS = {
    1: Coefficients(-4.0, 0.0, 0.0, 0.0),
    2: Coefficients(-5.0, 0.69, 0.0, 0.0),
    3: Coefficients(-5.0, 0.69, 0.8, 0.5),
}


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Subjects followed for months t = 1 to 19, or until they die. Each has a normal u, and a normal x each month.

        logit P(treated) = -1 + 0.1 t + 0.5 u + c x
        logit P(died) = a + 0.1 t + 0.5 u + b treated + d x

    (a, b, c, d) is (-4, 0, 0, 0) in `model` 1, (-5, 0.69, 0, 0) in 2, and (-5, 0.69, 0.5, 0.8) in 3.

    Attributes:
        model: 1, 2 or 3.
        subjects: The subjects in one data set, whether or not they die.

    Raises:
        InputError: A setting is out of range, or one data set would be too large.
    """

    model: int
    subjects: int = 500

    def __post_init__(self) -> None:
        if self.model not in list(_MODELS):
            raise InputError(f"model must be 1, 2 or 3, not {quoted(self.model)}.")
        object.__setattr__(self, "subjects", whole_number(self.subjects, 1, "subjects"))
        limits.check(self.subjects * _MONTHS, limits.SIMULATED, "months in one replicate", "Ask for fewer subjects.")

    @property
    def size(self) -> int:
        """The subjects in one data set."""
        return self.subjects

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """The true odds ratio of `treated`, exp(b)."""
        return {"treated": [float(np.exp(_MODELS[self.model].treated))]}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set, ready for `Strata`.

        Args:
            seed: A whole number from 0. The data are those of replicate 0 in a `study` with this seed.

        Returns:
            A row for each month that a subject begins alive: `subject`, `month`, `died`, `treated` and `x`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        return self.draw(seed, FIRST_REPLICATE).frame

    def draw(self, seed: int, replicates: range) -> Draw:
        """Several replicates at once, as `study` asks for them.

        Args:
            seed: A whole number from 0.
            replicates: Their numbers. A replicate does not depend on which others are drawn with it.

        Returns:
            A `frame` in which the k-th replicate has the identifiers from k * size up to (k + 1) * size. No `weights`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        drawn = sample(_histories, seed, replicates, _MODELS[self.model], self.subjects, self.subjects * _MONTHS)
        alive, died, treated, x = (array.reshape(-1, _MONTHS) for array in drawn)
        subject, month = np.nonzero(alive)
        columns = {"died": died[alive].astype(np.int64), "treated": treated[alive].astype(np.int64), "x": x[alive]}
        return Draw(pd.DataFrame({"subject": subject, "month": month + 1, **columns}))


def _histories(key: PRNGKeyArray, model: Coefficients, subjects: int) -> Histories:
    for_u, for_x, for_treatment, for_death = jax.random.split(key, 4)
    t = jnp.arange(1, _MONTHS + 1)[None]
    u = jax.random.normal(for_u, (subjects, 1))
    x = jax.random.normal(for_x, (subjects, _MONTHS))
    shared = 0.1 * t + 0.5 * u
    logit_treated = -1 + shared + model.x_on_treatment * x
    treated = jax.random.logistic(for_treatment, x.shape) < logit_treated
    logit_died = model.intercept + shared + model.treated * treated + model.x_on_death * x
    died = jax.random.logistic(for_death, x.shape) < logit_died
    no_earlier_death = jnp.cumsum(died, 1) == died
    return Histories(no_earlier_death, died, treated, x)
