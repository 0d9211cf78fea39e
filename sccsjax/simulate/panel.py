"""The couples in Allison and Christakis's simulations (their section 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sccsjax import limits
from sccsjax.errors import InputError
from sccsjax.settings import whole_number
from sccsjax.simulate.draws import FIRST, sample
from sccsjax.simulate.scenario import Draw

_MONTHS = 19


class Coefficients(NamedTuple):
    intercept: Any
    treated: Any
    x_on_death: Any
    x_on_treatment: Any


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
    """

    model: int
    subjects: int = 500

    def __post_init__(self) -> None:
        if self.model not in list(_MODELS):
            raise InputError(f"model must be 1, 2 or 3, not {self.model!r}.")
        object.__setattr__(self, "subjects", whole_number(self.subjects, 1, "subjects"))
        limits.check(self.subjects * _MONTHS, limits.SIMULATED, "months in one replicate", "Ask for fewer subjects.")

    @property
    def size(self) -> int:
        return self.subjects

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        return {"treated": [float(np.exp(_MODELS[self.model].treated))]}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set for `Strata`, with the columns `subject`, `month`, `died`, `treated` and `x`."""
        return self.draw(seed, FIRST).frame

    def draw(self, seed: int, replicates: range) -> Draw:
        drawn = sample(_histories, seed, replicates, _MODELS[self.model], self.subjects, self.subjects * _MONTHS)
        alive, died, treated, x = (array.reshape(-1, _MONTHS) for array in drawn)
        subject, month = np.nonzero(alive)
        columns = {"died": died[alive].astype(np.int64), "treated": treated[alive].astype(np.int64), "x": x[alive]}
        return Draw(pd.DataFrame({"subject": subject, "month": month + 1, **columns}))


def _histories(key: Array, model: Coefficients, subjects: int) -> tuple[Array, Array, Array, Array]:
    for_u, for_x, for_treatment, for_death = jax.random.split(key, 4)
    shared = 0.1 * jnp.arange(1, _MONTHS + 1)[None] + 0.5 * jax.random.normal(for_u, (subjects, 1))
    x = jax.random.normal(for_x, shared.shape)
    treated = jax.random.logistic(for_treatment, x.shape) < -1 + shared + model.x_on_treatment * x
    log_odds = model.intercept + shared + model.treated * treated + model.x_on_death * x
    died = jax.random.logistic(for_death, x.shape) < log_odds
    return jnp.cumsum(died, 1) == died, died, treated, x
