"""The functions of a formula that look at a whole column: centring, polynomials and splines.

A row counts as often as its frequency weight says, so that weights and repeated rows give the same columns. A row
with no weight gets its value and changes no other, which is how a curve is worked out at new points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.design.formulas.operands import Value, numbers, single, singles
from sccsjax.settings import whole_number

Column = Float[np.ndarray, " rows"]
Basis = Float[np.ndarray, "rows functions"]


@dataclass(frozen=True)
class Distribution:
    """A column's distinct values. A basis is worked out for these, so equal values get exactly equal rows."""

    values: Float[np.ndarray, " values"]
    frequency: Float[np.ndarray, " values"]
    rows: Int[np.ndarray, " rows"]
    """Each row's place among the values."""
    low: float
    high: float
    """The bounds of a basis. By default the least and greatest value."""

    @classmethod
    def of(cls, x: Value, weights: Column) -> "Distribution":
        values, rows = np.unique(_column(x), return_inverse=True)
        frequency = np.bincount(rows, weights)
        if len(seen := values[frequency > 0]) < 2:
            raise ValueError("it needs a column that varies")
        return cls(values, frequency, rows, seen[0], seen[-1])

    @property
    def seen(self) -> Float[np.ndarray, " seen"]:
        return self.values[self.frequency > 0]

    def between(self, bounds: Value | None) -> "Distribution":
        """With other bounds, outside which the values have no weight."""
        if bounds is None:
            return self
        ends = np.sort([numbers(end) for end in singles(bounds)])
        if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
            raise ValueError("its bounds have to be two different numbers, such as c(0, 365)")
        frequency = self.frequency * ((self.values >= ends[0]) & (self.values <= ends[1]))
        if not frequency.any():
            raise ValueError("no value lies between its bounds")
        return replace(self, frequency=frequency, low=ends[0], high=ends[1])

    def unit(self, values: Float[np.ndarray, " points"]) -> Float[np.ndarray, " points"]:
        """On a scale where the bounds are 0 and 1."""
        return (values - self.low) / (self.high - self.low)

    def quantiles(self, shares: Float[np.ndarray, " shares"]) -> Float[np.ndarray, " shares"]:
        """R's default, type 7."""
        ends = np.cumsum(self.frequency)
        place = shares * (ends[-1] - 1)
        below, above = (self.values[np.searchsorted(ends, k, "right")] for k in (np.floor(place), np.ceil(place)))
        return below + (above - below) * (place % 1)

    def inner_knots(self, knots: Value) -> Float[np.ndarray, " knots"]:
        inner = np.sort([numbers(knot) for knot in singles(knots)])
        _check_size(len(inner))
        if not ((inner > self.low) & (inner < self.high)).all():
            raise ValueError("knots have to lie strictly between the column's least and greatest values, or its bounds")
        return inner

    def quantile_knots(self, count: int) -> Float[np.ndarray, " knots"]:
        inner = self.quantiles(np.arange(1, count + 1) / (count + 1))
        if np.isin(inner, [self.low, self.high]).any():
            raise ValueError("so many rows have the least or greatest value that a knot falls on it. Give knots")
        return inner


def quantile(weights: Column, /, x: Value, probs: Value) -> Value:
    shares = np.array([numbers(share) for share in singles(probs)])
    if not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("its probs have to lie between 0 and 1")
    found = Distribution.of(x, weights).quantiles(shares).tolist()
    return found if len(found) > 1 else found[0]


def center(weights: Column, /, x: Value) -> Column:
    return scale(weights, x, scale=False)


def scale(weights: Column, /, x: Value, center: Value = True, scale: Value = True) -> Column:
    """As in R, each setting is a switch or a number, and the default divisor is taken after any centring."""
    column = _column(x)
    if center is True:
        column = column - column[0]
        column = column - np.average(column, weights=weights)
    else:
        column = column - numbers(single(center))
    if scale is True:
        return column / np.sqrt(weights @ column**2 / (weights.sum() - 1))
    return column if scale is False else column / numbers(single(scale))


def poly(weights: Column, /, x: Value, degree: Value = 1, raw: Value = False) -> Basis:
    """Unless `raw`, the columns are orthogonal to each other and to a constant, and their squares add up to 1."""
    count = _size(degree, "degree")
    if numbers(single(raw)):
        return _column(x)[:, None] ** np.arange(1, count + 1)
    column = Distribution.of(x, weights)
    if count >= len(column.seen):
        raise ValueError(f"the degree has to be less than the number of distinct values, {len(column.seen)}")
    points, frequency = column.unit(column.values), column.frequency
    basis = np.full((count + 1, len(points)), frequency.sum() ** -0.5)
    for k in range(1, count + 1):
        following = points * basis[k - 1]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            following -= basis[:k] @ (frequency * following) @ basis[:k]
        basis[k] = following / np.sqrt(frequency @ following**2)
    return basis[1:].T[column.rows]


def bs(weights: Column, /, x: Value, df: Value | None = None, knots: Value | None = None, degree: Value = 3) -> Basis:
    """R's `splines::bs`."""
    from scipy.interpolate import BSpline

    column = Distribution.of(x, weights)
    power = _size(degree, "degree")
    _check_either(df, knots)
    if df is None:
        inner = column.inner_knots([] if knots is None else knots)
    elif (count := _size(df, "df") - power) < 0:
        raise ValueError(f"df has to be at least the degree, {power}")
    else:
        inner = column.quantile_knots(count)
    edges = np.pad(np.r_[0, column.unit(inner), 1], power, "edge")
    return BSpline.design_matrix(column.unit(column.values), edges, power, True).toarray()[column.rows, 1:]


def ns(
    weights: Column, /, x: Value, df: Value | None = None, knots: Value | None = None, bounds: Value | None = None
) -> Basis:
    """The columns of R's `splines::ns`: the combinations of cubic B-splines that do not bend at the bounds."""
    from scipy.interpolate import BSpline

    column = Distribution.of(x, weights).between(bounds)
    _check_either(df, knots)
    if df is None:
        inner = column.inner_knots([] if knots is None else knots)
    else:
        inner = column.quantile_knots(_size(df, "df") - 1)
    edges = np.pad(np.r_[0, column.unit(inner), 1], 3, "edge")
    splines = BSpline(edges, np.eye(len(edges) - 4)[:, 1:], 3)
    bends = splines([0, 1], 2) + 0.0  # the sign of a zero would decide the sign of a reflection
    straight = np.linalg.qr(bends.T, "complete").Q[:, 2:]
    return (_straight_outside(splines, column.unit(column.values)) @ straight)[column.rows]


def cr(weights: Column, /, x: Value, df: Value | None = None, knots: Value | None = None) -> Basis:
    return _cubic("cr", Distribution.of(x, weights), df, knots)


def cc(
    weights: Column, /, x: Value, df: Value | None = None, knots: Value | None = None, bounds: Value | None = None
) -> Basis:
    """The `bounds` are one point of the cycle."""
    column = Distribution.of(x, weights)
    bounded = column.between(bounds)
    if len(bounded.seen) < len(column.seen):
        raise ValueError("some values lie outside its bounds. Bring them into one cycle, as with %%")
    return _cubic("cc", bounded, df, knots)


def _cubic(name: str, column: Distribution, df: Value | None, knots: Value | None) -> Basis:
    """mgcv's natural (`cr`) or cyclic (`cc`) spline. It has mean 0, since the strata have absorbed the constant."""
    from scipy.interpolate import CubicSpline

    _check_either(df, knots)
    if df is not None:
        count = _size(df, "df") - (name == "cr")
        inner = np.quantile(np.union1d(column.seen, [column.low, column.high]), np.arange(1, count + 1) / (count + 1))
    elif knots is not None:
        inner = np.unique(column.inner_knots(knots))
    else:
        raise ValueError("it needs df or knots")
    # Each function is 1 at one knot and 0 at the others. In a cycle the last knot is the first.
    edges, heights = np.r_[0, column.unit(inner), 1], np.eye(len(inner) + 2)
    if name == "cc":
        heights = np.r_[heights[:-1, :-1], heights[:1, :-1]]
    spline = CubicSpline(edges, heights, bc_type="natural" if name == "cr" else "periodic")
    points = column.unit(column.values)
    basis = _straight_outside(spline, points) if name == "cr" else spline(points)
    mean = np.average(basis, 0, column.frequency)
    orthogonal_to_mean = np.linalg.qr(mean[:, None], "complete").Q[:, 1:]
    return (basis @ orthogonal_to_mean)[column.rows]


def _straight_outside(spline: Callable[..., Basis], points: Float[np.ndarray, " points"]) -> Basis:
    """A natural spline goes on along its tangents at 0 and 1."""
    nearest = np.clip(points, 0, 1)
    basis, outside = spline(nearest), nearest != points
    basis[outside] += (points - nearest)[outside, None] * spline(nearest[outside], 1)
    return basis


def _column(x: Value) -> Column:
    column = numbers(x)
    if not column.ndim:
        raise ValueError("its first argument has to be a column")
    if wrong := (~np.isfinite(column)).sum():
        raise ValueError(f"its argument is not a finite number in {wrong:,} row(s)")
    return column


def _size(value: Value, setting: str) -> int:
    size = whole_number(single(value), 1, f"{setting} in the formula")
    _check_size(size)
    return size


def _check_size(size: int) -> None:
    limits.check(size, limits.BASIS_FUNCTIONS, "basis functions in the formula", "Ask for fewer.")


def _check_either(df: Value | None, knots: Value | None) -> None:
    if df is not None and knots is not None:
        raise ValueError("give df or knots, not both")
