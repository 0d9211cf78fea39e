"""A result's p-value and interval, once systematic error is allowed for.

If the true log ratio is t, a study measures theta ~ N(mean + mean_slope t, (sd + sd_slope |t|)^2). The upper p-value
of t is the integral of p(theta) over that, where p(theta) = Phi(-r(theta)) and r is the signed root of twice the fall
in the profile. Here it is kept as its normal score z(t), whose roots at 0 and at +-1.96 are the estimate and bounds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from sccsjax.evidence.intervals import Row, error_from_width, figures, peak_words, reaches, status
from sccsjax.evidence.posterior import Posterior, weighted_median
from sccsjax.evidence.profiles import NormalProfile, Profile, pieces_of
from sccsjax.inference.wald import critical_value

Score = Callable[[float, float], float]
"""From the mean and sd of what is measured to the normal score of the result."""

_LADDER = np.concatenate([np.arange(-38, -8, 2), np.arange(-8, 8), np.arange(8, 39, 2)])
"""Panels end at these values of both the error's score and the profile's, so neither changes much within one."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_FARTHEST = 100.0


class ErrorModel(NamedTuple):
    mean: float
    sd: float
    mean_slope: float = 1.0
    sd_slope: float = 0.0

    def at(self, truth: float) -> tuple[float, float]:
        return self.mean + self.mean_slope * truth, abs(self.sd + self.sd_slope * abs(truth))


def expected_absolute(mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    """E|theta| for theta ~ N(mean, sd^2)."""
    z = np.abs(mean) / np.maximum(sd, 1e-100)
    return sd * np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) + np.abs(mean) * (1 - 2 * ndtr(-z))


def calibrated_row(profile: Profile, model: ErrorModel, posterior: Posterior | None, level: float) -> Row:
    score, peak = _score_of(profile), pieces_of(profile).peak()
    start = (peak.at - model.mean) / model.mean_slope
    step = model.sd + float(np.diff(profile.points).min())

    def root(z: float) -> float:
        # A profile that rises to one end cannot rule out anything on that side.
        if peak.side and peak.side * z <= 0:
            return peak.side * np.inf if z else peak.estimate
        return _root(lambda truth: score(*model.at(truth)) - z, start, step)

    def interval(level: float) -> tuple[float, float]:
        return root(critical_value(level)), root(-critical_value(level))

    ends, z = interval(level), score(*model.at(0))
    distance = abs(z)
    if posterior is not None:
        z, distance = _median_scores(score, posterior, 4 if isinstance(profile, NormalProfile) else 20)
    std_error = error_from_width(*(ends if level == 0.95 else interval(0.95)))
    row = figures(root(0), std_error, *ends, float(2 * ndtr(-distance)))
    remarks = (
        peak_words(peak),
        "extrapolated beyond the profile's range"
        * (not reaches(profile, [model.at(end)[0] for end in ends if np.isfinite(end)])),
        "no bound: the systematic error grows as fast as the effect" * bool(np.isnan(ends).any()),
    )
    one_sided = {"p_upper": float(ndtr(-z)), "p_lower": float(ndtr(z)), "llr": max(z, 0) ** 2 / 2}
    return row | one_sided | {"status": status(*remarks, profile.note)}


def _median_scores(score: Score, posterior: Posterior, every: int) -> tuple[float, float]:
    """The posterior medians of z and of |z|, which give those of the p-values."""
    means, sds, weights = posterior.thinned(every)
    scores = np.vectorize(score)(means, sds)
    return weighted_median(scores, weights), weighted_median(np.abs(scores), weights)


def _score_of(profile: Profile) -> Score:
    if isinstance(profile, NormalProfile):
        estimate, std_error = profile.normal
        return lambda mean, sd: (estimate - mean) / (sd**2 + std_error**2) ** 0.5
    curve = pieces_of(profile).flattened()
    peak = curve.peak()

    def signed_root(theta: np.ndarray) -> np.ndarray:
        return np.sign(peak.at - theta) * np.sqrt(2 * np.maximum(peak.value - curve(theta), 0))

    near_peak = peak.at + np.ptp(curve.points) * np.outer([-1, 1], np.geomspace(1e-7, 10, 100)).ravel()
    places = np.sort(np.concatenate([curve.points, near_peak]))
    rungs = np.interp(_LADDER, np.maximum.accumulate(-signed_root(places)), places)
    return partial(_integrated, signed_root, rungs)


def _integrated(signed_root: Callable[[np.ndarray], np.ndarray], rungs: np.ndarray, mean: float, sd: float) -> float:
    """Gauss-Legendre on each panel, in logs and for the smaller tail, so that a tiny p keeps its digits."""
    plain = float(signed_root(np.array(mean)))
    if sd == 0:
        return plain
    edges = np.unique(np.concatenate([_LADDER, np.clip((rungs - mean) / sd, _LADDER[0], _LADDER[-1])]))
    half = np.diff(edges)[:, None] / 2
    u, side = edges[:-1, None] + half * (1 + _NODES), 1 if plain > 0 else -1
    heights = log_ndtr(-side * signed_root(mean + sd * u)) - u**2 / 2
    top = heights.max()
    return -side * float(ndtri_exp(top + np.log((half * _WEIGHTS * np.exp(heights - top)).sum() / np.sqrt(2 * np.pi))))


def _root(falling: Callable[[float], float], start: float, step: float) -> float:
    """The nearest one. NaN if there is none within reach."""
    from scipy.optimize import brentq

    side, inner, reach = 1 if falling(start) > 0 else -1, start, max(_FARTHEST, 100 * step)
    while abs(inner - start) < reach:
        outer = start + side * min(step, 1.01 * reach)
        if side * falling(outer) <= 0:
            return brentq(falling, inner, outer, xtol=1e-10 * step)
        inner, step = outer, 3 * step
    return np.nan
