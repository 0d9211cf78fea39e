"""The strengths of penalties where there are many exposures: the choices of `tuning`, made from gradients alone."""

from collections.abc import Sequence

import numpy as np

from sccsjax.arrays import TermMask, Theta
from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.solvers.orthants import Metric, Point, climb, rough_diagonal
from sccsjax.errors import ConvergenceError
from sccsjax.inference.core_terms import core_model, eliminated_of, is_too_wide_for_newton
from sccsjax.inference.cross_validation import best_on_path, falling_strengths, in_folds
from sccsjax.inference.shrinking import with_sparse_penalties
from sccsjax.inference.smoothing import with_chosen_roughness
from sccsjax.models.model import Model

_IN_FOLDS = 0.003
"""The squared length, in standard errors, of the slope that may be left in the fit of a fold."""
_IN_WHOLE = 1e-14


def matrix_free_strengths(model: Model, validated: Sequence[int]) -> tuple[list[Shrinkage], Theta | None]:
    """The penalties with their strengths, and a start. `validated` has the place of the one to cross-validate."""
    core = core_model(model)
    eliminated = eliminated_of(core)
    smoothed, base = with_chosen_roughness(eliminated, list(core.penalties), *core.start())
    penalties = [old._replace(strength=new.strength) for old, new in zip(model.penalties, smoothed, strict=True)]
    if not validated:
        return penalties, None
    (place,), (start, held) = validated, model.start()
    free = ~held
    free[eliminated.kept] &= ~(base.aliased | base.drifting(eliminated.scale))
    in_core = free[eliminated.kept]
    block = base.final.information[np.ix_(in_core, in_core)]
    metric = Metric.of(np.ones(len(free)), eliminated.kept[in_core], block)
    strength, near = _cross_validated(model, penalties, place, eliminated.maximum(base.theta), free, metric)
    penalties[place] = penalties[place]._replace(strength=strength)
    return penalties, np.where(free, near, start)


def _cross_validated(
    model: Model, penalties: list[Shrinkage], place: int, base: Point, free: TermMask, metric: Metric
) -> tuple[float, Theta]:
    """The best strength, and the maximum for all cases under it. `base` has that penalty's terms at 0."""
    plain, penalty = model.objective.plain, penalties[place]
    training, testing = in_folds(plain, penalty.folds)

    def with_strength(strength: float) -> list[Shrinkage]:
        return [*penalties[:place], penalty._replace(strength=strength), *penalties[place + 1 :]]

    def fitted(strength: float, fits: Point) -> Point:
        problem = with_sparse_penalties(training, with_strength(strength))
        fits, left = climb(problem, fits, free, metric._replace(diagonal=rough_diagonal(problem, fits)), _IN_FOLDS)
        if not (left < _IN_FOLDS).all():
            raise ConvergenceError("a fit in the cross-validation did not converge. Give the penalty a strength.")
        return fits

    others = with_sparse_penalties(plain, penalties)
    if penalty.kind == "ridge" and not is_too_wide_for_newton(model):
        information = np.diag(plain.derivatives(base.theta).information)
    else:
        information = rough_diagonal(others, base)
    path = falling_strengths(penalty, base.score, information)
    start = Point.at(np.tile(base.theta, (penalty.folds, 1)), with_sparse_penalties(training, penalties))
    strength, fits = best_on_path(path, start, fitted, lambda fits: testing.value(fits.theta).sum())
    whole = with_sparse_penalties(plain, with_strength(strength))
    near = Point.at(np.median(fits.theta, 0), whole)
    near, _ = climb(whole, near, free, metric._replace(diagonal=rough_diagonal(whole, near)), _IN_WHOLE)
    return strength, near.theta
