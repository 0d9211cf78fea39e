"""Choosing the strength of penalties from the data, and applying them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.lasso import LassoStep
from sccsjax.engine.newton import solve
from sccsjax.engine.penalised import Penalised
from sccsjax.engine.replicates import compact, reweighted
from sccsjax.engine.solution import DRIFTING, Solution, require_convergence
from sccsjax.errors import InputError
from sccsjax.inference.model import Model

_SMOOTHEST = 1e6
"""Relative to the information. By then a spline is a straight line."""
_FEWEST_DF = 2
_TIE_BREAK = 1e-6
"""A trace of ridge, so that the lasso has one solution when drugs always come together."""


def penalised(model: Model) -> Model:
    """The model with its penalties in the objective, and every strength known."""
    if not model.penalties or isinstance(model.objective, Penalised):
        return model
    if any(own.kind == "lasso" for own in model.penalties) and not model.objective.is_likelihood:
        raise InputError(f"{model.method} has no likelihood for a lasso to penalise. Use a ridge of a given strength.")
    penalties = list(model.penalties)
    validated = [k for k, own in enumerate(penalties) if own.strength is None and own.kind != "roughness"]
    if validated and (
        len(validated) > 1 or model.objective is not model.objective.plain or not model.objective.is_likelihood
    ):
        raise InputError(
            "cross-validation chooses one penalty, in a plain likelihood model. Give the others a strength."
        )
    start, held = model.start()
    for k in validated:
        held[penalties[k].terms] = True
    if any(own.strength is None for own in penalties):
        penalties, base = _smoothed(model.objective, penalties, start, held)
        for k in validated:
            fixed = model.start()[1] | base.aliased | (np.abs(base.step * model.objective.scale) > DRIFTING)
            strength = _cross_validated(_wrap(penalties, model.objective), penalties[k], base, ~fixed)
            penalties[k] = penalties[k]._replace(strength=strength)
    repack = model.sturdier
    sturdier = repack and (lambda: replace(repack(), penalties=penalties))
    return replace(model, objective=_wrap(penalties, model.objective), penalties=penalties, sturdier=sturdier)


def _wrap(penalties: Sequence[Shrinkage], objective: Any) -> Penalised:
    """A penalty that has no strength yet is left out."""
    quadratic, absolute = np.zeros((len(objective.scale),) * 2), np.zeros(len(objective.scale))
    for own in penalties:
        if own.strength is None:
            continue
        if own.roughness is not None:
            quadratic[np.ix_(own.terms, own.terms)] += own.strength * own.roughness
        else:
            quadratic[own.terms, own.terms] += own.strength if own.kind == "ridge" else _TIE_BREAK
            absolute[own.terms] = own.strength * (own.kind == "lasso")
    return Penalised(objective, quadratic, absolute if absolute.any() else None)


def _smoothed(
    objective: Any, penalties: list[Shrinkage], theta: np.ndarray, held: np.ndarray
) -> tuple[list[Shrinkage], Solution]:
    """Maximises the marginal likelihood of the roughness penalties (Wood and Fasiolo 2017).

    Their update is iterated on the quadratic approximation, which costs no pass over the data, and then the model is
    solved again.
    """
    chosen = [k for k, own in enumerate(penalties) if own.strength is None and own.roughness is not None]
    penalties = [own._replace(strength=1.0) if k in chosen else own for k, own in enumerate(penalties)]
    for _ in range(20):
        problem = _wrap(penalties, objective)
        solution = require_convergence(solve(problem, theta, held))
        if not chosen:
            break
        theta = np.where(np.abs(solution.step * objective.scale) > DRIFTING, theta, solution.theta)
        free, before = ~(held | solution.aliased), [penalties[k].strength or 1 for k in chosen]
        information = solution.final.information - problem.quadratic
        information, target = (information + information.T) / 2, solution.theta @ problem.quadratic
        for _ in range(200):
            inverse = np.zeros_like(information)
            inverse[np.ix_(free, free)] = np.linalg.inv(
                (information + _wrap(penalties, objective).quadratic)[np.ix_(free, free)]
            )
            estimate = inverse @ (information @ solution.theta + target)
            updated = [
                _updated(own, information, inverse, estimate) if k in chosen else own for k, own in enumerate(penalties)
            ]
            penalties, change = (
                updated,
                max(abs(np.log((updated[k].strength or 1) / (penalties[k].strength or 1))) for k in chosen),
            )
            if change < 1e-4:
                break
        if np.allclose(np.log([penalties[k].strength or 1 for k in chosen]), np.log(before), rtol=0, atol=0.02):
            break
    return penalties, solution


def _updated(own: Shrinkage, information: np.ndarray, inverse: np.ndarray, theta: np.ndarray) -> Shrinkage:
    """The degrees of freedom that the penalty has left, over the roughness that they were spent on."""
    assert own.roughness is not None and own.strength is not None
    block, beta = np.ix_(own.terms, own.terms), theta[own.terms]
    rank = np.linalg.matrix_rank(own.roughness)
    left = rank - own.strength * (inverse[block] * own.roughness).sum()
    most = _SMOOTHEST * max(np.diag(information[block]).mean(), 1)
    strength = left / max(beta @ own.roughness @ beta, 1e-300) if left > 1e-3 else most
    if rank == len(own.terms):
        # No shape is free of this penalty, so it could flatten the curve to 1, and its band to nothing.
        strength = min(strength, own.strength * left / min(_FEWEST_DF, rank / 2))
    return own._replace(strength=float(np.clip(strength, 1e-4, most)))


def _cross_validated(problem: Penalised, penalty: Shrinkage, base: Solution, free: np.ndarray) -> float:
    """The strength with the best likelihood in the cases left out. All folds descend the path together."""
    frequency, terms, folds = problem.plain.weights(), penalty.terms, penalty.folds
    if len(frequency) < folds:
        raise InputError(f"{len(frequency)} cases are too few for {folds} folds. Give the penalty a strength.")
    left_out = np.random.default_rng(0).permutation(len(frequency)) % folds == np.arange(folds)[:, None]
    with jax.enable_x64():
        batches = compact(problem.plain)
    # Scaling up the training cases gives a strength the same meaning there as in the whole.
    training, testing = (
        reweighted(batches, ~left_out * frequency * folds / (folds - 1)),
        reweighted(batches, left_out * frequency),
    )
    information, lasso = base.final.information - problem.quadratic, penalty.kind == "lasso"
    largest = np.abs(base.final.score[terms]).max() if lasso else 10 * np.diag(information)[terms].max()
    theta, scores = np.tile(base.theta, (folds, 1)), {}
    for strength in max(largest, 1e-3) * (0.6 if lasso else 0.4) ** np.arange(20.0):
        more = _wrap([penalty._replace(strength=strength)], training)
        absolute = sum(own.absolute for own in (problem, more) if own.absolute is not None) + np.zeros(len(free))
        theta = _descend(Penalised(training, problem.quadratic + more.quadratic, absolute), information, theta, free)
        scores[float(strength)] = testing.gradient(theta)[0].sum()
        if max(list(scores.values())[-2:]) < max(scores.values()) - 0.01:
            break
    return max(scores, key=scores.__getitem__)


def _descend(problem: Penalised, information: np.ndarray, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Proximal Newton steps with one fixed information, so that each costs only a gradient."""
    assert problem.absolute is not None
    metric, damping = information + problem.quadratic, np.ones(len(theta))
    newton = LassoStep(metric, problem.absolute > 0, free)

    def at(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, score = problem.inner.gradient(theta)
        return value - problem.cost(theta), score - theta @ problem.quadratic

    value, score = at(theta)
    for _ in range(30):
        step = newton(score, theta, problem.absolute, 1e-5)
        if (step @ metric * step).sum(1).max() < 0.01:
            return theta + step * (damping == 1)[:, None]
        trial = theta + step * (damping / np.abs(step * problem.scale).max(1, initial=1))[:, None]
        new_value, new_score = at(trial)
        better = new_value >= value
        theta, score = np.where(better[:, None], trial, theta), np.where(better[:, None], new_score, score)
        value, damping = np.where(better, new_value, value), np.where(better, np.minimum(1.5 * damping, 1), damping / 2)
    return theta
