"""Windows and groups with no events. The counts show that their ratio is 0 before any iteration does."""

import numpy as np

from sccsjax.arrays import Directions, TermMask, Theta
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.firth import Firth
from sccsjax.models.model import Model


def emptying_directions(model: Model, held: TermMask) -> Directions:
    """Rows that share no term. Along each the likelihood rises for ever, wherever the other terms are."""
    terms = len(model.terms)
    # Steps follow such a term in ways of their own, and Firth's penalty keeps it finite.
    if model.source is None or model.steps or not model.objective.is_likelihood or isinstance(model.objective, Firth):
        return np.zeros((0, terms))
    is_fixed = held.copy()
    for penalty in model.penalties:
        is_fixed[penalty.terms] = True
    is_empty = (model.events == 0) & (model.time_at_risk > 0) & ~is_fixed
    directions = []
    for effect in model.effects:
        is_group = np.array([term.kind == "group" and term.effect == effect.scale.name for term in model.terms])
        has_empty_reference = effect.by is None and model.events[is_group].sum() == model.attrition.events
        if has_empty_reference and not is_fixed[is_group].any():
            directions.append(1.0 * (is_group & ~is_empty))
            is_empty &= ~is_group
    directions += [-1.0 * (np.arange(terms) == j) for j in np.flatnonzero(is_empty)]
    return np.reshape(directions, (-1, terms))


def drifts_only_along(directions: Directions, model: Model, solution: Solution) -> bool:
    """Whether they account for all that is infinite. An empty group may keep level with an empty reference."""
    expected = directions.sum(0)
    found = np.sign(solution.step) * solution.drifting(model.objective.scale)
    is_decided = ~solution.aliased & ((expected != 0) | (model.events != 0))
    return not solution.failed and bool((found == expected)[is_decided].all())


def without_emptying(theta: Theta, directions: Directions) -> Theta:
    """The parameters less how far they have gone along the directions."""
    return theta - (directions @ theta / (directions**2).sum(1)) @ directions
