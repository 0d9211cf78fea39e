"""One term's pooled estimate, from the sites' profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import chdtrc, ndtr

from sccsjax.errors import InputError
from sccsjax.evidence.from_fits import Normal
from sccsjax.evidence.intervals import Row, bounds, figures, out_of_range, own_row, peak_words, status
from sccsjax.evidence.mixing import Mixing, Sample, most_likely
from sccsjax.evidence.posterior import Posterior, Prior
from sccsjax.evidence.profiles import (
    LARGEST_SHORTFALL,
    TOO_FEW_POINTS,
    NormalProfile,
    Profile,
    normal_profile,
    pieces_of,
    shortfall,
    total,
)
from sccsjax.inference.wald import critical_value
from sccsjax.settings import one_of, positive, probability

Effects = Literal["fixed", "random"]
Method = Literal["bayes", "ml", "reml", "dl"]

MEAN_PRIOR, TAU_PRIOR = 2.0, 0.5
_SCORES = np.linspace(-5, 5, 41)
"""As far into its tails as a posterior is resolved."""
_FAR = 100.0


@dataclass(frozen=True)
class Pooling:
    """The settings of `pool`."""

    effects: Effects = "fixed"
    level: float = 0.95
    method: Method = "bayes"
    mean_prior: float = MEAN_PRIOR
    tau_prior: float = TAU_PRIOR

    def __post_init__(self) -> None:
        one_of(self.effects, get_args(Effects), "effects")
        one_of(self.method, get_args(Method), "method")
        probability(self.level, "level")
        priors = positive(self.mean_prior, "mean_prior"), positive(self.tau_prior, "tau_prior")
        if self.effects == "fixed" and self.method != "bayes":
            raise InputError('method is for random effects. Add effects="random", or leave it out.')
        if priors != (MEAN_PRIOR, TAU_PRIOR) and (self.effects, self.method) != ("random", "bayes"):
            raise InputError('mean_prior and tau_prior are only for effects="random" with method="bayes".')


def pooled_row(profiles: Mapping[str, Profile], settings: Pooling) -> Row:
    each, level = list(profiles.values()), settings.level
    summed = total(each)
    peak = pieces_of(summed).peak()
    if settings.effects == "fixed":
        row, places = own_row(summed, level), [peak.estimate, *bounds(summed, level)]
        remarks = [peak_words(peak), out_of_range(profiles, places)]
    else:
        row, places = (_bayesian if settings.method == "bayes" else _classical)(each, settings)
        rests_on_prior = f"the prior alone bounds it ({peak_words(peak)})" * bool(peak.side)
        with np.errstate(divide="ignore"):
            new_site = np.log(np.array([row["prediction_lower"], row["prediction_upper"]], float))
        alone = "one site says nothing about tau" * (len(each) == 1)
        remarks = [rests_on_prior, alone, out_of_range(profiles, places, new_site)]
    if sum(shortfall(one, peak.at) for one in each) > LARGEST_SHORTFALL:
        remarks.append(TOO_FEW_POINTS)
    # Twice the log-likelihood ratio of separate effects to a common one. For normal curves it is Cochran's Q.
    q = max(2 * (sum(pieces_of(one).peak().value - one.values.max() for one in each) - peak.value), 0)
    agreement = {"sites": len(each), "q": q, "q_p_value": float(chdtrc(len(each) - 1, q)) if each[1:] else np.nan}
    return {key: value for key, value in row.items() if key != "status"} | agreement | {"status": status(*remarks)}


def to_calibrate(profiles: Sequence[Profile], settings: Pooling) -> Profile:
    """The pooled result as a curve whose signed root is the normal score of its one-sided p-value at each log ratio.

    A fixed effect's likelihood is one. A posterior has heavier tails than the normal curve of its mean and sd.
    """
    from scipy.interpolate import CubicSpline

    if settings.effects == "fixed":
        return total(profiles)
    if settings.method != "bayes":
        row, _ = _classical(profiles, settings)
        return normal_profile(Normal(float(row["estimate"]), float(row["std_error"])))
    places = _posterior(profiles, settings).of_mean().quantile(ndtr(_SCORES))
    resolved = Profile(places, -(_SCORES**2) / 2, -_SCORES / CubicSpline(_SCORES, places)(_SCORES, 1))
    # The lines beyond are tails of no weight, and not a guess that a result should warn of.
    places = np.r_[places[0] - _FAR, places, places[-1] + _FAR]
    return Profile(places, resolved(places), pieces_of(resolved).slope(places))


def _posterior(profiles: Sequence[Profile], settings: Pooling) -> Posterior:
    sample, scale = Sample.of(profiles), settings.tau_prior
    largest = 8 * scale + 2 * (sample.reach + abs(sample.common.at))
    prior = Prior(settings.mean_prior, lambda tau: -((tau / scale) ** 2) / 2, min(sample.error, scale), largest)
    return Posterior.of(sample, prior)


def _bayesian(profiles: Sequence[Profile], settings: Pooling) -> tuple[Row, list[float]]:
    """The row, and the ends of its interval on the log scale."""
    posterior, level = _posterior(profiles, settings), settings.level
    of_mean = posterior.of_mean()
    ends, negative = of_mean.shortest(level), float(np.interp(0, *of_mean))
    row = figures(*posterior.moments_of_mean(), *ends, 2 * max(min(negative, 1 - negative), 0))
    prediction = [posterior.new_quantile((1 + side * level) / 2) for side in (-1, 1)]
    return row | _spread(float(posterior.of_sd.quantile(0.5)), posterior.of_sd.shortest(level), prediction), list(ends)


def _classical(profiles: Sequence[Profile], settings: Pooling) -> tuple[Row, list[float]]:
    """Wald's intervals, which take tau as known."""
    if len(profiles) < 2:
        raise InputError(f"method {settings.method!r} needs at least two sites with information.")
    normals = [profile.normal for profile in profiles if isinstance(profile, NormalProfile)]
    if settings.method == "ml":
        mean, tau, error = most_likely(Sample.of(profiles), "sites")
    elif len(normals) == len(profiles):
        mean, tau, error = _from_estimates(normals, settings.method)
    else:
        raise InputError(f'method {settings.method!r} is for estimates with standard errors. Use "bayes" or "ml".')
    z = critical_value(settings.level) * np.array([-1, 1])
    ends = (mean + z * error).tolist()
    row = figures(mean, error, ends[0], ends[1], float(chdtrc(1, (mean / error) ** 2)))
    return row | _spread(tau, (np.nan, np.nan), mean + z * np.hypot(tau, error)), ends


def _from_estimates(normals: Sequence[Normal], method: Method) -> Mixing:
    """By DerSimonian and Laird's moments, or by restricted maximum likelihood."""
    from scipy.optimize import minimize_scalar

    y, s = np.transpose(normals)

    def weighted(tau: float) -> tuple[np.ndarray, float, float]:
        """The weights, the mean and Cochran's Q."""
        w = 1 / (s**2 + tau**2)
        return w, (mean := w @ y / w.sum()), w @ (y - mean) ** 2

    def restricted_deviance(tau: float) -> float:
        w, _, q = weighted(tau)
        return q - np.log(w).sum() + np.log(w.sum())

    if method == "dl":
        w, _, q = weighted(0)
        tau = np.sqrt(max(q - (len(y) - 1), 0) / (w.sum() - w @ w / w.sum()))
    else:
        scan = np.concatenate([[0], np.geomspace(s.min() / 100, 2 * np.ptp(y) + s.max(), 100)])
        k = int(np.argmin(list(map(restricted_deviance, scan))))
        between = scan[k - 1], scan[min(k + 1, 100)]
        tau = k and minimize_scalar(restricted_deviance, bounds=between, options={"xatol": 1e-9 * scan[k]}).x
    w, mean, _ = weighted(tau)
    return Mixing(float(mean), float(tau), float(w.sum() ** -0.5))


def _spread(tau: float, of_tau: Sequence[float], prediction: Sequence[float] | np.ndarray) -> Row:
    with np.errstate(over="ignore"):
        numbers = tau, *of_tau, *np.exp(prediction).tolist()
    return dict(zip(("tau", "tau_lower", "tau_upper", "prediction_lower", "prediction_upper"), numbers, strict=True))
