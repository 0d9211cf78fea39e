"""Sample size and power by the signed root likelihood ratio (Musonda, Farrington and Whitaker 2006).

With n events, the signed root is about normal with mean sqrt(n A) and variance B. All three public functions solve

    sqrt(n A) = z_level + z_power sqrt(B).
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.planning.inputs import check_broadcast, check_shorter, number_or_array, numbers, row, single
from sccsjax.settings import positive, probability, quoted

# A log relative incidence this near 0 leaves B as 0 / 0 in floating point. Its limit is 1.
NEAR_NULL = 1e-7
# By this log relative incidence every exposed case's event is in the risk period, and power has stopped rising.
LARGEST_EFFECT = 100.0

_normal_cdf = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, otypes=[float])


PerRatio = Float[np.ndarray, " *ratios"]


class _Population(NamedTuple):
    """For each age group, the share of people exposed in it and the share r of their baseline incidence at risk."""

    exposed: Float[np.ndarray, " groups"]
    at_risk: Float[np.ndarray, " groups"]

    def moments(self, beta: PerRatio) -> tuple[PerRatio, PerRatio]:
        """A and B at the log relative incidence beta = log rho.

        For those exposed in an age group, D = r rho + 1 - r scales the incidence, pi = r rho / D is the chance that
        an event is in the risk period, and nu is their share of all events. Then
        A = 2 sum nu (pi beta - log D) and B = beta^2 sum nu pi (1 - pi) / A.
        """
        r, log_rho = self.at_risk, beta[..., None]
        excess = r * np.expm1(log_rho)  # D - 1, which keeps its digits near the null
        D, log_D = 1 + excess, np.log1p(excess)
        pi = r * np.exp(log_rho) / D
        nu = self.exposed * D / (1 + (self.exposed * excess).sum(-1, keepdims=True))
        A = np.maximum(2 * (nu * (pi * log_rho - log_D)).sum(-1), 0)
        AB = beta**2 * (nu * pi * (1 - r) / D).sum(-1)  # 1 - pi is (1 - r) / D
        B = np.divide(AB, A, out=np.ones_like(A), where=(np.abs(beta) > NEAR_NULL) & (A > 0))
        return A, B

    def z_power(self, events: ArrayLike, beta: PerRatio, z_level: float) -> PerRatio:
        A, B = self.moments(beta)
        return (np.sqrt(A * np.asarray(events)) - z_level) / np.sqrt(B)


def sample_size(
    ratio: ArrayLike,
    *,
    risk: float,
    observed: ArrayLike = 1.0,
    exposed: ArrayLike = 1.0,
    age_effects: ArrayLike | None = None,
    power: float = 0.8,
    level: float = 0.95,
) -> Any:
    """The events needed, those of unexposed cases included: (z_level + z_power sqrt(B))^2 / A, rounded up.

    A and B are the moments of the signed root likelihood ratio (Musonda, Farrington and Whitaker 2006). Everyone has
    the same observation period and at most one risk period, which lies within one age group.

    Args:
        ratio: The true relative incidence, or an array of them.
        risk: The length of the risk period. With `observed` left at 1, its share of the time observed.
        observed: The length of observation, or of each age group.
        exposed: The share of the population (not of the cases) that is exposed, or exposed in each age group.
        age_effects: The relative incidence in each age group, the first included. They are taken as known.
        power: The chance of a significant result in the true direction, at least 0.5.
        level: The confidence level: 0.95 is a two-sided test at 5%.

    Returns:
        An int, or an array with the shape of `ratio`.

    Raises:
        InputError: A number is out of range, the lists differ in length, or the risk period does not fit in each age
            group with exposures. Or `ratio` is 1, or so near it that the events cannot be counted.
    """
    beta = np.log(numbers(ratio, "ratio"))
    if (np.abs(beta) <= NEAR_NULL).any():
        raise InputError("ratio must differ from 1: no number of events detects an effect that is not there.")
    A, B = _population(risk, observed, exposed, age_effects).moments(beta)
    needed = (_z_level(level) + _z_power(power) * np.sqrt(B)) ** 2
    if (needed >= A * 2.0**62).any():
        raise InputError("the events needed are too many to count: ratio is too near 1, or too little is at risk.")
    return number_or_array(np.ceil(needed / A).astype(np.int64))


def power(
    events: ArrayLike,
    ratio: ArrayLike,
    *,
    risk: float,
    observed: ArrayLike = 1.0,
    exposed: ArrayLike = 1.0,
    age_effects: ArrayLike | None = None,
    level: float = 0.95,
) -> Any:
    """The chance of a significant result in the true direction: Phi((sqrt(n A) - z_level) / sqrt(B)).

    A, B and the assumptions are those of `sample_size`.

    Args:
        events: Their number n, those of unexposed cases included, or an array of such numbers.
        ratio: The true relative incidence, or an array that broadcasts with `events`.
        risk: The length of the risk period. With `observed` left at 1, its share of the time observed.
        observed: The length of observation, or of each age group.
        exposed: The share of the population (not of the cases) that is exposed, or exposed in each age group.
        age_effects: The relative incidence in each age group, the first included. They are taken as known.
        level: The confidence level: 0.95 is a two-sided test at 5%.

    Returns:
        A float, or an array if `events` or `ratio` is one. At a ratio of 1 it is (1 - level) / 2.

    Raises:
        InputError: A number is out of range, the lists differ in length, or the risk period does not fit in each age
            group with exposures. Or `events` and `ratio` do not broadcast.
    """
    n, beta = numbers(events, "events"), np.log(numbers(ratio, "ratio"))
    check_broadcast(events=n, ratio=beta)
    population = _population(risk, observed, exposed, age_effects)
    return number_or_array(_normal_cdf(population.z_power(n, beta, _z_level(level))))


def detectable_ratio(
    events: float,
    *,
    risk: float,
    observed: ArrayLike = 1.0,
    exposed: ArrayLike = 1.0,
    age_effects: ArrayLike | None = None,
    power: float = 0.8,
    level: float = 0.95,
) -> float:
    """The smallest relative incidence above 1 that this many events detect with the given power.

    The assumptions are those of `sample_size`.

    Args:
        events: Their number, those of unexposed cases included.
        risk: The length of the risk period. With `observed` left at 1, its share of the time observed.
        observed: The length of observation, or of each age group.
        exposed: The share of the population (not of the cases) that is exposed, or exposed in each age group.
        age_effects: The relative incidence in each age group, the first included. They are taken as known.
        power: The chance of a significant result in the true direction, at least 0.5.
        level: The confidence level: 0.95 is a two-sided test at 5%.

    Returns:
        The ratio. It is infinite when the events are too few to be significant even if all fall in the risk period.

    Raises:
        InputError: A number is out of range, the lists differ in length, or the risk period does not fit in each age
            group with exposures.
    """
    n = single(events, "events")
    z_level, z_power = _z_level(level), _z_power(power)
    population = _population(risk, observed, exposed, age_effects)
    low, high = 0.0, LARGEST_EFFECT
    # Each pass narrows the first crossing a thousandfold. Unlike a root finder, it needs no monotone power curve.
    for _ in range(5):
        beta = np.linspace(low, high, 1001)
        enough = population.z_power(n, beta[1:], z_level) >= z_power
        if not enough.any():
            return math.inf
        crossing = enough.argmax()
        low, high = beta[crossing], beta[crossing + 1]
    return math.exp(high)


def _population(risk: float, observed: ArrayLike, exposed: ArrayLike, age_effects: ArrayLike | None) -> _Population:
    risk = positive(risk, "risk")
    lengths = row(observed, "observed")
    shares = row(exposed, "exposed", zero=True)
    effects = np.ones_like(lengths) if age_effects is None else row(age_effects, "age_effects")
    for setting, values in (("exposed", shares), ("age_effects", effects)):
        if len(values) != len(lengths):
            raise InputError(
                f"{setting} needs one value for each length in `observed`: {len(lengths)}, not {len(values)}."
            )
    if not 0 < shares.sum() <= 1 + 1e-9:
        raise InputError(f"the share exposed must be above 0 and at most 1 in all, not {shares.sum():g}.")
    check_shorter(risk, lengths.sum(), "risk")
    used = shares > 0
    if risk > (shortest := lengths[used].min()):
        raise InputError(f"risk is {risk:g}, but must fit in each age group with exposures, and one is {shortest:g}.")
    return _Population(shares[used], risk * effects[used] / (lengths @ effects))


def _z_level(level: float) -> float:
    return -NormalDist().inv_cdf((1 - probability(level, "level")) / 2)


def _z_power(power: float) -> float:
    if probability(power, "power") < 0.5:
        raise InputError(f"power must be at least 0.5, not {quoted(power)}. It is the chance of finding the effect.")
    return NormalDist().inv_cdf(power)
