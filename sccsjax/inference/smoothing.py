"""The strength of a roughness penalty, by marginal likelihood (Wood and Fasiolo 2017).

With S the roughness, beta the spline's coefficients and V their covariance, the update is

    strength = (rank(S) - strength * trace(V S)) / beta' S beta:

the degrees of freedom that the penalty has left, over the roughness that they were spent on.
"""

import numpy as np

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.design.penalties import Shrinkage
from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Solution, require_convergence
from sccsjax.engine.sums.objective import Objective
from sccsjax.inference.shrinking import with_penalties

_SMOOTHEST = 1e6
"""Relative to the information. By then a spline is a straight line."""
_FEWEST_DF = 2
_REFITS = 20
_UPDATES = 200


def with_chosen_roughness(
    objective: Objective, penalties: list[Shrinkage], theta: Theta, held: TermMask
) -> tuple[list[Shrinkage], Solution]:
    """The penalties with a strength for each spline that had none, and the last solution on the way."""
    chosen = [k for k, penalty in enumerate(penalties) if penalty.strength is None and penalty.roughness is not None]
    penalties = [penalty._replace(strength=1.0) if k in chosen else penalty for k, penalty in enumerate(penalties)]
    for _ in range(_REFITS):
        solution = require_convergence(solve(with_penalties(objective, penalties), theta, held))
        if not chosen:
            break
        theta = np.where(solution.drifting(objective.scale), theta, solution.theta)
        previous, penalties = penalties, _settled(objective, penalties, chosen, solution, ~(held | solution.aliased))
        if _largest_change(previous, penalties) <= 0.02:
            break
    return penalties, solution


def _settled(
    objective: Objective, penalties: list[Shrinkage], chosen: list[int], solution: Solution, free: TermMask
) -> list[Shrinkage]:
    """The update is iterated on the quadratic approximation at `solution`, which costs no pass over the data."""
    quadratic = with_penalties(objective, penalties).quadratic
    information = solution.final.information - quadratic
    information = (information + information.T) / 2
    target = information @ solution.theta + solution.theta @ quadratic
    block, covariance = np.ix_(free, free), np.zeros_like(information)
    for _ in range(_UPDATES):
        covariance[block] = np.linalg.inv((information + with_penalties(objective, penalties).quadratic)[block])
        theta, previous = covariance @ target, penalties
        penalties = [
            _updated(penalty, information, covariance, theta) if k in chosen else penalty
            for k, penalty in enumerate(previous)
        ]
        if _largest_change(previous, penalties) < 1e-4:
            break
    return penalties


def _updated(penalty: Shrinkage, information: TermMatrix, covariance: TermMatrix, theta: Theta) -> Shrinkage:
    assert penalty.roughness is not None and penalty.strength is not None
    block, beta, roughness = np.ix_(penalty.terms, penalty.terms), theta[penalty.terms], penalty.roughness
    rank = np.linalg.matrix_rank(roughness)
    df_left = rank - penalty.strength * (covariance[block] * roughness).sum()
    strongest = _SMOOTHEST * max(np.diag(information[block]).mean(), 1)
    strength = df_left / max(beta @ roughness @ beta, 1e-300) if df_left > 1e-3 else strongest
    if rank == len(penalty.terms):
        # No shape is free of this penalty, so it could flatten the curve to 1, and its band to nothing.
        strength = min(strength, penalty.strength * df_left / min(_FEWEST_DF, rank / 2))
    return penalty._replace(strength=float(np.clip(strength, 1e-4, strongest)))


def _largest_change(previous: list[Shrinkage], updated: list[Shrinkage]) -> float:
    """In a log strength."""
    old, new = ([penalty.strength or 1 for penalty in penalties] for penalties in (previous, updated))
    return float(np.abs(np.log(np.divide(new, old))).max())
