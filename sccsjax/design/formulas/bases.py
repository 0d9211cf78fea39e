"""The functions of a formula that look at a whole column: centring, polynomials and splines.

A row counts as often as its frequency weight says, so that weights and repeated rows give the same columns.
"""

from dataclasses import dataclass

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

    @classmethod
    def of(cls, x: Value, weights: Column) -> "Distribution":
        values, rows = np.unique(_column(x), return_inverse=True)
        if len(values) < 2:
            raise ValueError("it needs a column that varies")
        return cls(values, np.bincount(rows, weights), rows)

    def unit(self, values: Float[np.ndarray, " points"]) -> Float[np.ndarray, " points"]:
        """On a scale where the column runs from 0 to 1."""
        return (values - self.values[0]) / (self.values[-1] - self.values[0])

    def quantiles(self, shares: Float[np.ndarray, " shares"]) -> Float[np.ndarray, " shares"]:
        """R's default, type 7."""
        ends = np.cumsum(self.frequency)
        place = shares * (ends[-1] - 1)
        below, above = (self.values[np.searchsorted(ends, k, "right")] for k in (np.floor(place), np.ceil(place)))
        return below + (above - below) * (place % 1)

    def inner_knots(self, knots: Value) -> Float[np.ndarray, " knots"]:
        inner = np.sort([numbers(knot) for knot in singles(knots)])
        _check_size(len(inner))
        if not ((inner > self.values[0]) & (inner < self.values[-1])).all():
            raise ValueError("knots have to lie strictly between the column's least and greatest values")
        return inner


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
    if count >= len(column.values):
        raise ValueError(f"the degree has to be less than the number of distinct values, {len(column.values)}")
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
        inner = column.quantiles(np.arange(1, count + 1) / (count + 1))
        if np.isin(inner, column.values[[0, -1]]).any():
            raise ValueError("so many rows have the least or greatest value that a knot falls on it. Give knots")
    edges = np.pad(np.r_[0, column.unit(inner), 1], power, "edge")
    return BSpline.design_matrix(column.unit(column.values), edges, power).toarray()[column.rows, 1:]


def cubic(name: str, weights: Column, /, x: Value, df: Value | None = None, knots: Value | None = None) -> Basis:
    """mgcv's natural (`cr`) or cyclic (`cc`) spline. It has mean 0, since the strata have absorbed the constant."""
    from scipy.interpolate import CubicSpline

    column = Distribution.of(x, weights)
    _check_either(df, knots)
    if df is not None:
        count = _size(df, "df") - (name == "cr")
        inner = np.quantile(column.values, np.arange(1, count + 1) / (count + 1))
    elif knots is not None:
        inner = np.unique(column.inner_knots(knots))
    else:
        raise ValueError("it needs df or knots")
    # Each function is 1 at one knot and 0 at the others. In a cycle the last knot is the first.
    edges, heights = np.r_[0, column.unit(inner), 1], np.eye(len(inner) + 2)
    if name == "cc":
        heights = np.r_[heights[:-1, :-1], heights[:1, :-1]]
    spline = CubicSpline(edges, heights, bc_type="natural" if name == "cr" else "periodic")
    basis = spline(column.unit(column.values))
    mean = np.average(basis, 0, column.frequency)
    orthogonal_to_mean = np.linalg.qr(mean[:, None], "complete").Q[:, 1:]
    return (basis @ orthogonal_to_mean)[column.rows]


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
