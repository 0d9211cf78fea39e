"""Log-likelihoods as piecewise cubics, which are evaluated many at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_NO_GAIN = 1e-4
"""In a log-likelihood. An end that is this near the top, and this flat, is the way to an infinite estimate."""


class Peak(NamedTuple):
    at: float
    """The best place within the range of the points."""
    value: float
    estimate: float
    """Infinite if the curve levels off at its top. NaN if it is still rising where the points end."""
    side: int
    """-1 or +1 if the top is at that end, and otherwise 0."""


class Pieces(NamedTuple):
    """A cubic in x - origin for each gap between the points, and a straight line beyond each end."""

    points: Float[np.ndarray, " points"]
    coefficients: Float[np.ndarray, "4 points+1"]
    """From the constant up."""

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray, slopes: np.ndarray | None) -> "Pieces":
        """Hermite's cubics, or without slopes straight lines."""
        width = np.diff(points)
        chord = np.diff(values) / width
        left, right = (chord, chord) if slopes is None else (slopes[:-1], slopes[1:])
        square, cube = (2 * (chord - left) + chord - right) / width, (left - chord + right - chord) / width**2
        inner = np.array([values[:-1], left, square, cube])
        return cls(points, np.column_stack([[values[0], left[0], 0, 0], inner, [values[-1], right[-1], 0, 0]]))

    @property
    def origins(self) -> Float[np.ndarray, " points+1"]:
        return np.concatenate([self.points[:1], self.points])

    @property
    def end_slopes(self) -> Float[np.ndarray, " 2"]:
        return self.coefficients[1, [0, -1]]

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        piece = np.searchsorted(self.points, x, "right")
        return _cubic(self.coefficients[:, piece], x - self.origins[piece])

    def slope(self, x: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self.points, x, "right")
        (_, linear, square, cube), t = self.coefficients[:, piece], x - self.origins[piece]
        return linear + t * (2 * square + 3 * t * cube)

    def flattened(self) -> "Pieces":
        """Level beyond an end where it would rise outward, so that it has an integral."""
        coefficients = self.coefficients.copy()
        coefficients[1, [0, -1]] = max(self.end_slopes[0], 0), min(self.end_slopes[1], 0)
        return self._replace(coefficients=coefficients)

    def level_ends(self) -> np.ndarray:
        """Whether each end has levelled off, so that the straight line beyond it is no guess."""
        return np.abs(self.end_slopes) * np.ptp(self.points) < _NO_GAIN

    def peak(self) -> Peak:
        _, linear, square, cube = self.coefficients[:, 1:-1]
        with np.errstate(all="ignore"):  # most pieces have no top
            tops = linear / (np.sqrt(square**2 - 3 * cube * linear) - square)
        has_top = (tops > 0) & (tops < np.diff(self.points))
        places = np.concatenate([self.points, (self.points[:-1] + tops)[has_top]])
        heights = self(places)
        at, value = float(places[heights.argmax()]), float(heights.max())
        for side, end, is_level in zip((-1, 1), self.points[[0, -1]].tolist(), self.level_ends(), strict=True):
            if is_level and self(end) > value - _NO_GAIN:
                return Peak(end, value, side * np.inf, side)
            if at == end and side * self.end_slopes[max(side, 0)] > 0:
                return Peak(end, value, np.nan, side)
        return Peak(at, value, at, 0)

    def bound(self, peak: Peak, side: int, drop: float) -> float:
        """The last place on this side where it is within `drop` of its top. It may lie on the line beyond the end."""
        from scipy.optimize import brentq

        if side == peak.side:
            return side * np.inf
        outward = np.concatenate([[peak.at], self.points[side * (self.points - peak.at) > 0][::side]])
        excess = self(outward) - (peak.value - drop)
        last = np.flatnonzero(excess >= 0)[-1]
        if last < len(outward) - 1:
            inner, outer = outward[last : last + 2]
            return brentq(lambda x: self(x) - (peak.value - drop), inner, outer, xtol=1e-12 * abs(outer - inner))
        slope = self.end_slopes[max(side, 0)]
        return float(outward[-1] - excess[-1] / slope) if side * slope < 0 else side * np.inf


class Stack:
    """Several curves, each flattened and with its top at 0. The last axis but one of an argument runs over them."""

    def __init__(self, curves: Sequence[Pieces]) -> None:
        curves = [curve.flattened() for curve in curves]
        peaks = [curve.peak() for curve in curves]
        self.peaks = np.array([peak.at for peak in peaks])
        self.sides = np.array([peak.side for peak in peaks])
        self._first = np.array([[curve.points[0]] for curve in curves])
        self._span = np.array([[np.ptp(curve.points)] for curve in curves])
        self._row = np.arange(len(curves))[:, None]
        # One search serves all curves, since each has a stretch of the line of keys to itself.
        self._keys = np.concatenate(
            [4 * k + (curve.points - self._first[k]) / self._span[k] for k, curve in enumerate(curves)]
        )
        self._origins = np.concatenate([curve.origins for curve in curves])
        self._coefficients = np.hstack([curve.coefficients for curve in curves])
        self._coefficients[0] -= np.repeat([peak.value for peak in peaks], [len(curve.origins) for curve in curves])

    def __call__(self, x: Float[np.ndarray, "*batch curves nodes"]) -> Float[np.ndarray, "*batch curves nodes"]:
        keys = 4 * self._row + np.clip((x - self._first) / self._span, -1, 2)
        piece = np.searchsorted(self._keys, keys, "right") + self._row
        return _cubic(self._coefficients.take(piece, axis=1), x - self._origins.take(piece))


def _cubic(coefficients: np.ndarray, t: np.ndarray) -> np.ndarray:
    constant, linear, square, cube = coefficients
    return constant + t * (linear + t * (square + t * cube))
