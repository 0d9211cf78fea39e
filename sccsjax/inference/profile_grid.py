"""A term's whole profile likelihood, on points close enough for cubics between them.

Refits are dear, so they are few and far apart. Each gives a value and two derivatives, which fix a quintic between
neighbours, and the points that are handed on are read from that. No distance here depends on the number of cases: a
large study's log-likelihood has a narrow peak, but it is no harder for a polynomial to follow than a small one's.
"""

import numpy as np
from jaxtyping import Bool, Float

from sccsjax.errors import ConvergenceError
from sccsjax.inference.refits import Refits
from sccsjax.inference.solved import Solved

Grid = Float[np.ndarray, "4 points"]
"""Rows of sorted points, and of the value, slope and curvature at each."""

_OFFSETS = np.array([0, -0.9, 0.9, -2, 2, -3.3, 3.3])
"""Of the first points from the estimate, nearest first. Distances are in the log rate, whatever the term's unit."""
_LEAST_REACH = 7.0
"""Ratios from 1/1000 to 1000 are covered, since other sites may pull a pooled estimate anywhere."""
_STRIDE = 4.0
_FALL = 12.0
"""In the log-likelihood, at the ends of the range. That is the bound of a 99.9999% interval."""
_LEVEL = 1e-6
"""The slope at which the way to an infinite estimate has levelled off."""
_ROUNDS = 16
_SPACING = 0.15


def profile_grid(solved: Solved, j: int, *, has_lasso: bool) -> Float[np.ndarray, "3 points"]:
    """Points, values and slopes. The slope is exactly 0 at an end where the profile has levelled off."""
    unit, reported = 1 / solved.model.objective.scale[j], solved.estimates.reported[j]
    refits, in_rates = Refits(solved, j), unit ** np.arange(3)[:, None]
    centre = reported / unit if np.isfinite(reported) else 0.0
    wanted = np.concatenate([centre + _OFFSETS, _far_ends(centre)])
    grid = np.empty((4, 0))
    bend = 0.02 if has_lasso else 0.2  # the curvature jumps wherever a term under a lasso leaves 0
    for _ in range(_ROUNDS):
        grid = np.hstack([grid, np.vstack([wanted, refits.at(wanted * unit) * in_rates])])
        grid = grid[:, np.argsort(grid[0])]
        known, is_open = _around(grid, centre, solved.names[j])
        middles = (known[0, :-1] + known[0, 1:]) / 2
        wanted = np.concatenate([middles[_is_rough(known, bend)], _further(known, reported)[is_open]])
        wanted = wanted[~np.isnan(wanted)]
        if not len(wanted):
            break
    point, value, slope = _filled(known)
    if np.isinf(reported) and abs(slope[end := 0 if reported < 0 else -1]) < _LEVEL:
        slope[end] = 0
    return np.array([point * unit, value, slope / unit])


def _far_ends(centre: float) -> list[float]:
    return [min(-_LEAST_REACH, centre - 5), max(_LEAST_REACH, centre + 5)]


def _around(grid: Grid, centre: float, name: str) -> tuple[Grid, Bool[np.ndarray, " 2"]]:
    """The points about the centre up to any whose refit failed, and at which ends none did."""
    failed = grid[0, ~np.isfinite(grid).all(0)]
    ends = np.array([failed[failed <= centre].max(initial=-np.inf), failed[failed >= centre].min(initial=np.inf)])
    known = grid[:, (grid[0] > ends[0]) & (grid[0] < ends[1])]
    if known.shape[1] < 2:
        raise ConvergenceError(f"the profile of {name} was not found: the refits did not converge. Simplify the model.")
    return known, np.isinf(ends)


def _further(grid: Grid, reported: float) -> Float[np.ndarray, " 2"]:
    """The next point beyond each end. NaN where the profile has fallen far enough, or has levelled off."""
    (point, value, slope, _), side = grid[:, [0, -1]], np.array([-1, 1])
    to_infinity = side * np.inf == reported
    is_done = np.where(to_infinity, np.abs(slope) < _LEVEL, value < -_FALL)
    # On the way to an infinite estimate the slope falls by a factor e with each unit.
    to_level = np.log(np.maximum(np.abs(slope) / _LEVEL, 1)) + 1
    stride = np.where(to_infinity, np.minimum(to_level, 3 * _STRIDE), np.maximum(_STRIDE, np.abs(point) / 2))
    return np.where(is_done, np.nan, point + side * stride)


def _misfits(grid: Grid) -> Float[np.ndarray, "2 gaps"]:
    """By how much the curvature exceeds that of the gap's cubic, at its left and right ends."""
    point, value, slope, curvature = grid
    width = np.diff(point)
    chord = np.diff(value) / width
    of_cubic = np.array([3 * chord - 2 * slope[:-1] - slope[1:], slope[:-1] + 2 * slope[1:] - 3 * chord]) * 2 / width
    return np.array([curvature[:-1], curvature[1:]]) - of_cubic


def _is_rough(grid: Grid, bend: float) -> Bool[np.ndarray, " gaps"]:
    """A quintic is trusted if it is within `bend` of the cubic in curvature, or near it beside the fall."""
    point, value, slope, _ = grid
    width, misfit = np.diff(point), np.abs(_misfits(grid)).max(0)
    fall = np.maximum(-np.maximum(value[:-1], value[1:]), 0)
    return (misfit > bend * np.abs(np.diff(slope)) / width) & (misfit * width**2 / 32 > 1e-5 + 1e-3 * fall)


def _filled(grid: Grid) -> Float[np.ndarray, "3 points"]:
    """From the quintics, which are wider apart only where the profile is all but straight."""
    from scipy.interpolate import BPoly

    point, value, slope, curvature = grid
    width = np.diff(point)
    v0, v1, g0, g1 = value[:-1], value[1:], slope[:-1] * width / 5, slope[1:] * width / 5
    c0, c1 = curvature[:-1] * width**2 / 20, curvature[1:] * width**2 / 20
    quintics = BPoly(np.array([v0, v0 + g0, v0 + 2 * g0 + c0, v1 - 2 * g1 + c1, v1 - g1, v1]), point)
    parts = np.minimum(np.ceil(width / _SPACING), 6).astype(int)
    dense = np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], np.cumsum(parts)]), point)
    return np.array([dense, quintics(dense), quintics(dense, 1)])
