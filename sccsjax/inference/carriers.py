"""How many cases carry an estimate. The sandwich and the bootstrap measure how cases differ, so they need several.

A contrast c of the terms has the direction d = B'c, with B the inverse information. A case with the score s and the
information I moves the estimate by d's, and accounts for d'Id of the model's variance. Of any shares x, the effective
number is (sum x)^2 / sum x^2: it is k if k cases have equal shares and the others none. Weights count as cases.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.kernels import case_scores
from sccsjax.engine.sums.penalised import quadratic_penalty
from sccsjax.engine.sums.shards import Shard
from sccsjax.inference.estimates import Estimates, under_penalty
from sccsjax.models.model import Model

FEWEST_INFORMATIVE = 8
"""Effective cases with information, for each contrast in a test. The sandwich then covers about 9 times in 10."""
FEW_EVENTS = 3
_ORDINARY = 0.15
"""Of the model's variance. Beside an outlier, cases that add less than this still make up over half of it."""
_NO_SPREAD = 0.02
"""Of the model's variance. Cases that differ by less are copies of each other, or have no events to differ in."""
_PROBES = 3
_SLIGHT = 0.01
"""A share of the information that is too small to matter."""
_STEP = 1e-4
"""In standard errors."""


class Support(IntEnum):
    ENOUGH = 0
    FEW_EVENTS = 1
    """The variance is of the right size, about 1 / events, but no interval can be read off so few."""
    FEW_CASES = 2
    """The fit follows the cases that it rests on, so their residuals, and the variance, are too small."""
    EMPTY = 3
    """No case has an event in the window, and every resample agrees on that."""


def shortfall(support: int, method: str) -> str:
    """In words that give no count, since it may be masked."""
    if support == Support.EMPTY:
        return f"no events for the {method}"
    return f"too few cases for the {method}"


class _Sums(NamedTuple):
    """Over the cases, for each contrast."""

    influences: np.ndarray
    squares: np.ndarray
    ordinary_squares: np.ndarray
    fourth_powers: np.ndarray
    squared_shares: np.ndarray
    """Of the model's variance."""
    squared_mean_shares: np.ndarray
    """One number: each case's shares are first averaged over the contrasts."""


@dataclass(frozen=True)
class Carriers:
    model: Model
    estimates: Estimates

    @cached_property
    def terms(self) -> np.ndarray:
        """The `Support` of each term. One that has no variance for another reason is not judged."""
        rows = np.flatnonzero(has_variance(self.model, self.estimates))
        support = np.zeros(len(self.model.terms), int)
        support[rows] = self.contrasts(np.eye(len(support))[rows])
        return support

    @cached_property
    def terms_by_events(self) -> np.ndarray:
        """As `terms`, from the windows' counts of events alone."""
        events, judged = self.model.events, has_variance(self.model, self.estimates)
        return judged * np.select([events == 0, events <= FEW_EVENTS], [Support.EMPTY, Support.FEW_EVENTS])

    def contrasts(self, rows: np.ndarray) -> np.ndarray:
        """The `Support` of each row."""
        by_events = ((rows != 0) * self.terms_by_events).max(1, initial=0)
        alone = np.count_nonzero(rows, axis=1) == 1
        support = np.where(alone | (by_events == Support.EMPTY), by_events, Support.ENOUGH)
        if (varies := self.model_variance(rows) > 0).any():
            support[varies] = np.maximum(support[varies], self._judged(self._sums(rows[varies])))
        return support

    def together(self, rows: np.ndarray, sandwich: np.ndarray) -> int:
        """The `Support` of a test of independent rows. No combination of them may rest on a few cases either."""
        worst = int(self.contrasts(rows).max())
        if worst or len(rows) == 1:
            return worst
        directions = rows @ self._bread
        whitened = _inverse_root(directions @ self._information @ directions.T).T @ rows
        principal = np.linalg.eigh(whitened @ sandwich @ whitened.T)[1].T @ whitened
        sums = self._sums(principal)
        too_many_rows = sums.squared_mean_shares * FEWEST_INFORMATIVE * len(rows) > 1 + 1e-3
        return Support.FEW_CASES if too_many_rows or self._judged(sums).max() >= Support.FEW_CASES else Support.ENOUGH

    def model_variance(self, rows: np.ndarray) -> np.ndarray:
        directions = rows @ self._bread
        return (directions @ self._information * directions).sum(1)

    def _judged(self, sums: _Sums) -> np.ndarray:
        variance = sums.squares
        dominated = (variance**2 < (FEW_EVENTS + 0.5) * sums.fourth_powers) & (sums.ordinary_squares < 0.5)
        # The influences sum to 0 but for a penalty. Firth's outweighs them only where the cases give no estimate.
        by_firth = (not self.model.penalties) & (sums.influences**2 > np.maximum(variance, 1e-4))
        concentrated = (sums.squared_shares * FEWEST_INFORMATIVE > 1 + 1e-3) | (variance < _NO_SPREAD)
        return np.select([by_firth, concentrated, dominated], [Support.EMPTY, Support.FEW_CASES, Support.FEW_EVENTS])

    def _sums(self, rows: np.ndarray) -> _Sums:
        """In units of each row's standard error under the model."""
        directions = rows @ self._bread / np.sqrt(self.model_variance(rows))[:, None]
        root = self._root
        coordinates = directions @ self._information @ root
        _, sizes, axes = np.linalg.svd(coordinates, full_matrices=False)
        axes = axes[sizes > 1e-6]
        probes = np.random.default_rng(0).normal(size=(_PROBES, root.shape[1])) @ root.T
        space = _Space(directions, axes @ root.T, coordinates @ axes.T, probes, root)
        return self._objective.sum_over_shards(partial(_shard_sums, self.estimates.solution.theta, space))

    @cached_property
    def _objective(self) -> CaseSum:
        return self.model.objective.around(self.estimates.solution.theta)

    @cached_property
    def _bread(self) -> np.ndarray:
        return self.estimates.bread()

    @cached_property
    def _information(self) -> np.ndarray:
        """That of the cases, without a quadratic penalty's, and symmetric."""
        information = self.estimates.solution.final.information - quadratic_penalty(self.model.objective)
        return (information + information.T) / 2

    @cached_property
    def _root(self) -> np.ndarray:
        """Columns that are uncorrelated directions, each one standard error long."""
        regular = self.estimates.regular
        block = _inverse_root(self._information[np.ix_(regular, regular)])
        root = np.zeros((len(regular), block.shape[1]))
        root[regular] = block
        return root


def has_variance(model: Model, estimates: Estimates) -> np.ndarray:
    """The terms that are finite, not held, and not under a lasso."""
    return np.isfinite(estimates.reported) & ~estimates.held & ~under_lasso(model)


def under_lasso(model: Model) -> np.ndarray:
    return under_penalty(model, "lasso")


class _Space(NamedTuple):
    directions: np.ndarray
    axes: np.ndarray
    """As few rows as span the directions."""
    coordinates: np.ndarray
    """directions = coordinates @ axes."""
    probes: np.ndarray
    """Random directions. A case with no information along any of them has none along the others."""
    root: np.ndarray


def _shard_sums(theta: np.ndarray, space: _Space, shard: Shard) -> _Sums:
    """A case's information times a direction is a difference of its scores, so no other kernel is compiled.

    That takes a pass for each axis, which the probes spare a large study, where every case's share is slight.
    """
    scores = case_scores(shard, theta)
    weight = np.asarray(shard.weight)[: len(scores)]

    def information_along(direction: np.ndarray) -> np.ndarray:
        return (scores - case_scores(shard, theta + _STEP * direction)) / _STEP

    heavy = np.ones(len(scores), bool)
    if len(space.axes) > _PROBES:
        lengths = [np.linalg.norm(information_along(probe) @ space.root, axis=1) for probe in space.probes]
        heavy = np.max(lengths, axis=0) > _SLIGHT
    shares = np.zeros((heavy.sum(), len(space.directions)))
    if heavy.any():
        for axis, coordinate in zip(space.axes, space.coordinates.T, strict=True):
            shares += information_along(axis)[heavy] @ space.directions.T * coordinate
    influence = scores @ space.directions.T
    squares = np.square(influence)
    return _Sums(
        influences=weight @ influence,
        squares=weight @ squares,
        ordinary_squares=weight @ np.where(squares < _ORDINARY, squares, 0),
        fourth_powers=weight @ np.square(squares),
        squared_shares=weight[heavy] @ np.square(shares),
        squared_mean_shares=weight[heavy] @ np.square(shares.mean(1)),
    )


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """R with R' matrix R = 1, leaving out the directions in which the symmetric matrix is 0."""
    unit = 1 / np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    kept = values > 1e-13
    return unit[:, None] * vectors[:, kept] / np.sqrt(values[kept])
