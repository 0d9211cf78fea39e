"""The estimates of a model that is too wide for Newton's method, from those of its core."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.penalised import refuse_matrix
from sccsjax.errors import ConvergenceError
from sccsjax.inference.core_terms import core_model, eliminated_of
from sccsjax.inference.estimates import Estimates, estimate, mark_shrunk
from sccsjax.inference.tuning import penalised
from sccsjax.models.model import Model


@dataclass(frozen=True)
class WideEstimates(Estimates):
    """Of all terms. Their solution has no information: that is in the core's."""

    core_model: Model
    core: Estimates

    def bread(self) -> NoReturn:
        refuse_matrix(len(self.held))


def estimate_wide(model: Model, hold: Mapping[int, float] | None = None) -> tuple[Model, WideEstimates]:
    model = penalised(model)
    small_model, core = estimate(core_model(model, hold))
    eliminated, (_, held) = eliminated_of(small_model), model.start(hold)
    theta, value, score = eliminated.maximum(core.solution.theta)
    if np.isnan(value):
        raise ConvergenceError("the penalised terms did not converge. Use a stronger penalty.")

    def widened(of_core: np.ndarray, others: np.ndarray) -> np.ndarray:
        whole = others.copy()
        whole[..., eliminated.kept] = of_core
        return whole

    reported, regular = widened(core.reported, theta), widened(core.regular, ~held)
    status = widened(np.array(core.status, object), np.full(len(held), "held fixed", object)).tolist()
    mark_shrunk(model, held, reported, status, regular)
    no_matrix = np.zeros((0, 0))
    solution = core.solution._replace(
        theta=theta,
        final=Derivatives(core.solution.final.value, score, no_matrix),
        step=widened(core.solution.step, np.zeros_like(theta)),
        aliased=widened(core.solution.aliased, np.zeros_like(held)),
        first_information=no_matrix,
    )
    flat = widened(core.flat, np.zeros((len(core.flat), len(held))))
    return model, WideEstimates(solution, held, reported, tuple(status), flat, regular, small_model, core)
