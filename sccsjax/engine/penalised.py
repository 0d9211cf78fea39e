"""An objective less a quadratic penalty and a penalty on absolute values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sccsjax.engine.objective import Objective
from sccsjax.engine.sums import Derivatives


@dataclass(frozen=True)
class Penalised:
    inner: Any
    quadratic: np.ndarray
    """Q, for a penalty of theta' Q theta / 2."""
    absolute: np.ndarray | None = None
    """The weight on each |theta|. It is in the value but not the score: the solver's step allows for it."""

    @property
    def scale(self) -> np.ndarray:
        return self.inner.scale

    @property
    def size(self) -> float:
        return self.inner.size

    @property
    def is_likelihood(self) -> bool:
        return self.inner.is_likelihood

    @property
    def plain(self) -> Objective:
        return self.inner.plain

    def cost(self, theta: np.ndarray) -> np.ndarray:
        return (theta @ self.quadratic * theta).sum(-1) / 2 + (
            0 if self.absolute is None else np.abs(theta) @ self.absolute
        )

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        value, score, *informations = found = self.inner.derivatives(theta)
        stiffened = [information + self.quadratic for information in informations]
        return found._make([value - self.cost(theta), score - theta @ self.quadratic, *stiffened])

    def score(self, theta: np.ndarray) -> np.ndarray:
        return self.inner.score(theta) - theta @ self.quadratic

    def score_variance(self, theta: np.ndarray) -> np.ndarray:
        return self.inner.score_variance(theta)

    def unprofiled_information(self, theta: np.ndarray) -> np.ndarray:
        return self.inner.unprofiled_information(theta) + self.quadratic

    def around(self, theta: np.ndarray) -> Objective:
        return self.inner.around(theta)

    def over(self, plain: Objective) -> "Penalised":
        return replace(self, inner=self.inner.over(plain))

    def sketch(self) -> "Penalised | None":
        sketch = self.inner.sketch()
        return sketch and replace(self, inner=sketch)
