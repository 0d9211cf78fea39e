"""The strength of a lasso or a ridge, by cross-validation over cases. A fold is a vector of weights."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from sccsjax.arrays import PerReplicate, TermMask, TermMatrix, Theta
from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.solvers.lasso import LassoStep
from sccsjax.engine.solvers.solution import Solution, longest_move
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.penalised import Penalised
from sccsjax.engine.sums.replicates import compact, reweighted
from sccsjax.errors import InputError
from sccsjax.inference.shrinking import with_penalties

_STRENGTHS = 20
_DESCENT_STEPS = 30

Fits = TypeVar("Fits")


def cross_validated_strength(others: Penalised, penalty: Shrinkage, base: Solution, free: TermMask) -> float:
    """The strength with the best likelihood in the cases left out. All folds descend the path together.

    `others` has the model's other penalties, and `base` is its solution with this penalty's terms held at 0.
    """
    training, testing = in_folds(others.plain, penalty.folds)
    information = base.final.information - others.quadratic

    def fitted(strength: float, theta: Theta) -> Theta:
        tried = with_penalties(training, [penalty._replace(strength=strength)])
        absolute = np.sum([np.zeros(len(free)), *(p.absolute for p in (others, tried) if p.absolute is not None)], 0)
        return _descend(Penalised(training, others.quadratic + tried.quadratic, absolute), information, theta, free)

    path = falling_strengths(penalty, base.final.score, np.diag(information))
    start = np.tile(base.theta, (penalty.folds, 1))
    return best_on_path(path, start, fitted, lambda theta: testing.gradient(theta)[0].sum())[0]


def best_on_path(
    path: list[float], fits: Fits, fitted: Callable[[float, Fits], Fits], left_out_likelihood: Callable[[Fits], float]
) -> tuple[float, Fits]:
    """Each strength's fits start from those of the last. Two strengths that are worse than the best end the search."""
    tried, likelihoods = [], []
    for strength in path:
        fits = fitted(strength, fits)
        tried.append((strength, fits))
        likelihoods.append(left_out_likelihood(fits))
        if max(likelihoods[-2:]) < max(likelihoods) - 0.01:
            break
    return tried[likelihoods.index(max(likelihoods))]


def in_folds(case_sum: CaseSum, folds: int) -> tuple[CaseSum, CaseSum]:
    """The cases to fit and the cases left out, each with a replicate for each fold."""
    frequency = case_sum.weights()
    if len(frequency) < folds:
        raise InputError(f"{len(frequency)} cases are too few for {folds} folds. Give the penalty a strength.")
    fold_of_case = np.random.default_rng(0).permutation(len(frequency)) % folds
    left_out = fold_of_case == np.arange(folds)[:, None]
    with jax.enable_x64():
        batches = compact(case_sum)
    # Scaling up the training cases gives a strength the same meaning there as in the whole.
    return reweighted(batches, ~left_out * frequency * folds / (folds - 1)), reweighted(batches, left_out * frequency)


def falling_strengths(penalty: Shrinkage, score: Theta, information: Theta) -> list[float]:
    """From one that leaves next to nothing of any term. `information` is the diagonal."""
    if penalty.kind == "lasso":
        largest, ratio = np.abs(score[penalty.terms]).max(), 0.6
    else:
        largest, ratio = 10 * information[penalty.terms].max(), 0.4
    return (max(largest, 1e-3) * ratio ** np.arange(float(_STRENGTHS))).tolist()


def _descend(problem: Penalised, information: TermMatrix, theta: Theta, free: TermMask) -> Theta:
    """Proximal Newton steps with one fixed information, so that each costs only a gradient."""
    assert problem.absolute is not None
    metric, damping = information + problem.quadratic, np.ones(len(theta))
    lasso_step = LassoStep(metric, problem.absolute > 0, free)

    def value_and_score(theta: Theta) -> tuple[PerReplicate, Theta]:
        value, score = problem.plain.gradient(theta)
        return value - problem.cost(theta), score - theta @ problem.quadratic

    value, score = value_and_score(theta)
    for _ in range(_DESCENT_STEPS):
        step = lasso_step(score, theta, problem.absolute, 1e-5)
        if (step @ metric * step).sum(1).max() < 0.01:
            return theta + step * (damping == 1)[:, None]
        trial = theta + step * (damping / longest_move(step, problem.scale, 1))[:, None]
        trial_value, trial_score = value_and_score(trial)
        better = trial_value >= value
        theta, score = np.where(better[:, None], trial, theta), np.where(better[:, None], trial_score, score)
        value = np.where(better, trial_value, value)
        damping = np.where(better, np.minimum(1.5 * damping, 1), damping / 2)
    return theta
