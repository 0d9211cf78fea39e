"""The core of a model with very many exposures: the terms under no lasso or ridge, as a small model of their own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sccsjax import limits
from sccsjax.design.penalties import shrunk_terms
from sccsjax.engine.solvers.eliminated import Eliminated
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.penalised import without_penalty
from sccsjax.engine.sums.shards import Shard
from sccsjax.errors import InputError
from sccsjax.inference.shrinking import with_penalties, with_sparse_penalties
from sccsjax.models.model import Fallback, Model
from sccsjax.packing.patterns import Sparse

WIDEST_NEWTON = limits.PARAMETERS
"""Terms. With more, no matrix of terms by terms is formed."""
FEWEST_MATRIX_FREE = 200
"""Terms under a lasso or a ridge. With as many, cross-validation is sooner done without such a matrix."""


def is_too_wide_for_newton(model: Model) -> bool:
    return len(model.terms) > WIDEST_NEWTON and _can_be_eliminated(model)


def has_many_shrunk_terms(model: Model) -> bool:
    is_many = len(shrunk_terms(model.penalties)) >= FEWEST_MATRIX_FREE and len(core_terms(model)) > 0
    return is_too_wide_for_newton(model) or (is_many and _can_be_eliminated(model))


def has_sparse_core(model: Model) -> bool:
    """Whether it has both a core and other terms, and sparse patterns."""
    return _can_be_eliminated(model) and len(core_terms(model)) > 0 and has_sparse_patterns(model)


def has_sparse_patterns(model: Model) -> bool:
    def count_in(shard: Shard) -> int:
        return sum(isinstance(part.shared.pattern, Sparse) for part in shard.parts)

    return model.split_rows is not None and model.objective.plain.sum_over_shards(count_in) > 0


def _can_be_eliminated(model: Model) -> bool:
    """Only the Poisson likelihood on split rows has a sparse form."""
    return model.split_rows is not None and len(shrunk_terms(model.penalties)) > 0


def core_terms(model: Model) -> np.ndarray:
    return np.delete(np.arange(len(model.terms)), shrunk_terms(model.penalties))


def core_model(model: Model, hold: Mapping[int, float] | None = None) -> Model:
    """The other terms are maximised out. Those of a penalty that has no strength yet stay at 0."""
    kept, (start, held) = core_terms(model), model.start(hold)
    if not len(kept):
        raise InputError(
            f"all {len(model.terms):,} terms are penalised. With so many, exempt the exposures of interest."
        )
    shrinking = [penalty for penalty in model.penalties if penalty.roughness is None and penalty.strength is not None]
    free = np.isin(np.arange(len(held)), shrunk_terms(shrinking)) & ~held
    if model.near is not None:
        start = np.where(held, start, model.near)
    eliminated = Eliminated(with_sparse_penalties(model.objective.plain, shrinking), kept, free, start)
    penalties = [penalty._replace(terms=np.flatnonzero(np.isin(kept, penalty.terms))) for penalty in model.penalties]
    return replace(
        model,
        terms=[model.terms[j] for j in kept],
        objective=with_penalties(eliminated, penalties),
        events=model.events[kept],
        time_at_risk=model.time_at_risk[kept],
        held={place: start[kept[place]] for place in np.flatnonzero(held[kept]).tolist()},
        penalties=penalties,
        near=None if model.near is None else model.near[kept],
        fallback=_core_fallback(model, hold),
    )


def eliminated_of(core: Model) -> Eliminated:
    eliminated = without_penalty(core.objective)
    assert isinstance(eliminated, Eliminated)
    return eliminated


def _core_fallback(model: Model, hold: Mapping[int, float] | None) -> Fallback | None:
    if (fallback := model.fallback) is None:
        return None

    def is_needed(solution: Solution) -> bool:
        """It depends on the time effects alone, which are in the core."""
        theta = np.zeros(len(model.terms))
        theta[core_terms(model)] = solution.theta
        return fallback.is_needed(solution._replace(theta=theta))

    return Fallback(is_needed, lambda: core_model(fallback.model(), hold))
