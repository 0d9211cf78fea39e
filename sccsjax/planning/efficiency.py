"""Asymptotic relative efficiencies: the variance of the full analysis over that of the one named."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.planning.inputs import check_broadcast, check_shorter, number_or_array, numbers, row
from sccsjax.settings import positive


def event_dependent_exposure_efficiency(ratio: ArrayLike, *, periods: ArrayLike) -> Any:
    """The efficiency of `event_dependent_exposure`, against the standard model with every dose known.

    Farrington, Whitaker and Hocine (2009), section 4: no age effects, and the same periods for every case.

    Args:
        ratio: The true relative incidence, common to the doses. An array gives an array.
        periods: Lengths in any one unit. For one dose: before, risk, after. For two: before, first risk, between,
            second risk, after.

    Returns:
        The variance of the full analysis over that of this one: at 0.8 it needs 1 / 0.8 times the events for the same
        precision. A float, or an array if `ratio` is one.

    Raises:
        InputError: A number is out of range, there are not 3 or 5 periods, or a risk period or all other time is empty.
    """
    rho, e = numbers(ratio, "ratio"), row(periods, "periods", zero=True)
    if len(e) not in (3, 5):
        raise InputError(f"periods needs 3 lengths for one dose or 5 for two, not {len(e)}.")
    if not e[1::2].all() or not e[::2].any():
        raise InputError("periods needs every risk period, and some of the other time, to be longer than 0.")
    if not e[2::2].any():
        # No control time follows a dose, so nothing can be estimated. The formula for two doses would be 0 / 0.
        return number_or_array(np.zeros_like(rho))
    efficiency = _one_dose if len(e) == 3 else _two_doses
    return number_or_array(efficiency(rho, e / e.sum()))


def _one_dose(rho: Float[np.ndarray, " *ratios"], e: Float[np.ndarray, "3"]) -> Float[np.ndarray, " *ratios"]:
    """ARE 1, section 4.1."""
    e1, e2, e3 = e
    return (e1 + rho * e2 + e3) * e3 / ((rho * e2 + e3) * (e1 + e3))


def _two_doses(rho: Float[np.ndarray, " *ratios"], e: Float[np.ndarray, "5"]) -> Float[np.ndarray, " *ratios"]:
    """ARE 2, section 4.2."""
    e1, e2, e3, e4, e5 = e
    a, b = 1 / (rho * e2 + e3 + e4 + e5), 1 / (rho * e4 + e5)
    slope = a * e2 * (e3 + e5) + b * e4 * e5
    variance = slope + a * e2 * e4 * (a * e2 * (1 - rho) + 2 * b * (e4 + e5) * rho - 1)
    return (e1 + rho * e2 + e3 + rho * e4 + e5) / ((e2 + e4) * (e1 + e3 + e5)) * slope**2 / variance


def conditional_dependence_efficiency(ratio: ArrayLike, *, delta: ArrayLike, observed: float = 1.0) -> Any:
    """The efficiency of `conditional_dependence` for the dependence theta, against `diagonal_dependence`.

    For pairs of events, the step kernel, and no age or exposure effects. With r = exp(theta), d = delta / observed:

        [r d (2 - d) + (1 - d)^2] [1 - d - d r log(1 + (1 - d) / (d r))] / [(1 - d / 2) (1 - d)^2]

    Args:
        ratio: The true dependence, exp(theta). It and `delta` may be arrays, which broadcast.
        delta: The width of the band. With `observed` left at 1, its share of the time observed.
        observed: The length of observation.

    Returns:
        The variance of the full analysis over that of this one: at 0.8 it needs 1 / 0.8 times the events for the same
        precision. A float, or an array if `ratio` or `delta` is one.

    Raises:
        InputError: A number is not positive, `delta` is not shorter than `observed`, or the arrays do not broadcast.
    """
    r, width = numbers(ratio, "ratio"), numbers(delta, "delta")
    check_broadcast(ratio=r, delta=width)
    check_shorter(width, positive(observed, "observed"), "delta")
    d = width / observed
    information = 1 - d - d * r * np.log1p((1 - d) / (d * r))
    return number_or_array((r * d * (2 - d) + (1 - d) ** 2) * information / ((1 - d / 2) * (1 - d) ** 2))
