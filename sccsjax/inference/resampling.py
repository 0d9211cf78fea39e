"""Refitting a model to bootstrap samples of its cases, all replicates of a block at once."""

from dataclasses import dataclass

import numpy as np

from sccsjax.engine.placement import resources
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.engine.solvers.refits import Batches, batch_size, broyden, refits
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.penalised import lasso_weights
from sccsjax.engine.sums.replicates import compact, reweighted
from sccsjax.inference.estimates import Estimates
from sccsjax.models.model import Model

_SMALL_ERROR = 0.12
"""With standard errors below this, a replicate's information is close enough to the full fit's to do without it."""


def resampled_weights(frequency: np.ndarray, seed: int, replicates: range) -> np.ndarray:
    """How often each case is drawn. Replicates come in fixed groups, so none depends on the block that it is in."""
    cases = len(frequency)
    group = int(np.clip(2**17 // cases, 1, 64))
    unweighted = bool((frequency == 1).all())

    def draw(number: int) -> np.ndarray:
        rng = np.random.default_rng([seed, number])
        if not unweighted:
            return rng.multinomial(round(frequency.sum()), frequency / frequency.sum(), group)
        drawn = rng.integers(cases, size=(group, cases)) + cases * np.arange(group)[:, None]
        return np.bincount(drawn.ravel(), minlength=group * cases).astype(np.uint8).reshape(group, cases)

    groups = range(replicates.start // group, -(-replicates.stop // group))
    return np.concatenate(list(map(draw, groups)))[replicates.start % group :][: len(replicates)]


@dataclass(frozen=True)
class Resampler:
    objective: Objective
    frequency: np.ndarray
    start: np.ndarray
    held: np.ndarray
    inverse: np.ndarray | None
    """The full fit's inverse information, if the replicates can iterate with it."""
    seed: int
    block: int

    @classmethod
    def of(cls, model: Model, estimates: Estimates, seed: int, block: int | None) -> "Resampler":
        scale, theta, inverse = model.objective.scale, estimates.solution.theta, estimates.bread()
        finite = np.isfinite(estimates.reported) | ~estimates.free
        precise = (
            finite.all()
            and lasso_weights(model.objective) is None
            and (np.sqrt(np.abs(np.diag(inverse))) * scale).max() < _SMALL_ERROR
        )
        frequency = model.objective.plain.weights()
        start = np.where(finite, theta, np.clip(theta * scale, -3, 3) / scale)
        block = block or int(np.clip(2**27 // len(frequency), 8, 128) if precise else 8 * batch_size(len(frequency)))
        plain = compact(model.objective.plain)
        # On a cluster each block goes to one worker, which needs all of the cases.
        objective = model.objective.over(plain if resources.CURRENT.get().client is None else plain.local())
        return cls(objective, frequency, start, ~estimates.free, inverse if precise else None, seed, min(block, 512))

    def __call__(self, replicates: range) -> Arrays:
        weights, count = resampled_weights(self.frequency, self.seed, replicates), len(replicates)

        def batch(which: np.ndarray) -> Objective:
            return self.objective.over(reweighted(self.objective.plain, weights[which]))

        estimates, reached, failed = np.zeros((count, len(self.start))), np.zeros(count, bool), np.zeros(count, bool)
        if self.inverse is not None:
            whole_block = batch(np.minimum(np.arange(self.block), count - 1))
            estimates, reached = (part[:count] for part in broyden(whole_block, self.block, self.start, self.inverse))
        if len(rest := np.flatnonzero(~reached)):
            solution = Batches(batch, batch_size(len(self.frequency))).solve(
                rest, self.objective, self.start, self.held
            )
            estimates[rest], failed[rest] = refits(solution, self.held, self.objective.scale)
        return {"estimates": estimates, "failed": failed}
