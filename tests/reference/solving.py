"""Estimates where some terms may be infinite or have no estimate."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, null_space
from scipy.optimize import linprog

from tests.reference.days import Days


class UndecidedError(Exception):
    """The study is so ill-conditioned that the reference cannot say what the answer is."""


@dataclass(frozen=True)
class Solution:
    theta: np.ndarray
    covariance: np.ndarray
    log_likelihood: float | None
    scale: np.ndarray
    """Each term's spread within cases, which makes tolerances free of units."""
    unbounded: np.ndarray
    """The directions, in scaled terms, in which there is no finite estimate."""
    flat: np.ndarray
    """Those of them that change no case's likelihood anywhere."""
    escape: np.ndarray | None = None
    """A direction in which the likelihood rises to its limit, if that is known."""

    def _along(self, directions, contrasts):
        scaled = contrasts / self.scale
        return np.linalg.norm(scaled @ directions, axis=1) / np.maximum(np.linalg.norm(scaled, axis=1), 1e-6)

    def finite(self, contrasts):
        return self._along(self.unbounded, contrasts) < 1e-5

    def estimable(self, contrasts):
        return self._along(self.flat, contrasts) < 1e-5

    def errors(self, contrasts):
        return np.sqrt(np.abs(((contrasts @ self.covariance) * contrasts).sum(1)))


def _differences(days):
    """Each day's terms less those on its case's first event day."""
    return np.vstack([x - x[y.argmax()] for x, y in zip(days.x, days.y, strict=True)])


def spread(days):
    largest = np.abs(_differences(days)).max(0)
    return np.where(largest > 1e-9, largest, 1.0)


def _flat(differences, penalty):
    rows = np.vstack([differences, penalty])
    _, sizes, vectors = np.linalg.svd(np.vstack([rows, np.zeros_like(penalty)]), full_matrices=False)
    if ((sizes > 1e-10) & (sizes < 1e-5)).any():
        raise UndecidedError("terms are all but collinear")
    return vectors[sizes <= 1e-10].T


def _vanishing(differences, events, penalty):
    """The days whose share the likelihood drives to 0, and a direction that does so.

    Along such a direction a case's event days stay level with each other, and no other day rises above them.
    """
    level = np.vstack([differences[events], penalty])
    free = _flat(level, np.zeros_like(penalty))
    rows, which = np.unique((differences @ free).round(11), axis=0, return_inverse=True)
    if not rows.any():
        return np.zeros(len(differences), bool), np.zeros(len(penalty))
    rows /= np.maximum(np.abs(rows).max(1, keepdims=True), 1e-4)
    count, width = rows.shape
    result = linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        A_ub=sparse.hstack([sparse.csr_array(rows), sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    if not result.success:
        raise UndecidedError(result.message)
    return (result.x[width:] > 0.5)[which.ravel()], free @ result.x[:width]


def _climb(function, size):
    """Newton's method for the maximum of a function that gives its value, slope and minus its curvature."""
    point = np.zeros(size)
    value, slope, information = function(point)
    for _ in range(500):
        sizes, vectors = np.linalg.eigh(information)
        step = vectors @ (vectors.T @ slope / np.maximum(np.abs(sizes), 1e-13))
        if slope @ step < 1e-15:
            return point, information
        step /= max(1, np.abs(step).max() / (2 + np.abs(point).max() / 2))
        while not (trial := function(point + step))[0] >= value - 1e-10:
            step /= 2
        point, (value, slope, information) = point + step, trial
    raise UndecidedError("the reference did not converge")


def _transformed(days, basis, keep=None):
    keep = np.split(keep, np.cumsum([len(y) for y in days.y])[:-1]) if keep is not None else [slice(None)] * len(days.y)

    def kept(parts):
        return parts and [part[rows] for part, rows in zip(parts, keep, strict=True)]

    x = [(x - x[y.argmax()]) @ basis for x, y in zip(days.x, days.y, strict=True)]
    return Days(kept(x), kept(days.y), days.weight, kept(days.offset))


def _complement(directions, scale):
    return (null_space(directions.T) if directions.size else np.eye(len(scale))) / scale[:, None]


def penalty_of(blocks, terms):
    parts = [np.zeros((block.width,) * 2) if block.penalty is None else block.penalty for block in blocks]
    return block_diag(*parts, np.zeros((terms - sum(map(len, parts)),) * 2))


def maximise(days, penalty):
    """The limit of the penalised likelihood. A linear programme finds the infinite terms exactly."""
    scale = spread(days)
    differences, scaled_penalty = _differences(days) / scale, penalty / np.outer(scale, scale)
    scaled_penalty /= np.maximum(np.abs(scaled_penalty).max(1, keepdims=True), 1e-300)
    vanishing, escape = _vanishing(differences, np.concatenate(days.y) > 0, scaled_penalty)
    unbounded = _flat(differences[~vanishing], scaled_penalty)
    basis = _complement(unbounded, scale)
    limit, inner = _transformed(days, basis, ~vanishing), basis.T @ penalty @ basis

    def penalised(point):
        value, score, information = limit.derivatives(point)
        return value - point @ inner @ point / 2, score - inner @ point, information + inner

    point, information = _climb(penalised, len(inner))
    if np.linalg.eigvalsh(information).min(initial=1) < 1e-7:
        raise UndecidedError("a term is finite, but the likelihood is all but flat there")
    if np.abs(point).max(initial=0) > 100:
        raise UndecidedError("a term is finite, but its ratio is beyond exp(100)")
    covariance, flat = basis @ np.linalg.inv(information) @ basis.T, _flat(differences, scaled_penalty)
    return Solution(basis @ point, covariance, limit.log_likelihood(point), scale, unbounded, flat, escape / scale)


def maximise_with_firth(days):
    """The determinant leaves out what cannot be estimated. Its constant depends on the choice of terms."""
    scale = spread(days)
    flat = _flat(_differences(days) / scale, np.zeros((days.terms,) * 2))
    basis = _complement(flat, scale)
    reduced = _transformed(days, basis)

    def slope(point):
        (_, score, information), (expected, centred) = reduced.derivatives(point), reduced.centred(point)
        leverage = expected * (centred @ np.linalg.inv(information) * centred).sum(1)
        return score + leverage @ centred / 2

    def penalised(point):
        value, _, information = reduced.derivatives(point)
        curvature = [(slope(point - h) - slope(point + h)) / 2e-5 for h in 1e-5 * np.eye(len(point))]
        return value + np.linalg.slogdet(information)[1] / 2, slope(point), np.reshape(curvature, (len(point),) * 2)

    point, information = _climb(penalised, basis.shape[1])
    value = None if flat.size else penalised(point)[0] + np.log(scale).sum()
    return Solution(basis @ point, basis @ np.linalg.inv(information) @ basis.T, value, scale, flat, flat)


def find_root(case_scores, weight, scale, penalty, *, sandwich):
    """The root of estimating equations, followed as a ridge fades. What the ridge alone holds is not finite.

    `case_scores` must take complex numbers, which give its derivatives to full precision.
    """
    size = len(scale)

    def total(point):
        return (weight @ case_scores(point / scale) - penalty @ (point / scale)) / scale

    point = np.zeros(size)
    for ridge in 10.0 ** np.arange(1, -10, -1):
        for _ in range(60):
            slopes = np.transpose([-total(point + 1e-30j * unit).imag * 1e30 for unit in np.eye(size)])
            jacobian, residual = slopes + ridge * np.eye(size), total(point) - ridge * point
            if np.abs(residual).max() < max(ridge / 100, 1e-11) * max(1, weight.sum() / 100):
                break
            step = np.linalg.solve(jacobian, residual)
            point = point + step / max(1, np.abs(step).max() / (1 + np.abs(point).max() / 10))
            if np.abs(point).max() > 150:
                raise UndecidedError("the root runs away")
        else:
            raise UndecidedError("the reference did not converge")
    _, sizes, vectors = np.linalg.svd(jacobian)
    if ((sizes > 1e-6) & (sizes < 1e-4)).any():
        raise UndecidedError("the equations are all but flat at their root")
    covariance = np.linalg.inv(jacobian) / np.outer(scale, scale)
    if sandwich:
        influence = case_scores(point / scale) @ covariance.T
        covariance = (influence.T * weight) @ influence
    return Solution(point / scale, covariance, None, scale, vectors[sizes <= 1e-6].T, np.zeros((size, 0)))
