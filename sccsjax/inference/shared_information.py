"""How much the estimated terms can stand in for one that is held at 0."""

import numpy as np
from jaxtyping import Bool

from sccsjax.inference.solved import Solved

MUCH_SHARED = 1 / 3
"""Past this, a test that holds the other terms at their estimates loses enough power to warn of."""
_NO_INFORMATION = 1e-4


def shared_information(solved: Solved, held: Bool[np.ndarray, " terms"]) -> float:
    """The share of the information about one common effect of these `held` terms that the estimated ones take up.

    While those stay at their estimates, its log-likelihood ratio falls short of a full fit's by about that share.
    """
    information = held @ solved.estimates.solution.final.information
    shared = information @ solved.estimates.bread() @ information
    return float(min(shared / max(information @ held, _NO_INFORMATION), 1))
