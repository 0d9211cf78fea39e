"""An objective whose many nuisance parameters are maximised out:  l_p(beta) = max over alpha of l(beta, alpha).

With F the directions in which one term rises by 1 and alpha follows its maximum, the profile has the score F U and the
information F I F'. Newton's method with conjugate gradients finds alpha and F, so I is never formed.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from sccsjax.arrays import Directions, PerReplicate, TermMatrix, Theta
from sccsjax.engine.sums.aliases import free_block
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.conjugate import conjugate_gradients, squared_length
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Likelihood, Parameters, PerUnit
from sccsjax.engine.sums.shards import Part

_NEWTON_STEPS = 60
_CONJUGATE_STEPS = 2_000
_LONGEST_STEP = 3.0
_WIDEST_SPREAD = 25.0
"""Between log rates. Past it their cumulative sums have too few digits left, and the point counts as a failure."""
_NEVER = -200.0
"""The log rate of a nuisance parameter that has no events."""


class Maximum(NamedTuple):
    """Over the nuisance parameters."""

    point: Theta
    value: PerReplicate
    """NaN if it was not found."""
    score: Theta


class Profiled:
    """The first `terms` parameters are of interest. The rest are log rates, each with a count of events.

    It remembers its last maximum, from which it predicts the next. `near` lends a first one.
    """

    is_likelihood = True
    point: Theta
    """The last maximum, with the nuisance parameters."""
    follow: Directions
    """F there."""

    def __init__(self, plain: CaseSum, terms: int, near: "Profiled | None" = None) -> None:
        self.plain, self.terms = plain, terms
        self.scale, self.size = plain.scale[:terms], plain.size
        counts = plain.slope()
        self._inverse_counts = np.divide(1, counts, np.zeros_like(counts), where=counts > 0.5)
        self._inverse_counts[..., :terms] = 0
        self._has_events = self._inverse_counts > 0
        self._is_cold = True
        start = np.zeros(len(plain.scale)) if near is None else near.point
        self.point = np.where(self._has_events, start, _NEVER)
        self.point[..., :terms] = start[:terms]
        follow = np.eye(terms, len(start)) if near is None else near.follow
        self.follow = np.broadcast_to(follow, (*counts.shape[:-1], *follow.shape))

    def derivatives(self, theta: Theta) -> Derivatives[np.ndarray]:
        point, value, score = self._maximise(self._predicted(theta))
        follow, information_times_follow = self._following_directions(point)
        found = np.isfinite(value)[..., None]
        self.point = np.where(found, point, self.point)
        self.follow = np.where(found[..., None], follow, self.follow)
        return Derivatives(value, _each_times(follow, score), follow @ information_times_follow.mT)

    def score(self, theta: Theta) -> Theta:
        point, value, score = self._maximise(self._predicted(theta))
        found = np.isfinite(value)[..., None]
        self.point = np.where(found, point, self.point)
        return np.where(found, _each_times(self.follow, score), np.nan)

    def nuisance(self, theta: Theta) -> Float[np.ndarray, " steps"]:
        self.derivatives(theta)
        return self.point[self.terms :]

    def unprofiled_information(self, theta: Theta) -> TermMatrix:
        """As though the nuisance parameters were known."""
        self.derivatives(theta)
        return self.plain.products(self.point, np.eye(self.terms, len(self.point)))[:, : self.terms]

    def over(self, plain: CaseSum) -> "Profiled":
        return type(self)(plain, self.terms, self)

    def around(self, theta: Theta) -> CaseSum:
        """The nuisance parameters follow in a straight line."""
        self.derivatives(theta)
        return along_line(self.plain, self.point - theta @ self.follow, self.follow, self.scale)

    def sketch(self) -> None:
        return None

    def _predicted(self, theta: Theta) -> Theta:
        return self.point + _each_times(self.follow.mT, theta - self.point[..., : self.terms])

    def _maximise(self, point: Theta) -> Maximum:
        value, score = self.plain.gradient(point)
        if self._is_cold:
            # Observed over expected events is a far better first step than Newton's.
            self._is_cold = False
            point = point - np.log(np.maximum(1 - score * self._inverse_counts, 1e-12))
            value, score = self.plain.gradient(point)
        damping = np.ones(np.shape(value))
        for _ in range(_NEWTON_STEPS):
            unsettled = self._squared_length(score[..., None, :])[..., 0] > 1e-12
            going = unsettled & (damping > 1e-3) & (self._spread(point) < _WIDEST_SPREAD)
            if not going.any():
                break
            step = self._nuisance_step(point, np.where(going[..., None], score, 0))
            share = damping * _LONGEST_STEP / np.abs(step).max(-1, initial=_LONGEST_STEP)
            trial = point + share[..., None] * step
            trial_value, trial_score = self.plain.gradient(trial)
            better = trial_value >= value - 1e-8 - 1e-13 * np.abs(value)
            point, value, score = jax.tree.map(
                partial(_where, better), (trial, trial_value, trial_score), (point, value, score)
            )
            damping = np.where(better, 1, damping / 4)
        failed = unsettled | (self._spread(point) >= _WIDEST_SPREAD)
        return Maximum(point, np.where(failed, np.nan, value), score)

    def _spread(self, point: Theta) -> PerReplicate:
        highest = point.max(-1, where=self._has_events, initial=-np.inf)
        return highest - point.min(-1, where=self._has_events, initial=np.inf)

    def _squared_length(self, residuals: Directions) -> np.ndarray:
        """The counts are the diagonal of the nuisance information, nearly. They measure residuals, and precondition."""
        return squared_length(residuals, self._inverse_counts)

    def _nuisance_step(self, point: Theta, score: Theta) -> Theta:
        target = score[..., None, :]
        zeros = np.zeros_like(target)
        step, _ = self._conjugate_gradients(point, zeros, zeros, target, 1e-4 * self._squared_length(target))
        return step[..., 0, :]

    def _following_directions(self, point: Theta) -> tuple[Directions, Directions]:
        """F, and I F', whose nuisance entries are 0."""
        products = self.plain.products(point, self.follow)
        return self._conjugate_gradients(point, self.follow, products, np.zeros(()), np.array(1e-13 * self.size))

    def _conjugate_gradients(
        self, point: Theta, rows: Directions, products: Directions, target: Directions, tolerance: np.ndarray
    ) -> tuple[Directions, Directions]:
        """Moves the nuisance entries of `rows` until those of their `products` with the information meet the target."""
        steps = min(_CONJUGATE_STEPS, 2 * int(self._has_events.sum(-1).max()) + 10)
        times_information = partial(self.plain.products, point)
        return conjugate_gradients(times_information, self._inverse_counts, rows, products, target, tolerance, steps)


class DenselyProfiled(Profiled):
    """With the whole information formed. For few nuisance parameters, it stays exact as they follow a term far out."""

    def _maximise(self, point: Theta) -> Maximum:
        now = self.plain.derivatives(point)
        longest = np.full(np.shape(now.value), _LONGEST_STEP)
        for _ in range(_NEWTON_STEPS):
            step = self._solved(now.information, now.score[..., None, :])[..., 0, :]
            going = ((step * now.score).sum(-1) > 1e-13) & (longest > 1e-6)
            if not going.any():
                break
            length = np.abs(step).max(-1, initial=1e-300)
            trial = point + step * (going * np.minimum(1, longest / length))[..., None]
            at_trial = self.plain.derivatives(trial)
            better = at_trial.value >= now.value - 1e-11
            point, now = jax.tree.map(partial(_where, better), (trial, at_trial), (point, now))
            longest = np.where(better, 2 * longest, np.minimum(longest, length) / 4)
        self._information = now.information
        return Maximum(point, np.where((step * now.score).sum(-1) > 1e-9, np.nan, now.value), now.score)

    def _following_directions(self, point: Theta) -> tuple[Directions, Directions]:
        follow = self.follow - self._solved(self._information, self.follow @ self._information)
        return follow, follow @ self._information

    def _solved(self, information: TermMatrix, rows: Directions) -> Directions:
        """A slight ridge settles the common factor of the rates, and the rates that have next to no information."""
        block = free_block(np.nan_to_num(information), self._has_events)
        ridge = 1e-12 * self.size * np.eye(information.shape[-1])
        return np.linalg.solve(block + ridge, (rows * self._has_events[..., None, :]).mT).mT


def _each_times(rows: Directions, vector: Theta) -> np.ndarray:
    return np.einsum("...kp,...p->...k", rows, vector)


def _where(chosen: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """For each replicate, along the first axis."""
    return np.where(chosen, new.T, old.T).T


def along_line(plain: CaseSum, origin: Theta, directions: Directions, scale: Theta) -> CaseSum:
    """The sum at origin + theta @ directions, as one in theta."""

    def restricted(part: Part) -> Part:
        return Part(AlongLine(part.likelihood), Line(part.shared, origin, directions), part.blocks)

    return replace(plain.with_parts(restricted), scale=scale)


class Line(NamedTuple):
    shared: PyTree
    origin: Float[np.ndarray | Array, " parameters"]
    directions: Float[np.ndarray | Array, "terms parameters"]


@dataclass(frozen=True)
class AlongLine(Likelihood[Line, PyTree, PyTree]):
    """A likelihood whose parameters are origin + theta @ directions."""

    inner: Likelihood

    def tables(self, theta: Parameters, shared: Line) -> PyTree:
        return self.inner.tables(theta @ shared.directions + shared.origin, shared.shared)

    def per_unit(self, tables: PyTree, shared: Line, units: PyTree) -> PerUnit:
        return self.inner.per_unit(tables, shared.shared, units)
