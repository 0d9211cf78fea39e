"""An objective whose many nuisance parameters are maximised out, by Newton's method with conjugate gradients.

The nuisance block of the information is never formed. Arrays may have a leading axis of replicates.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sccsjax.engine.objective import Objective
from sccsjax.engine.sums import Derivatives, Likelihood

_NEWTON_STEPS = 60
_CONJUGATE_STEPS = 2_000
_WIDEST_SPREAD = 25.0
"""Between log rates. Past it their cumulative sums have too few digits left, and the point counts as a failure."""
_NEVER = -200.0
"""The log rate of a nuisance parameter that has no events."""


class Profiled:
    """The first `terms` parameters are of interest. The rest are log rates, each with a count of events."""

    _theta: np.ndarray
    _follow: np.ndarray

    def __init__(self, full: Objective, terms: int, near: "Profiled | None" = None) -> None:
        self.full, self.terms = full, terms
        self.scale, self.size, self.is_likelihood = full.scale[:terms], full.size, True
        counts = full.slope()
        self._inverse = np.divide(1, counts, np.zeros_like(counts), where=counts > 0.5)
        self._inverse[..., :terms] = 0
        self._is_cold = True
        start = np.zeros(len(full.scale)) if near is None else near._theta
        self._theta = np.where(self._inverse > 0, start, _NEVER)
        self._theta[..., :terms] = start[:terms]
        # Row j is the direction in which term j rises by 1 and the nuisance parameters follow their maximum.
        follow = np.eye(terms, len(start)) if near is None else near._follow
        self._follow = np.broadcast_to(follow, (*counts.shape[:-1], *follow.shape))

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        full, value, score = self._maximise(self._predicted(theta))
        follow, product = self._solve(full, self._follow, np.zeros(()), 1e-13)
        usable = np.isfinite(value)[..., None]
        self._theta, self._follow = (
            np.where(usable, full, self._theta),
            np.where(usable[..., None], follow, self._follow),
        )
        information = np.einsum("...kp,...lp->...kl", follow, product)
        return Derivatives(value, np.einsum("...kp,...p->...k", follow, score), information)

    def score(self, theta: np.ndarray) -> np.ndarray:
        full, value, score = self._maximise(self._predicted(theta))
        self._theta = np.where(np.isfinite(value)[..., None], full, self._theta)
        return np.where(np.isfinite(value)[..., None], np.einsum("...kp,...p->...k", self._follow, score), np.nan)

    def _predicted(self, theta: np.ndarray) -> np.ndarray:
        return self._theta + np.einsum("...k,...kp->...p", theta - self._theta[..., : self.terms], self._follow)

    @property
    def plain(self) -> Objective:
        return self.full

    def over(self, plain: Objective) -> "Profiled":
        return type(self)(plain, self.terms, self)

    def nuisance(self, theta: np.ndarray) -> np.ndarray:
        self.derivatives(theta)
        return self._theta[self.terms :]

    def unprofiled_information(self, theta: np.ndarray) -> np.ndarray:
        """As though the nuisance parameters were known."""
        self.derivatives(theta)
        return self.full.products(self._theta, np.eye(self.terms, len(self._theta)))[:, : self.terms]

    def around(self, theta: np.ndarray) -> Objective:
        """An ordinary objective with this one's value, score and information at `theta`."""
        self.derivatives(theta)
        line = self._theta - theta @ self._follow, self._follow

        def along(part: Any) -> Any:
            return part._replace(likelihood=Along(part.likelihood), shared=Line(part.shared, *line), slope=None)

        return replace(self.full.with_parts(along), scale=self.scale)

    def sketch(self) -> None:
        return None

    def _maximise(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nuisance parameters at their maximum, with the value (NaN if that was not found) and the score."""
        value, score = self.full.gradient(theta)
        if self._is_cold:
            # Observed over expected events is a far better first step than Newton's.
            theta, self._is_cold = theta - np.log(np.maximum(1 - score * self._inverse, 1e-12)), False
            value, score = self.full.gradient(theta)
        damping = np.ones(np.shape(value))
        for _ in range(_NEWTON_STEPS):
            unsettled = (score**2 * self._inverse).sum(-1) > 1e-12
            going = unsettled & (damping > 1e-3) & (self._spread(theta) < _WIDEST_SPREAD)
            if not going.any():
                break
            target = np.where(going[..., None], score, 0)[..., None, :]
            step = self._solve(theta, None, target, 1e-4 * (target**2 * self._inverse[..., None, :]).sum(-1))[0][
                ..., 0, :
            ]
            trial = theta + step * (damping * 3 / np.abs(step).max(-1, initial=3))[..., None]
            new_value, new_score = self.full.gradient(trial)
            better = new_value >= value - 1e-8 - 1e-13 * np.abs(value)
            theta, score = (np.where(better[..., None], *pair) for pair in ((trial, theta), (new_score, score)))
            value, damping = np.where(better, new_value, value), np.where(better, 1, damping / 4)
        return theta, np.where(unsettled | (self._spread(theta) >= _WIDEST_SPREAD), np.nan, value), score

    def _spread(self, theta: np.ndarray) -> np.ndarray:
        used = self._inverse > 0
        return theta.max(-1, where=used, initial=-np.inf) - theta.min(-1, where=used, initial=np.inf)

    def _solve(
        self, theta: np.ndarray, start: Any, target: np.ndarray, tolerance: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Moves the nuisance entries of each row of `start` until those of information @ row equal the target.

        Returns the rows and that product. The counts are the diagonal of the information, nearly, and precondition it.
        """
        inverse = self._inverse[..., None, :]
        rows = np.zeros_like(target) if start is None else start
        product = rows if start is None else self.full.products(theta, rows)
        direction, previous = np.zeros_like(product), np.full(product.shape[:-1], np.inf)
        for _ in range(min(_CONJUGATE_STEPS, 2 * int((inverse > 0).sum(-1).max()) + 10)):
            residual = target - product
            size = (residual**2 * inverse).sum(-1)
            unsettled = size > tolerance * (1 if start is None else self.size)
            if not unsettled.any():
                break
            direction = residual * inverse + (size / previous)[..., None] * direction
            change = self.full.products(theta, direction)
            bend = (direction * change).sum(-1)
            length = np.divide(size, bend, np.zeros_like(size), where=unsettled & (bend > 0))[..., None]
            rows, product, previous = (
                rows + length * direction,
                product + length * change,
                np.where(size > 0, size, np.inf),
            )
        return rows, product


class DenselyProfiled(Profiled):
    """With the whole information formed. For few nuisance parameters, it stays exact as they follow a term far out."""

    def _maximise(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        now = self.full.derivatives(theta)
        longest = np.full(np.shape(now.value), 3.0)
        for _ in range(_NEWTON_STEPS):
            step = self._nuisance_step(now.information, now.score[..., None, :])[..., 0, :]
            going = ((step * now.score).sum(-1) > 1e-13) & (longest > 1e-6)
            if not going.any():
                break
            trial = theta + step * (going * np.minimum(1, longest / np.abs(step).max(-1, initial=1e-300)))[..., None]
            new = self.full.derivatives(trial)
            better = new.value >= now.value - 1e-11
            theta, now = jax.tree.map(partial(_where, better), (trial, new), (theta, now))
            longest = np.where(better, 2 * longest, np.minimum(longest, np.abs(step).max(-1)) / 4)
        self._information = now.information
        return theta, np.where((step * now.score).sum(-1) > 1e-9, np.nan, now.value), now.score

    def _solve(
        self, theta: np.ndarray, start: Any, target: np.ndarray, tolerance: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = start + self._nuisance_step(self._information, target - start @ self._information)
        return rows, rows @ self._information

    def _nuisance_step(self, information: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A slight ridge settles the common factor of the rates, and the rates that have next to no information."""
        used, identity = self._inverse > 0, np.eye(information.shape[-1])
        block = np.where(used[..., :, None] & used[..., None, :], np.nan_to_num(information), identity)
        return np.linalg.solve(block + 1e-12 * self.size * identity, (rows * used[..., None, :]).mT).mT


def _where(chosen: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """For each replicate, along the first axis."""
    return np.where(chosen, new.T, old.T).T


class Line(NamedTuple):
    shared: Any
    origin: Any
    directions: Any


@dataclass(frozen=True)
class Along(Likelihood):
    """A likelihood whose parameters are origin + theta @ directions."""

    inner: Likelihood

    def tables(self, theta: Array, shared: Line) -> Any:
        return self.inner.tables(shared.origin + theta @ shared.directions, shared.shared)

    def per_unit(self, tables: Any, shared: Line, units: Any) -> Array:
        return self.inner.per_unit(tables, shared.shared, units)
