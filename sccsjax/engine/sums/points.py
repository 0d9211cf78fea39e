"""One objective at many values of its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import jax
import numpy as np

from sccsjax.arrays import Theta
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.derivatives import Derivatives, Evaluation
from sccsjax.engine.sums.likelihood import AtPoints, plus
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.replicates import unit_groups
from sccsjax.engine.sums.shards import Part, Shard

_FEWEST_POINTS = 3
"""For fewer, another form of the data takes longer to make than it saves."""
_MOST_CASES = 20_000
_MOST_TERMS = 200
_TERMS_IN_CACHE = 512
"""Of all points of a batch."""


class Points(NamedTuple):
    derivatives: Callable[[Theta], Evaluation]
    """At each row."""
    together: int
    """The most rows that it takes."""

    @classmethod
    def of(cls, objective: Objective, count: int) -> "Points":
        """In batches if the likelihood has a form for them, and otherwise one at a time, by the fit's own kernels."""
        terms = len(objective.scale)
        plain = _for_points(objective.plain) if count >= _FEWEST_POINTS and terms <= _MOST_TERMS else None
        if plain is None:
            return cls(partial(_at_one, objective), 1)
        return cls(partial(_at_many, objective, plain), _TERMS_IN_CACHE // terms)

    def batches(self, count: int) -> list[slice]:
        return [slice(first, first + self.together) for first in range(0, count, self.together)]


def _at_one(objective: Objective, theta: Theta) -> Evaluation:
    return jax.tree.map(lambda part: np.asarray(part)[None], objective.derivatives(theta[0]))


def _at_many(objective: Objective, plain: CaseSum, theta: Theta) -> Evaluation:
    """Far out a rate overflows. The solvers refuse such a point, as they do from a kernel, which gives no warning."""
    with np.errstate(all="ignore"):
        return objective.over(plain).derivatives(theta)


@dataclass(frozen=True)
class _SumAtPoints(CaseSum):
    parts: Sequence[AtPoints] = ()

    def derivatives(self, theta: Theta) -> Evaluation:
        return reduce(plus, (part(theta) for part in self.parts))


def _for_points(case_sum: CaseSum) -> CaseSum | None:
    in_memory = [shard for shard in case_sum.shards if isinstance(shard, Shard)]
    if len(in_memory) < len(case_sum.shards) or sum(len(shard.cases) for shard in in_memory) > _MOST_CASES:
        return None
    forms = [_at_points(part, np.asarray(shard.weight)) for shard in in_memory for part in shard.parts]
    parts = [form for form in forms if form is not None]
    if len(parts) < len(forms):
        return None
    return _SumAtPoints(in_memory, case_sum.scale, case_sum.size, case_sum.is_likelihood, parts)


def _at_points(part: Part, weight: np.ndarray) -> AtPoints | None:
    if (slope := part.slope) is not None:
        return lambda theta: Derivatives(theta @ slope, slope, np.zeros(()))
    return part.likelihood.for_points(jax.tree.map(np.asarray, part.shared), unit_groups(part.blocks), weight)
