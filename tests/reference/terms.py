"""Blocks of a model's terms, and the bases of smooth effects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline


@dataclass(frozen=True)
class Block:
    """The terms of one effect, for one level of `by` and one dose."""

    effect: str
    smooth: list[bool]
    """For each term, whether it is a spline's coefficient, which means nothing alone."""
    level: str = ""
    dose: int = 0
    curve: Callable | None = None
    """From times to the weights on the spline's coefficients that give the log ratio then."""
    penalty: np.ndarray | None = None

    @property
    def width(self):
        return len(self.smooth)


def b_splines(times, first, last, count, inner=None):
    """`count` cubic B-splines over the days `first` to `last`, on even knots unless `inner` are given."""
    degree = min(3, count - 1)
    knots = np.arange(-degree, count + 1) / (count - degree) * (last + 1 - first) + first - 0.5
    if inner is not None:
        knots[degree + 1 : count] = inner
    return BSpline(knots, np.eye(count), degree)(np.asarray(times, float))


def roughness(count, strength, span=None, inner=None):
    """With `inner` knots in a `span` of days: the second derivative at each knot, weighted as docs/splines.md says."""
    second = np.diff(np.eye(count), 2, axis=0)
    if inner is not None:
        knots = np.r_[span[0] - 0.5, inner, span[1] + 0.5]
        gaps, rows = np.diff(knots), []
        for k, knot in enumerate(knots):
            # Between two knots the curve is a cubic, whose second derivative four points give exactly.
            step = gaps[k] / 3 if k < len(gaps) else -gaps[-1] / 3
            bend = [2, -5, 4, -1] @ b_splines(knot + step * np.arange(4), *span, count, inner) / step**2
            rows.append(bend * np.sqrt(gaps.mean() ** 3 * gaps[max(k - 1, 0) : k + 1].mean()))
        second = np.array(rows)
    return strength * second.T @ second
