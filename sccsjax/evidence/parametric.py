"""EvidenceSynthesis' formulas for a log-likelihood, each tabulated so finely that cubics follow it to 8 digits."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from sccsjax.evidence.pieces import Pieces
from sccsjax.evidence.profiles import Profile

Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Values and slopes."""

_REACH = 10.0


def custom(mu: float, sigma: float, gamma: float) -> Profile:
    """-(x - mu)^2 exp(gamma (x - mu)) / (2 sigma^2). It is held level from mu - 2 / gamma, where it turns up."""

    def curve(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor = -(x - mu) * np.exp(gamma * (x - mu)) / (2 * sigma**2)
        return factor * (x - mu), factor * (2 + gamma * (x - mu))

    turn, overflow = sorted([-2 / gamma, 50 / gamma]) if gamma else (-np.inf, np.inf)
    return _tabulated(curve, max(min(mu, 0) - _REACH, mu + turn), min(max(mu, 0) + _REACH, mu + overflow))


def skew_normal(mu: float, sigma: float, alpha: float) -> Profile:
    """ln phi(x; mu, sigma) + ln Phi(alpha (x - mu) / sigma)."""

    def curve(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (x - mu) / sigma
        skew = log_ndtr(alpha * z)
        hazard = np.exp(-((alpha * z) ** 2) / 2 - skew) / np.sqrt(2 * np.pi)
        return skew - z**2 / 2, (alpha * hazard - z) / sigma

    return _tabulated(curve, min(mu, 0) - _REACH, max(mu, 0) + _REACH)


def _tabulated(curve: Curve, first: float, last: float) -> Profile:
    points = np.linspace(first, last, 33)
    for _ in range(12):
        middles = (points[:-1] + points[1:]) / 2
        exact = curve(middles)[0]
        is_rough = np.abs(Pieces.through(points, *curve(points))(middles) - exact) > 1e-8 * (1 + np.abs(exact))
        points = np.sort(np.concatenate([points, middles[is_rough]]))
    return Profile(points, *curve(points))
