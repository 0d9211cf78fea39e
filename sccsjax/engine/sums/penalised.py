"""An objective less a penalty:  l(theta) - theta' Q theta / 2 - sum_j a_j |theta_j|."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from sccsjax.arrays import PerReplicate, TermMatrix, Theta
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.derivatives import Evaluation
from sccsjax.engine.sums.objective import Objective, Tolerances, Wrapper
from sccsjax.errors import NotApplicableError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STIFF = 1e6


@dataclass(frozen=True)
class Penalised(Wrapper):
    """It wraps any other objective, and none wraps it."""

    inner: Objective
    quadratic: TermMatrix
    """Q."""
    absolute: Theta | None = None
    """The weights a. They are in the value but not in the score: the solver's step allows for them."""

    def cost(self, theta: Theta) -> PerReplicate:
        # A stiff penalty on a nearly straight spline is a small sum of huge products, whose rounding would stall a fit.
        precise = theta.astype(np.longdouble) if self.quadratic.diagonal().max(initial=0) > _STIFF else theta
        ridge = (precise @ self.quadratic * precise).sum(-1).astype(float) / 2
        return ridge if self.absolute is None else ridge + np.abs(theta) @ self.absolute

    def derivatives(self, theta: Theta) -> Evaluation:
        unpenalised = self.inner.derivatives(theta)
        value, score, *informations = unpenalised
        stiffened = [information + self.quadratic for information in informations]
        return type(unpenalised)(value - self.cost(theta), score - theta @ self.quadratic, *stiffened)

    def score(self, theta: Theta) -> Theta:
        return self.inner.score(theta) - theta @ self.quadratic

    def over(self, plain: CaseSum) -> "Penalised":
        return replace(self, inner=self.inner.over(plain))

    def sketch(self) -> "Penalised | None":
        sketch = self.inner.sketch()
        return None if sketch is None else replace(self, inner=sketch)


@dataclass(frozen=True)
class SparselyPenalised(Penalised):
    """For the solvers that form no matrix of terms by terms."""

    quadratic: "csr_array"
    absolute: Theta

    def derivatives(self, theta: Theta) -> NoReturn:
        refuse_matrix(len(self.scale))


def refuse_matrix(terms: int, what: str = "this") -> NoReturn:
    raise NotApplicableError(
        f"{what} needs the information between all {terms:,} terms, which is too large. "
        "Use the table's Wald, sandwich or profile intervals, or fit fewer exposures."
    )


def lasso_weights(problem: Tolerances) -> Theta | None:
    return problem.absolute if isinstance(problem, Penalised) else None


def quadratic_penalty(objective: Objective) -> TermMatrix:
    """Q, which is 0 for an objective with no penalty."""
    return objective.quadratic if isinstance(objective, Penalised) else np.zeros(())


def penalty_cost(objective: Objective, theta: Theta) -> PerReplicate:
    return objective.cost(theta) if isinstance(objective, Penalised) else np.zeros(())


def without_penalty(objective: Objective) -> Objective:
    return objective.inner if isinstance(objective, Penalised) else objective
