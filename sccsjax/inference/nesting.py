"""Whether one model is a special case of another, whatever their terms are called.

If each term of the smaller is a combination of the larger's, then at theta = 0 so is each case's score, with the same
coefficients in every case. A regression of the one on the other leaves nothing over.
"""

import numpy as np

from sccsjax.engine.objective import case_scores
from sccsjax.engine.placement import each
from sccsjax.errors import NotApplicableError
from sccsjax.inference.estimates import Estimates
from sccsjax.inference.model import Model

_CASES = 20_000
_LEFT_OVER = 1e-3
"""Of a score's sum of squares. The same spline leaves less when its steps are of another length."""


def is_nested(small: Model, of_small: Estimates, large: Model, of_large: Estimates) -> bool:
    """True too where the cases are too few, or the terms too many, to show otherwise."""
    if small.objective is large.objective:
        return bool((of_small.held >= of_large.held).all() and _same_values(of_small, of_large))
    try:
        narrow, wide = _scores(small, of_small), _scores(large, of_large)
    except NotApplicableError:
        return True
    cases = min(len(narrow), len(wide))
    narrow, wide = narrow[:cases], wide[:cases]
    left_over = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=1e-10)[0]
    return bool(((left_over**2).sum(0) <= _LEFT_OVER * (narrow**2).sum(0) + 1e-12).all())


def _same_values(of_small: Estimates, of_large: Estimates) -> bool:
    return bool((of_small.reported == of_large.reported)[of_large.held].all())


def _scores(model: Model, estimates: Estimates) -> np.ndarray:
    """Of the first cases, for the terms that are not held at 0."""
    origin = np.zeros(len(model.terms))
    objective = model.objective.around(origin)
    first = [shard for shard in objective.shards if shard.cases.start < _CASES]
    scores = np.concatenate(each(lambda shard: case_scores(shard, origin), first))
    return (scores / model.objective.scale)[:, ~estimates.held | (estimates.reported != 0)]
