"""Sample size and power by the signed root likelihood ratio (Musonda, Farrington and Whitaker 2006).

With n events, the signed root is about normal with mean sqrt(n A) and variance B. All three public functions solve

    sqrt(n A) = z_level + z_power sqrt(B).
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.planning.inputs import broadcastable, numbers, plain, row, shorter, single
from sccsjax.settings import positive, probability

# A log relative incidence this near 0 leaves B as 0 / 0 in floating point. Its limit is 1.
NEAR_NULL = 1e-7
# By this log relative incidence every exposed case's event is in the risk period, and power has stopped rising.
LARGEST_EFFECT = 100.0

_normal_cdf = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, otypes=[float])


class _Population(NamedTuple):
    """For each age group, the share of people exposed in it and the share r of their baseline incidence at risk."""

    exposed: np.ndarray
    at_risk: np.ndarray

    def moments(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A and B at the log relative incidence beta = log rho.

        For those exposed in an age group, D = r rho + 1 - r scales the incidence, pi = r rho / D is the chance that
        an event is in the risk period, and nu is their share of all events. Then
        A = 2 sum nu (pi beta - log D) and B = beta^2 sum nu pi (1 - pi) / A.
        """
        r, b = self.at_risk, beta[..., None]
        excess = r * np.expm1(b)
        pi = r * np.exp(b) / (1 + excess)
        nu = self.exposed * (1 + excess) / (1 + (self.exposed * excess).sum(-1, keepdims=True))
        a = np.maximum(2 * (nu * (pi * b - np.log1p(excess))).sum(-1), 0)
        spread = beta**2 * (nu * pi * (1 - r) / (1 + excess)).sum(-1)
        return a, np.divide(spread, a, out=np.ones_like(a), where=(np.abs(beta) > NEAR_NULL) & (a > 0))

    def power_quantile(self, events: ArrayLike, beta: np.ndarray, z_level: float) -> np.ndarray:
        a, b = self.moments(beta)
        return (np.sqrt(a * np.asarray(events)) - z_level) / np.sqrt(b)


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

    Args:
        ratio: The true relative incidence. An array gives an array.
        risk: The length of the risk period. With `observed` left at 1, its share of the time observed.
        observed: The length of observation, or of each age group.
        exposed: The share of the population (not of the cases) that is exposed, or exposed in each age group.
        age_effects: The relative incidence in each age group, the first included. They are taken as known.
        power: The chance of a significant result in the true direction.
        level: The confidence level: 0.95 is a two-sided test at 5%.
    """
    beta = np.log(numbers(ratio, "ratio"))
    if (np.abs(beta) <= NEAR_NULL).any():
        raise InputError("ratio must differ from 1: no number of events detects an effect that is not there.")
    a, b = _population(risk, observed, exposed, age_effects).moments(beta)
    needed = (_z_level(level) + _z_power(power) * np.sqrt(b)) ** 2
    if (needed >= a * 2.0**62).any():
        raise InputError("the events needed are too many to count: ratio is too near 1, or too little is at risk.")
    return plain(np.ceil(needed / a).astype(np.int64))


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

    `events` and `ratio` may be arrays, which broadcast. The other arguments are those of `sample_size`.
    """
    n, beta = numbers(events, "events"), np.log(numbers(ratio, "ratio"))
    broadcastable(events=n, ratio=beta)
    population = _population(risk, observed, exposed, age_effects)
    return plain(_normal_cdf(population.power_quantile(n, beta, _z_level(level))))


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

    It is infinite when the events are too few to be significant even if all fall in the risk period. The other
    arguments are those of `sample_size`.
    """
    n, z_level, z_power = single(events, "events"), _z_level(level), _z_power(power)
    population = _population(risk, observed, exposed, age_effects)
    low, high = 0.0, LARGEST_EFFECT
    # Each pass narrows the first crossing a thousandfold. Unlike a root finder, it needs no monotone power curve.
    for _ in range(5):
        beta = np.linspace(low, high, 1001)
        enough = population.power_quantile(n, beta[1:], z_level) >= z_power
        if not enough.any():
            return math.inf
        low, high = beta[enough.argmax() :][:2]
    return math.exp(high)


def _population(risk: float, observed: ArrayLike, exposed: ArrayLike, age_effects: ArrayLike | None) -> _Population:
    risk, lengths, shares = positive(risk, "risk"), row(observed, "observed"), row(exposed, "exposed", zero=True)
    effects = np.ones_like(lengths) if age_effects is None else row(age_effects, "age_effects")
    for setting, values in (("exposed", shares), ("age_effects", effects)):
        if len(values) != len(lengths):
            raise InputError(
                f"{setting} needs one value for each length in `observed`: {len(lengths)}, not {len(values)}."
            )
    if not 0 < shares.sum() <= 1 + 1e-9:
        raise InputError(f"the share exposed must be above 0 and at most 1 in all, not {shares.sum():g}.")
    shorter(risk, lengths.sum(), "risk")
    used = shares > 0
    if risk > (shortest := lengths[used].min()):
        raise InputError(f"risk is {risk:g}, but must fit in each age group with exposures, and one is {shortest:g}.")
    return _Population(shares[used], risk * effects[used] / (lengths @ effects))


def _z_level(level: float) -> float:
    return -NormalDist().inv_cdf((1 - probability(level, "level")) / 2)


def _z_power(power: float) -> float:
    if probability(power, "power") < 0.5:
        raise InputError(f"power must be at least 0.5, not {power!r}. It is the chance of finding the effect.")
    return NormalDist().inv_cdf(power)
