"""Checks on planning inputs, which may be arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.settings import quoted


def numbers(value: ArrayLike, setting: str, *, zero: bool = False) -> np.ndarray:
    """Finite, positive numbers in any shape. `zero` allows 0 too."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{setting} has rows of different lengths.") from None
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise InputError(f"{setting} must be one or more numbers, not {quoted(value)}.")
    wrong = ~np.isfinite(array) | (array < 0 if zero else array <= 0)
    if wrong.any():
        raise InputError(f"{setting} must be finite and {'at least' if zero else 'above'} 0, not {array[wrong][0]}.")
    return array.astype(float)


def row(value: ArrayLike, setting: str, *, zero: bool = False) -> np.ndarray:
    """One number or a list of them, as a vector."""
    array = np.atleast_1d(numbers(value, setting, zero=zero))
    if array.ndim > 1:
        raise InputError(f"{setting} must be a number or a list, not an array of shape {array.shape}.")
    return array


def single(value: float, setting: str) -> float:
    """One number that may be 0."""
    array = numbers(value, setting, zero=True)
    if array.ndim:
        raise InputError(f"{setting} must be a single number, not {quoted(value)}.")
    return float(array)


def check_broadcast(**arrays: np.ndarray) -> None:
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} of shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"{shapes} do not broadcast together.") from None


def check_shorter(length: ArrayLike, observed: float, setting: str) -> None:
    if (longest := np.max(length)) >= observed:
        raise InputError(
            f"{setting} is {longest:g}, but must be shorter than the time observed, {observed:g}. "
            f"Give `observed` in the same unit, or {setting} as a share of it."
        )


def number_or_array(result: np.ndarray) -> Any:
    """A Python number where the inputs were numbers, and otherwise the array.

    The type is left open, since a union would make every typed caller test for which it got.
    """
    return result if result.ndim else result.item()
