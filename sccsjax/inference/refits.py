"""Refits along one term's profile. Each gives the profile with two derivatives, and a start for the next."""

import numpy as np
from jaxtyping import Float

from sccsjax.arrays import PerReplicate, Theta
from sccsjax.engine.solvers.newton import newton_step, solve_batch
from sccsjax.engine.solvers.solution import STEP_TOLERANCE, Solution, Status
from sccsjax.engine.sums.penalised import lasso_weights
from sccsjax.engine.sums.points import Points
from sccsjax.inference.profile import following
from sccsjax.inference.solved import Solved

Shape = Float[np.ndarray, "3 values"]
"""The profile less its maximum, its slope and its curvature. NaN where a refit failed."""

_USUAL_COUNT = 9
_LOOSEST = 0.03
_LOOSENING = 3e-5
"""Of the last step, for each unit of fall. Its error is of the third order, and matters only beside that fall."""


class Refits:
    def __init__(self, solved: Solved, j: int) -> None:
        self._objective, self._best, self._j = solved.model.objective, solved.estimates.solution, j
        self._free = solved.estimates.free & (np.arange(len(solved.theta)) != j)
        self._together, self._alone = Points.of(self._objective, _USUAL_COUNT), Points.of(self._objective, 1)
        # The parameters where they are known, and how they move there as the term rises by 1.
        self._known, self._tangents = solved.theta[None], following(solved.estimates, np.array([j]))
        self._information = max(float(self._tangents[0] @ self._best.final.information @ self._tangents[0]), 0)

    def at(self, values: PerReplicate) -> Shape:
        """In this order. Those that a batch does not settle are solved alone, by the fit's own kernels."""
        found = np.full((3, len(values)), np.nan)
        for rows in self._together.batches(len(values)) if self._together.together > 1 else ():
            found[:, rows] = self._solved(self._together, values[rows])
        for k in np.flatnonzero(np.isnan(found[0])):
            found[:, [k]] = self._solved(self._alone, values[[k]])
        return found

    def _solved(self, points: Points, values: PerReplicate) -> Shape:
        j = self._j
        nearest = np.abs(values[:, None] - self._known[:, j]).argmin(1)
        start = self._known[nearest] + self._tangents[nearest] * (values - self._known[nearest, j])[:, None]
        start[:, j] = values
        fall = self._information * (values - self._best.theta[j]) ** 2 / 2
        batch = solve_batch(
            lambda theta, _: points.derivatives(theta),
            self._objective,
            start,
            ~self._free,
            is_refit=True,
            last_step=np.clip(_LOOSENING * fall, STEP_TOLERANCE, _LOOSEST),
        )
        with np.errstate(all="ignore"):  # a refit that failed may have overflowed
            row, tangents = batch.final.information[:, j], self._tangents_of(batch)
            slope, curvature = batch.final.score[:, j] - (row * batch.step).sum(1), -(row * tangents).sum(1)
        # A term on its way to infinity would go further with each refit, until only rounding error was left of it.
        settled = batch.status == Status.CONVERGED
        self._known = np.vstack([self._known, batch.theta[settled]])
        self._tangents = np.vstack([self._tangents, tangents[settled]])
        return np.where(batch.failed, np.nan, [batch.final.value - self._best.final.value, slope, curvature])

    def _tangents_of(self, batch: Solution) -> Theta:
        """What the lasso has set to 0 stays there."""
        lasso, information = lasso_weights(self._objective), batch.final.information
        is_zeroed = np.zeros(batch.theta.shape, bool) if lasso is None else (lasso > 0) & (np.abs(batch.theta) < 1e-9)
        others = newton_step(information, -information[:, self._j], self._free & ~is_zeroed)
        return others + (np.arange(len(self._free)) == self._j)
