"""An objective in a few terms, with thousands of others maximised out under their lasso or ridge.

As in `Profiled`, F has the directions in which one term rises by 1 and the others follow their maximum, and the
information is F I F'. L-BFGS finds the maximum and conjugate gradients find F, so I is never formed. Terms that a lasso
has set to 0 do not follow.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from sccsjax.arrays import Directions, TermMask, Theta
from sccsjax.engine.solvers.orthants import Metric, Point, climb, rough_diagonal, steepest_slope
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.conjugate import conjugate_gradients, squared_length
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.penalised import SparselyPenalised
from sccsjax.engine.sums.profiled import along_line

_SOUGHT, _ACCEPTED = 1e-14, 1e-9
"""Squared lengths of the slope that is left, in standard errors. Rounding error may keep it from the first."""
_CONJUGATE_STEPS = 2_000
_DIRECTIONS_AT_ONCE = 8


class Eliminated:
    """Its parameters are the `kept` terms of `whole`. The `free` ones are maximised out, and the rest stay at `start`.

    It remembers its last maximum, from which it seeks the next.
    """

    is_likelihood = True

    def __init__(self, whole: SparselyPenalised, kept: Int[np.ndarray, " kept"], free: TermMask, start: Theta) -> None:
        self.whole, self.kept, self.free = whole, kept, free
        self.plain, self.scale, self.size = whole.plain, whole.scale[kept], whole.size
        self._start, self._follow = start, 1.0 * (kept[:, None] == np.arange(len(start)))

    def maximum(self, theta: Theta) -> Point:
        """In all terms. Its value and score are NaN if it was not found."""
        start = np.broadcast_to(self._start, (*theta.shape[:-1], len(self._start))).copy()
        start[..., self.kept] = theta
        point = Point.at(start, self.whole)
        if not self.free.any():
            return point
        point, left = climb(self.whole, point, self.free, Metric.of(rough_diagonal(self.whole, point)), _SOUGHT)
        if theta.ndim == 1 and left < _ACCEPTED:
            self._start = point.theta
        return point.where(left < _ACCEPTED, Point(point.theta, point.value * np.nan, point.score * np.nan))

    def derivatives(self, theta: Theta) -> Derivatives[np.ndarray]:
        point = self.maximum(theta)
        follow, information_times_follow = self._following_directions(point)
        slope = steepest_slope(self.whole, point, np.ones_like(self.free))
        information = follow @ information_times_follow.mT
        score = np.einsum("...kp,...p->...k", follow, slope)
        return Derivatives(point.value - self.whole.cost(point.theta), score, (information + information.mT) / 2)

    def score(self, theta: Theta) -> Theta:
        return self.maximum(theta).score[..., self.kept]

    def over(self, plain: CaseSum) -> "Eliminated":
        return Eliminated(replace(self.whole, inner=plain), self.kept, self.free, self._start)

    def around(self, theta: Theta) -> CaseSum:
        """The other terms follow in a straight line."""
        point = self.maximum(theta)
        follow, _ = self._following_directions(point)
        return along_line(self.plain, point.theta - theta @ follow, follow, self.scale)

    def sketch(self) -> None:
        return None

    def _following_directions(self, point: Point) -> tuple[Directions, Directions]:
        """F, which is NaN if it was not found, and I F'."""
        follows = self.free & ((point.theta != 0) | (self.whole.absolute == 0))
        follow = self._follow * follows[..., None, :]
        follow[..., np.arange(len(self.kept)), self.kept] = 1
        weights, tolerance = follows / rough_diagonal(self.whole, point), 1e-16 * self.size * self.scale**2

        def times_information(rows: Directions) -> Directions:
            groups = np.array_split(rows, -(-len(self.kept) // _DIRECTIONS_AT_ONCE), axis=-2)
            of_cases = np.concatenate([self.plain.products(point.theta, group) for group in groups], -2)
            return of_cases + (rows.reshape(-1, rows.shape[-1]) @ self.whole.quadratic).reshape(rows.shape)

        follow, products = conjugate_gradients(
            times_information, weights, follow, times_information(follow), np.zeros(()), tolerance, _CONJUGATE_STEPS
        )
        found = squared_length(products, weights) <= 1e3 * tolerance
        if follow.ndim == 2 and found.all():
            self._follow = follow
        return np.where(found[..., None], follow, np.nan), products
