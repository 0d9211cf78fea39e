"""The likelihood of a normal distribution of log ratios, given a profile for each of them:

    L(mean, sd) = product over k of  integral exp l_k(theta) phi(theta; mean, sd) d theta.

A profile may be far narrower than sd or far wider, so each integral first finds where its own mass lies. The
trapezoid rule then converges faster than any power, since the integrand dies away at both ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.evidence.pieces import Stack

_FALL = 28.0
"""In the log of an integrand. What lies lower is left out."""
_SCOUTS = np.linspace(0, 1, 20)
_NODES = np.linspace(0, 1, 56)
_MOST_ZOOMS = 20


def spread(lower: np.ndarray, upper: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Nodes from each lower to each upper end, along a new last axis."""
    return lower[..., None] + (upper - lower)[..., None] * shares


def bulk(
    log_density: Callable[[np.ndarray], np.ndarray], lower: np.ndarray, upper: np.ndarray, fall: float
) -> tuple[np.ndarray, np.ndarray]:
    """Narrows each range to where the function is within `fall` of its top, and a little more."""
    for _ in range(_MOST_ZOOMS):
        heights = log_density(spread(lower, upper, _SCOUTS))
        inside = heights >= heights.max(-1, keepdims=True) - fall
        below = _SCOUTS[np.maximum(inside.argmax(-1) - 1, 0)]
        above = _SCOUTS[np.maximum(inside[..., ::-1].argmax(-1) - 1, 0)]
        lower, upper = lower + (upper - lower) * below, upper - (upper - lower) * above
        if (below + above < 0.6).all():
            break
    return lower, upper


class Marginal(NamedTuple):
    """For each curve, the log of its integral and the derivatives of that."""

    value: Float[np.ndarray, "*batch curves"]
    by_mean: Float[np.ndarray, "*batch curves"]
    by_sd: Float[np.ndarray, "*batch curves"]
    information: Float[np.ndarray, "*batch curves"]
    """About the mean."""


def marginal(curves: Stack, mean: Float[np.ndarray, "*batch _"], sd: Float[np.ndarray, "*batch _"]) -> Marginal:
    """The last axis has one entry, or one for each curve. In z = (theta - mean) / sd, the derivatives are moments."""
    to_peak = (curves.peaks - mean) / sd
    mean, sd = (np.broadcast_to(each, to_peak.shape)[..., None] for each in (mean, sd))

    def log_integrand(z: np.ndarray) -> np.ndarray:
        return curves(mean + sd * z) - z * z / 2

    # The mass lies between the mean and the peak, and no further out than the curve's rise can pay for.
    affordable, margin = np.sqrt(2 * (_FALL - curves(mean)[..., 0])), np.sqrt(2 * _FALL)
    lower = np.maximum(np.minimum(to_peak, 0) - margin, -affordable)
    upper = np.minimum(np.maximum(to_peak, 0) + margin, affordable)
    z = spread(*bulk(log_integrand, lower, upper, _FALL), _NODES)
    heights = log_integrand(z)
    top = heights.max(-1)
    weights = np.exp(heights - top[..., None])
    mass = weights.sum(-1)
    first = (weights * z).sum(-1) / mass
    variance = (weights * (z - first[..., None]) ** 2).sum(-1) / mass
    value = top + np.log(mass * (z[..., 1] - z[..., 0]) / np.sqrt(2 * np.pi))
    sd = sd[..., 0]
    return Marginal(value, first / sd, (variance + first**2 - 1) / sd, (1 - variance) / sd**2)
