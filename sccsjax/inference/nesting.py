"""Whether one model is a special case of another, whatever their terms are called.

If each term of the smaller is a combination of the larger's, then at theta = 0 so is each case's score, with the same
coefficients in every case. A regression of the one on the other leaves nothing over.
"""

import numpy as np

from sccsjax.engine.sums.keeping import on_each_shard
from sccsjax.engine.sums.kernels import case_scores
from sccsjax.errors import NotApplicableError
from sccsjax.inference.solved import Solved

_CASES = 20_000
_LEFT_OVER = 1e-3
"""Of a score's sum of squares. The same spline leaves less when its steps are of another length."""


def is_nested(small: Solved, large: Solved) -> bool:
    """True too where the cases are too few, or the terms too many, to show otherwise."""
    if small.model.objective is large.model.objective:
        return large.held_values.items() <= small.held_values.items()
    try:
        narrow, wide = _scores(small), _scores(large)
    except NotApplicableError:
        return True
    cases = min(len(narrow), len(wide))
    narrow, wide = narrow[:cases], wide[:cases]
    left_over = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=1e-10)[0]
    return bool(((left_over**2).sum(0) <= _LEFT_OVER * (narrow**2).sum(0) + 1e-12).all())


def _scores(solved: Solved) -> np.ndarray:
    """Of the first cases, for the terms that are not held at 0."""
    objective, estimates = solved.model.objective, solved.estimates
    origin = np.zeros(len(solved.model.terms))
    first_shards = [shard for shard in objective.around(origin).shards if shard.cases.start < _CASES]
    scores = np.concatenate(on_each_shard(lambda shard: case_scores(shard, origin), first_shards))
    return (scores / objective.scale)[:, ~estimates.held | (estimates.reported != 0)]
