"""The normal distribution of log ratios that is most likely, given their profiles.

Of negative controls it is the systematic error. Of sites it is the random effects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sccsjax.errors import ConvergenceError, InputError
from sccsjax.evidence.pieces import Peak, Stack
from sccsjax.evidence.profiles import Profile, pieces_of, total
from sccsjax.evidence.quadrature import marginal

PerSd = Float[np.ndarray, " sds"]

_SCANNED = 14
_MOST_STEPS = 200


class Sample(NamedTuple):
    """The profiles, with the lengths that set the scale of every search, so that the unit of a ratio is no matter."""

    curves: Stack
    common: Peak
    """Of their sum, which is the likelihood if sd is 0."""
    error: float
    """About the standard error of that estimate."""
    reach: float
    """About how far from it the profiles' own peaks and shoulders lie."""

    @classmethod
    def of(cls, profiles: Sequence[Profile]) -> "Sample":
        each, summed = list(map(pieces_of, profiles)), pieces_of(total(profiles))
        curves, common = Stack(each), summed.peak()
        near, far = (np.array([summed.bound(common, side, drop) for side in (-1, 1)]) for drop in (0.5, 2))
        known = np.isfinite(far)
        error = float(np.abs(far[known] - near[known]).mean() if known.any() else np.ptp(summed.points))
        finite = curves.peaks[curves.sides == 0]
        return cls(curves, common, error, np.abs(finite - common.at).max(initial=0) + error * len(each) ** 0.5)


class Best(NamedTuple):
    """For each sd, the best mean and what holds there."""

    mean: PerSd
    value: PerSd
    by_sd: PerSd
    information: PerSd


class Mixing(NamedTuple):
    mean: float
    sd: float
    std_error: float
    """Of the mean, if sd were known."""


def best_means(
    sample: Sample, sd: PerSd, tolerance: float, prior_precision: float = 0, start: PerSd | None = None
) -> Best:
    """Newton's method within a bracket, which is halved where a step would leave it. A prior is centred on 0."""
    mean = np.full(len(sd), sample.common.at) if start is None else start.copy()
    margin = 10 * (sd + sample.reach)
    lower, upper = min(sample.curves.peaks.min(), 0) - margin, max(sample.curves.peaks.max(), 0) + margin
    unit, last_move = np.hypot(sample.error, sd / len(sample.curves.peaks) ** 0.5), np.full(len(sd), np.inf)
    found, rows = np.empty((4, len(sd))), np.arange(len(sd))
    for _ in range(_MOST_STEPS):
        at = mean[rows]
        value, score, by_sd, information = np.sum(marginal(sample.curves, at[:, None], sd[rows, None]), -1)
        value, score = value - prior_precision * at**2 / 2, score - prior_precision * at
        information = np.maximum(information + prior_precision, 1e-6 / unit[rows] ** 2)
        found[:, rows] = at, value, by_sd, information
        lower[rows], upper[rows] = np.where(score > 0, at, lower[rows]), np.where(score > 0, upper[rows], at)
        step, middle = score / information, (lower[rows] + upper[rows]) / 2
        is_good = (at + step >= lower[rows]) & (at + step <= upper[rows]) & (np.abs(step) < 0.7 * last_move[rows])
        mean[rows] = np.where(is_good, at + step, middle)
        last_move[rows] = np.abs(mean[rows] - at)
        rows = rows[last_move[rows] > tolerance * unit[rows]]
        if not len(rows):
            return Best(*found)
    raise ConvergenceError("the mean of the profiles was not found. Check that each is a log-likelihood.")


def most_likely(sample: Sample, what: str) -> Mixing:
    """The likelihood may have a top at sd = 0 and another further out, so sd is scanned before it is refined."""
    from scipy.optimize import brentq

    require_bounded(sample, what)
    sds = np.geomspace(sample.error / 100, 30 * sample.reach, _SCANNED)
    scan = best_means(sample, sds, 1e-2)
    rises = scan.by_sd > 0
    if rises[-1] and scan.value.argmax() == _SCANNED - 1:
        raise InputError(f"the {what} set no upper limit to their spread: too few of them have a finite estimate.")

    def at(sd: float) -> Best:
        return best_means(sample, np.array([sd]), 1e-8, start=np.interp([sd], sds, scan.mean))

    at_zero = float(sample.curves(np.full((len(sample.curves.peaks), 1), sample.common.at)).sum())
    best, top = Mixing(sample.common.at, 0.0, sample.error), at_zero + 1e-9
    for k in np.flatnonzero(rises[:-1] & ~rises[1:]).tolist():
        # The scan's means are rough, so a slope near 0 may have had the wrong sign.
        lower = k if at(sds[k]).by_sd[0] > 0 else k - 1
        upper = k + 1 if at(sds[k + 1]).by_sd[0] <= 0 else k + 2
        try:
            sd = brentq(
                lambda sd: at(sd).by_sd[0], sds[max(lower, 0)], sds[min(upper, _SCANNED - 1)], xtol=1e-8 * sds[k]
            )
        except ValueError:  # there was no top here after all
            continue
        if (found := at(sd)).value[0] > top:
            best, top = Mixing(float(found.mean[0]), sd, float(found.information[0] ** -0.5)), found.value[0]
    return best


def require_bounded(sample: Sample, what: str) -> None:
    if side := sample.common.side:
        if np.isinf(sample.common.estimate):
            cause = "none has an event in the window" if side < 0 else "none has an event outside the window"
        else:
            cause = f"together they still rise at the {'lower' if side < 0 else 'upper'} end of their profiles' range"
        raise InputError(f"the {what} set no limit to their mean: {cause}. More are needed, or larger ones.")
