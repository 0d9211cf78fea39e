"""Cubic B-splines on a range or a circle, and their roughness."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Basis(NamedTuple):
    values: Float[np.ndarray, "points splines"]
    roughness: Float[np.ndarray, "splines splines"]
    """S, such that the curve with coefficients beta has the roughness beta' S beta."""


def on_range(x: np.ndarray, count: int, low: float, high: float, inner: np.ndarray | None = None) -> Basis:
    """`count` B-splines on [low, high], cubic if there are enough. Knots are even, unless `inner` gives them."""
    degree = min(count - 1, 3)
    if inner is None:
        knots = low + (high - low) * np.arange(-degree, count + 1) / (count - degree)
    else:
        knots = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)].astype(float)
    if inner is None or degree < 3:
        bends = np.diff(np.eye(count), 2, axis=0)
    else:
        gaps = np.diff(knots[3:-3])
        bends = _bends(knots, np.r_[gaps[0], gaps, gaps[-1]], gaps.mean())
    return Basis(_values(x, knots, degree), bends.T @ bends)


def on_circle(x: np.ndarray, count: int, knots: np.ndarray | None = None) -> Basis:
    """`count` cubic B-splines with the period 1, at points in [0, 1). Knots are even, unless they are given."""

    def joined(columns: np.ndarray) -> np.ndarray:
        return columns[:, :count] + np.pad(columns[:, count:], ((0, 0), (0, count - 3)))

    if knots is None:
        bends = np.diff(np.eye(count)[np.arange(count + 2) % count], 2, axis=0)
        return Basis(joined(on_range(x, count + 3, 0, 1).values), bends.T @ bends)
    unrolled = np.r_[knots[-3:] - 1, knots, knots[:4] + 1]
    bends = joined(_bends(unrolled, np.diff(unrolled[2:-2]), 1 / count))[:-1]  # the last knot is the first again
    return Basis(joined(_values(x + (x < knots[0]), unrolled, 3)), bends.T @ bends)


def _values(x: np.ndarray, knots: np.ndarray, degree: int) -> np.ndarray:
    from scipy.interpolate import BSpline

    return BSpline.design_matrix(x, knots, degree).toarray()


def _bends(knots: np.ndarray, gaps: np.ndarray, mean_gap: float) -> Float[np.ndarray, "knots splines"]:
    """The second derivative at each knot, weighted by the `gaps` on its two sides. Straight lines cost nothing.

    With even knots these are the second differences of the coefficients (Eilers and Marx 1996). With uneven ones,
    those differences would pull the curve towards a crooked line.
    """
    from scipy.interpolate import BSpline

    second_derivative = BSpline(knots, np.eye(len(knots) - 4), 3)(knots[3:-3], nu=2)
    return second_derivative * np.sqrt(mean_gap**3 * (gaps[:-1] + gaps[1:]) / 2)[:, None]
