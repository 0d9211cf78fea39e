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


def roughness(count, strength):
    second = np.diff(np.eye(count), 2, axis=0)
    return strength * second.T @ second
