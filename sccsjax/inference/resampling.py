"""Refitting a model to bootstrap samples of its cases, all replicates of a block at once."""

from dataclasses import dataclass

import numpy as np

from sccsjax.engine.placement import resources
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.engine.solvers.refits import Batches, Refits, batch_size, broyden, refits
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.penalised import lasso_weights
from sccsjax.engine.sums.replicates import compact, reweighted
from sccsjax.inference.estimates import Estimates
from sccsjax.models.model import FirstStage, Model

_SMALL_ERROR = 0.12
"""With standard errors below this, a replicate's information is close enough to the full fit's to do without it."""
_MOST_RESTAGED = 32
"""Replicates in a batch, when each has a first stage and so arrays of its own."""
_MANY_FITS = 1_000
"""A first stage is costly, so its kernels are optimised at once, and not compiled twice."""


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
        """Any first stage stays as it was fitted."""
        scale, inverse = model.objective.scale, estimates.bread()
        precise = (
            _is_finite(estimates).all()
            and lasso_weights(model.objective) is None
            and (np.sqrt(np.abs(np.diag(inverse))) * scale).max() < _SMALL_ERROR
        )
        frequency, start = model.objective.plain.weights(), _start(estimates, scale)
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


@dataclass(frozen=True)
class TwoStageResampler:
    """Each replicate fits the model's first stage again, and then its terms."""

    objective: Objective
    first_stage: FirstStage
    frequency: np.ndarray
    start: np.ndarray
    held: np.ndarray
    seed: int
    block: int

    @classmethod
    def of(cls, model: Model, estimates: Estimates, seed: int, block: int | None) -> "TwoStageResampler":
        assert model.first_stage is not None
        stage, frequency = model.first_stage(), model.objective.plain.weights()
        start, block = _start(estimates, model.objective.scale), min(block or _restaged_batch(len(frequency)), 512)
        return cls(model.objective.over(stage.plain), stage, frequency, start, ~estimates.free, seed, block)

    def __call__(self, replicates: range) -> Arrays:
        size = _restaged_batch(len(self.frequency))
        runs = [replicates[first : first + size] for first in range(0, len(replicates), size)]
        with resources.using(resources.CURRENT.get()._replace(like_fits=_MANY_FITS)):
            batches = [self._refits(run, size) for run in runs]
        estimates, failed = map(np.concatenate, zip(*batches, strict=True))
        return {"estimates": estimates, "failed": failed}

    def _refits(self, replicates: range, size: int) -> Refits:
        sum_of, failed_first = self.first_stage.refitted(resampled_weights(self.frequency, self.seed, replicates))
        batches = Batches(lambda which: self.objective.over(sum_of(which)), size)
        solution = batches.solve(np.arange(len(replicates)), self.objective, self.start, self.held)
        estimates, failed = refits(solution, self.held, self.objective.scale)
        return Refits(np.where(failed_first[:, None], np.nan, estimates), failed | failed_first)


def _restaged_batch(cases: int) -> int:
    return min(batch_size(cases), _MOST_RESTAGED)


def _is_finite(estimates: Estimates) -> np.ndarray:
    return np.isfinite(estimates.reported) | ~estimates.free


def _start(estimates: Estimates, scale: np.ndarray) -> np.ndarray:
    """The full fit's, with any infinite term brought back to where it still has information."""
    theta = estimates.solution.theta
    return np.where(_is_finite(estimates), theta, np.clip(theta * scale, -3, 3) / scale)
