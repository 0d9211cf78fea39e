"""The further ways to fit systematic error: with a posterior, and with positive controls."""

from collections.abc import Sequence

import numpy as np

from sccsjax.errors import ConvergenceError, InputError
from sccsjax.evidence.calibration import ErrorModel
from sccsjax.evidence.mixing import Sample, most_likely, require_bounded
from sccsjax.evidence.pieces import Stack
from sccsjax.evidence.posterior import Posterior, Prior
from sccsjax.evidence.profiles import Profile, pieces_of
from sccsjax.evidence.quadrature import marginal

_SHAPE = _RATE = 1e-4
"""Of OHDSI's gamma prior on the precision."""
_FEWEST_FINITE = 3


def null_posterior(sample: Sample) -> Posterior:
    """With a flat prior on the mean. It is all but flat in log sd too, so only finite estimates make it proper."""
    require_bounded(sample, "negative controls")
    if np.count_nonzero(sample.curves.sides == 0) < _FEWEST_FINITE:
        raise InputError(f"the Bayesian null needs at least {_FEWEST_FINITE} negative controls with a finite estimate.")

    def log_density(sd: np.ndarray) -> np.ndarray:
        return -(2 * _SHAPE + 1) * np.log(sd) - _RATE / sd**2

    return Posterior.of(sample, Prior(np.inf, log_density, _RATE**0.5 / 5, 1000 * sample.reach + 1))


def with_positive(negative: Sequence[Profile], positive: Sequence[Profile], truths: Sequence[float]) -> ErrorModel:
    """Maximum likelihood over all controls. The sd is searched at no effect and at the largest, and so stays >= 0."""
    from scipy.optimize import minimize

    sample = Sample.of(negative)
    null, unit = most_likely(sample, "negative controls"), sample.error
    require_bounded(Sample.of(positive), "positive controls")
    curves = Stack([pieces_of(profile) for profile in (*negative, *positive)])
    truth = np.concatenate([np.zeros(len(negative)), truths])
    largest = np.abs(truth).max()
    of_mean = unit * np.column_stack([np.ones(len(truth)), truth / largest])
    of_sd = unit * np.column_stack([1 - np.abs(truth) / largest, np.abs(truth) / largest])

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        found = marginal(curves, truth + of_mean @ x[:2], of_sd @ x[2:])
        return -found.value.sum(), -np.concatenate([found.by_mean @ of_mean, found.by_sd @ of_sd])

    least, options = 1e-3, {"ftol": 1e-14, "gtol": 1e-7}
    limits = [(None, None)] * 2 + [(least, None)] * 2
    starts = [[null.mean / unit, 0, sd / unit, sd / unit] for sd in (null.sd + unit, sample.reach)]
    tries = [minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options) for start in starts]
    best = min(tries, key=lambda found: found.fun)
    is_free = np.concatenate([[True, True], best.x[2:] > least])
    mean, gain, sd, far_sd = (unit * best.x * is_free).tolist()
    if not np.abs(best.jac[is_free]).max() < 0.05:
        raise ConvergenceError("the model of systematic error did not converge. Fit it without the positive controls.")
    if 1 + gain / largest <= 0:
        raise InputError("the positive controls' estimates do not rise with their true ratios, so none can calibrate.")
    return ErrorModel(mean, sd, float(1 + gain / largest), float((far_sd - sd) / largest))
