"""A model's penalties in its objective, with the strength of each given or chosen from the data."""

from dataclasses import replace
from functools import partial

import numpy as np

from sccsjax.arrays import Theta
from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.sums.penalised import Penalised
from sccsjax.errors import InputError
from sccsjax.inference.core_terms import has_many_shrunk_terms, is_too_wide_for_newton
from sccsjax.inference.cross_validation import cross_validated_strength
from sccsjax.inference.shrinking import with_penalties, with_sparse_penalties
from sccsjax.inference.smoothing import with_chosen_roughness
from sccsjax.inference.wide_tuning import matrix_free_strengths
from sccsjax.models.model import Model


def penalised(model: Model) -> Model:
    """The model with its penalties in the objective, and every strength known."""
    if not model.penalties or isinstance(model.objective, Penalised):
        return model
    if any(penalty.kind == "lasso" for penalty in model.penalties) and not model.objective.is_likelihood:
        raise InputError(f"{model.method} has no likelihood for a lasso to penalise. Use a ridge of a given strength.")
    penalties, near = list(model.penalties), None
    if any(penalty.strength is None for penalty in penalties):
        penalties, near = _with_strengths(model)
    with_strengths = model.in_any_packing(partial(replace, penalties=penalties, near=near))
    add_penalties = with_sparse_penalties if is_too_wide_for_newton(model) else with_penalties
    return replace(with_strengths, objective=add_penalties(model.objective, penalties))


def _with_strengths(model: Model) -> tuple[list[Shrinkage], Theta | None]:
    """Also a start, if one is found. Splines come first, with the terms of any cross-validated penalty held at 0."""
    objective = model.objective
    validated = [
        k for k, penalty in enumerate(model.penalties) if penalty.strength is None and penalty.kind != "roughness"
    ]
    if validated and (len(validated) > 1 or objective is not objective.plain or not objective.is_likelihood):
        raise InputError(
            "cross-validation chooses one penalty, in a plain likelihood model. Give the others a strength."
        )
    is_wide = has_many_shrunk_terms(model)
    has_other_shrinkage = any(penalty.strength is not None and penalty.roughness is None for penalty in model.penalties)
    if is_too_wide_for_newton(model) or (is_wide and not has_other_shrinkage):
        return matrix_free_strengths(model, validated)
    start, held = model.start()
    validated_terms = [j for k in validated for j in model.penalties[k].terms]
    held_for_now = held | np.isin(np.arange(len(held)), validated_terms)
    penalties, base = with_chosen_roughness(objective, list(model.penalties), start, held_for_now)
    for k in validated:
        free = ~(held | base.aliased | base.drifting(objective.scale))
        strength = cross_validated_strength(with_penalties(objective, penalties), penalties[k], base, free)
        penalties[k] = penalties[k]._replace(strength=strength)
    return penalties, None
