"""The posterior of the mean and sd of a normal distribution of log ratios, on a grid that follows its mass.

Each row of the grid has one sd, and means of its own: with large studies the mean is known closely if sd is small, and
loosely if it is not. The rows are evenly spaced in asinh(sd / knee), which is like sd near 0 and like its log beyond.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.evidence.mixing import PerSd, Sample, best_means
from sccsjax.evidence.quadrature import bulk, marginal, spread

_FALL = 18.0
_ROWS = 40
_FINE = np.linspace(0, 1, 801)
_COLUMN_COUNTS = (33, 65, 129, 257)
"""Each halves the gaps of the one before, until a spline follows the density."""


class Prior(NamedTuple):
    mean_sd: float
    """Of a normal prior about 0. Infinite for a flat one."""
    log_density_of_sd: Callable[[PerSd], PerSd]
    knee: float
    largest_sd: float


class Distribution(NamedTuple):
    """Of one quantity, by its distribution function at increasing places."""

    places: Float[np.ndarray, " places"]
    below: Float[np.ndarray, " places"]

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        return np.interp(share, self.below, self.places)

    def shortest(self, level: float) -> tuple[float, float]:
        """The highest-density interval."""
        start = np.linspace(0, 1 - level, 2001)
        lower, upper = self.quantile(start), self.quantile(start + level)
        best = np.argmin(upper - lower)
        return float(lower[best]), float(upper[best])


class Posterior(NamedTuple):
    means: Float[np.ndarray, "rows columns"]
    sds: Float[np.ndarray, "rows 1"]
    weights: Float[np.ndarray, "rows columns"]
    """They sum to 1."""
    of_sd: Distribution

    @classmethod
    def of(cls, sample: Sample, prior: Prior) -> "Posterior":
        from scipy.interpolate import CubicSpline

        def log_prior(u: PerSd) -> PerSd:
            return prior.log_density_of_sd(prior.knee * np.sinh(u)) + np.log(np.cosh(u))

        def by_laplace(u: PerSd) -> PerSd:
            u = np.maximum(u, 0.01)
            best = best_means(sample, prior.knee * np.sinh(u), 0.1, prior.mean_sd**-2)
            return best.value - np.log(best.information) / 2 + log_prior(u)

        lower, upper = bulk(by_laplace, np.array(0.0), np.arcsinh(np.array(prior.largest_sd / prior.knee)), _FALL)
        u = spread(lower, upper, (np.arange(_ROWS) + 0.5) / _ROWS)
        sds = prior.knee * np.sinh(u)
        means, heights = _rows(sample, sds, prior.mean_sd**-2)
        heights += (log_prior(u) + np.log(means[:, 1] - means[:, 0]))[:, None]
        weights = np.exp(heights - heights.max())
        weights /= weights.sum()
        fine = spread(lower, upper, _FINE)
        density = np.maximum(CubicSpline(u, weights.sum(1))(fine), 0)
        return cls(means, sds[:, None], weights, Distribution(prior.knee * np.sinh(fine), _cumulative(density)))

    def moments_of_mean(self) -> tuple[float, float]:
        centre = float((self.weights * self.means).sum())
        return centre, float(np.sqrt((self.weights * (self.means - centre) ** 2).sum()))

    def of_mean(self) -> Distribution:
        places, rows = np.unique(self.means), zip(self.means, self.weights, strict=True)
        return Distribution(
            places, np.sum([row.sum() * np.interp(places, at, _cumulative(row)) for at, row in rows], 0)
        )

    def new_quantile(self, share: float) -> float:
        """Of one more log ratio from the distribution."""
        from scipy.optimize import brentq
        from scipy.special import ndtr

        def excess(x: float) -> float:
            return float((self.weights * ndtr((x - self.means) / self.sds)).sum() - share)

        ends = (self.means - 10 * self.sds).min(), (self.means + 10 * self.sds).max()
        return brentq(excess, *ends, xtol=1e-9 * self.sds.min())

    def thinned(self, every: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means, sds and weights of some columns' nodes, without those that have next to no weight."""
        weights = self.weights[:, ::every]
        kept = weights > 1e-7 * weights.max()
        return self.means[:, ::every][kept], np.broadcast_to(self.sds, kept.shape)[kept], weights[kept]


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))


def _rows(sample: Sample, sds: PerSd, precision: float) -> tuple[np.ndarray, np.ndarray]:
    """For each sd, a fine grid over the bulk of the mean, and the log of its prior times the likelihood there."""
    from scipy.interpolate import CubicSpline

    def log_density(means: np.ndarray) -> np.ndarray:
        each = [marginal(sample.curves, row[:, None], sd).value.sum(-1) for row, sd in zip(means, sds, strict=True)]
        return np.array(each) - precision * means**2 / 2

    best = best_means(sample, sds, 0.1, precision)
    half = 7 * np.minimum(best.information**-0.5, 10 * (sds + sample.reach))[:, None] * np.array([-1, 1])
    for _ in range(12):
        is_short = log_density(best.mean[:, None] + half) > best.value[:, None] - _FALL
        if not is_short.any():
            break
        half = np.where(is_short, 2 * half, half)
    lower, upper = best.mean + half.T
    heights = log_density(spread(lower, upper, np.linspace(0, 1, _COLUMN_COUNTS[0] // 2 + 1)))
    for count in _COLUMN_COUNTS:
        shares = np.linspace(0, 1, count)
        guess = CubicSpline(shares[::2], heights, axis=1)(shares[1::2])
        found = log_density(spread(lower, upper, shares[1::2]))
        heights = np.insert(heights, np.arange(1, heights.shape[1]), found, axis=1)
        top = heights.max(1, keepdims=True)
        if np.abs(np.exp(np.minimum(guess - top, 1)) - np.exp(found - top)).max() < 1e-2:
            break
    return spread(lower, upper, _FINE), np.minimum(CubicSpline(shares, heights, axis=1)(_FINE), top + 1)


def _cumulative(density: np.ndarray) -> np.ndarray:
    """By the trapezoid rule, from 0 to 1."""
    sums = np.concatenate([[0], np.cumsum(density[:-1] + density[1:])])
    return sums / max(sums[-1], 1e-300)
