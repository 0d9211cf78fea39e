"""Solving a model, and finding out which of its terms have a finite estimate and why the others do not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import DRIFTING, Solution, Status, longest_move, require_convergence
from sccsjax.engine.solvers.starts import near_maximum
from sccsjax.engine.sums.aliases import rounding_floor
from sccsjax.errors import ConvergenceError, InputError, warn
from sccsjax.inference.confusion import confused_effects
from sccsjax.inference.empty_groups import drifts_only_along, emptying_directions, without_emptying
from sccsjax.inference.tuning import penalised
from sccsjax.models.model import Model
from sccsjax.models.semiparametric import LARGEST_BESIDE_STEPS

_NO_INFORMATION = 1e-5
_INVOLVED = 1e-3
_MOST_PROBED = 12
"""Drifting terms. Each costs a refit, and when more groups drift together it is their reference that is empty."""
_WIDEST_ERROR = 10
"""On the log scale, over a term's typical range. Its interval then spans 17 powers of ten."""
_OVERFLOWING = 350
"""A log ratio whose rate cannot be squared in double precision."""


@dataclass(frozen=True)
class Estimates:
    solution: Solution
    """Always finite: an infinite term is far enough out to make no difference, and an aliased one is 0."""
    held: np.ndarray
    reported: np.ndarray
    """Infinite or NaN where the term has no finite estimate."""
    status: tuple[str, ...]
    flat: np.ndarray
    """Rows that span the directions along which the likelihood does not change."""
    regular: np.ndarray
    """A largest set of parameters whose information can be inverted."""

    @property
    def free(self) -> np.ndarray:
        return ~(self.held | self.solution.aliased)

    def bread(self) -> np.ndarray:
        """A generalised inverse of the information. It is the covariance of whatever is estimable."""
        information, block = self.solution.final.information, np.ix_(self.regular, self.regular)
        inverse = np.zeros_like(information)
        inverse[block] = np.linalg.inv(information[block])
        return inverse


def estimate(model: Model, hold: Mapping[int, float] | None = None) -> tuple[Model, Estimates]:
    """The estimates, and the model in the packing that gave them."""
    if not model.terms:
        raise InputError("there is nothing to estimate. Add an exposure or a covariate.")
    model = penalised(model)
    theta, held = model.start(hold)
    theta = near_maximum(model.objective, theta, held) if model.near is None else np.where(held, theta, model.near)
    emptying = emptying_directions(model, held)
    solution = model.solver(model.objective, theta, held, rising=emptying)
    if len(emptying) and not drifts_only_along(emptying, model, solution):
        # Other terms are infinite too. Only a walk from the start shows which way each of them goes.
        emptying = emptying[:0]
        solution = model.solver(model.objective, theta, held, rising=emptying)
    # No case has its events in an empty group, so no denominator is lost beside the others however low its rate.
    judged = solution._replace(theta=without_emptying(solution.theta, emptying))
    if model.fallback and model.fallback.is_needed(judged):
        return estimate(model.fallback.model(), hold)
    _refuse_overflow(model, solution)
    confused = confused_effects(model, solution, held)
    estimates = interpret(model, require_convergence(solution), held)
    if not _is_believable(model, estimates):
        require_convergence(solution._replace(status=np.array(Status.STALLED)))
    return model, _qualified(model, estimates, confused)


def _refuse_overflow(model: Model, solution: Solution) -> None:
    """Events that are separated by a very narrow margin leave the range of numbers before the likelihood levels off."""
    scale = model.objective.scale
    if solution.failed and longest_move(solution.theta, scale) > _OVERFLOWING:
        furthest = model.terms[int(np.argmax(np.abs(solution.theta * scale)))]
        raise ConvergenceError(
            f"the fit did not converge: the rates of '{furthest.effect}' overflowed while the likelihood still rose. "
            "A spline or a quantity can single out the days of a few cases' events. Use windows or groups instead."
        )


def _qualified(model: Model, estimates: Estimates, confused: Mapping[str, str]) -> Estimates:
    """With a status on the finite estimates that say next to nothing."""
    variance = np.abs(np.diag(estimates.bread())) * model.objective.scale**2
    status = list(estimates.status)
    for j, term in enumerate(model.terms):
        if status[j] == "ok" and term.effect in confused:
            status[j] = f"poorly told apart from {confused[term.effect]}"
        elif status[j] == "ok" and variance[j] > _WIDEST_ERROR**2:
            status[j] = "hardly estimable: the data say next to nothing about it"
    return replace(estimates, status=tuple(status))


def _is_believable(model: Model, estimates: Estimates) -> bool:
    """Rounding error can pass for a maximum, above all when profiled steps follow a term towards infinity."""
    finite, scale = estimates.regular & np.isfinite(estimates.reported), model.objective.scale
    variance = np.diag(estimates.bread()) * scale**2
    far_and_flat = (np.abs(estimates.reported * scale) > LARGEST_BESIDE_STEPS) & (variance > 1 / _NO_INFORMATION)
    if model.steps and far_and_flat[finite].any():
        return False
    return not model.objective.is_likelihood or bool((variance[finite] > 0).all())


def interpret(model: Model, solution: Solution, held: np.ndarray) -> Estimates:
    reported, status = solution.theta.copy(), ["held fixed" if fixed else "ok" for fixed in held]
    regular = ~(held | solution.aliased)
    flat = []
    mark_shrunk(model, held, reported, status, regular)
    if solution.status == Status.DIVERGED:
        # However little information a term has under a ridge, the ridge keeps it finite.
        ridged = regular & under_penalty(model, "ridge")
        unridged = regular & ~ridged
        directions, regular = _directions_to_infinity(model, solution, unridged if unridged.any() else regular)
        regular |= ridged
        drift = solution.step * model.objective.scale
        for j in np.flatnonzero((np.abs(directions) > _INVOLVED).any(0) | (np.abs(drift) > DRIFTING)).tolist():
            reported[j] = np.sign(drift[j]) * np.inf if abs(drift[j]) > DRIFTING else np.nan
            if len(directions) > 1 and np.isinf(reported[j]) and _may_stay_finite(model, solution, held, j):
                reported[j] = np.nan
            status[j] = _why_infinite(model, j, reported[j])
        flat += list(directions / model.objective.scale)
        if not model.objective.is_likelihood:
            flat.append(np.where(np.abs(drift) > DRIFTING, solution.step, 0))
    for j in np.flatnonzero(solution.aliased).tolist():
        direction, reasons = _explain_alias(model, solution, j, ~(held | solution.aliased))
        flat.append(direction)
        for k, reason in reasons.items():
            if reason.startswith("not estimable"):
                status[k], reported[k] = reason, np.nan
            else:
                status[k] = reason if np.isfinite(reported[k]) else f"{status[k]}; {reason}"
    flat = [direction / np.abs(direction).max() for direction in flat]
    return Estimates(solution, held, reported, tuple(status), np.reshape(flat, (-1, len(held))), regular)


def mark_shrunk(model: Model, held: np.ndarray, reported: np.ndarray, status: list[str], regular: np.ndarray) -> None:
    """Writes into the last three what a lasso or a ridge did to each of its terms."""
    for penalty in model.penalties:
        for j in penalty.terms[~held[penalty.terms]].tolist() if penalty.kind != "roughness" else []:
            dropped = penalty.kind == "lasso" and abs(reported[j]) < 1e-9
            status[j] = "set to 0 by the lasso" if dropped else f"shrunk by the {penalty.kind}"
            reported[j], regular[j] = 0 if dropped else reported[j], regular[j] and not dropped


def under_penalty(model: Model, kind: str) -> np.ndarray:
    """Which terms have a penalty of this kind."""
    penalised_terms = [j for penalty in model.penalties if penalty.kind == kind for j in penalty.terms.tolist()]
    return np.isin(np.arange(len(model.terms)), penalised_terms)


def _directions_to_infinity(model: Model, solution: Solution, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions in which no information is left, and the parameters that remain with one dropped for each."""
    scale = model.objective.scale
    _, sizes, vectors = np.linalg.svd((solution.final.information / np.outer(scale, scale))[np.ix_(free, free)])
    directions = np.zeros((max((sizes < _NO_INFORMATION).sum(), 1), len(free)))
    directions[:, free] = vectors[-len(directions) :]
    regular, rest = free.copy(), directions.copy()
    for _ in directions:
        j = np.argmax((rest**2).sum(0))
        regular[j] = False
        rest -= np.outer(rest[:, j], rest[:, j] @ rest) / (rest[:, j] @ rest[:, j])
    return directions, regular


def _may_stay_finite(model: Model, solution: Solution, held: np.ndarray, j: int) -> bool:
    """A term can drift along with others that have already made all of its days impossible, and so be undetermined."""
    drift, is_empty = solution.step * model.objective.scale, model.events[j] == 0
    if is_empty and (drift[j] > 0 or (drift < DRIFTING).all()):
        return bool(drift[j] > 0)
    drifting = np.count_nonzero(np.abs(drift) > DRIFTING)
    is_one_of_many_groups = model.terms[j].kind == "group" and drifting > _MOST_PROBED
    if is_one_of_many_groups or model.terms[j].kind == "basis" or not model.objective.is_likelihood:
        return False
    at_zero = solve(model.objective, solution.theta * held, held | (np.arange(len(held)) == j))
    return not is_empty if at_zero.failed else bool(at_zero.final.value > solution.final.value - 1e-5)


def _why_infinite(model: Model, j: int, limit: float) -> str:
    term = model.terms[j]
    if np.isnan(limit) and not model.objective.is_likelihood:
        return "not estimable: it depends on terms that are infinite"
    if np.isnan(limit):
        return "not estimable: beside the terms that are infinite, the data say nothing about it"
    if term.is_indicator and model.events[j] == 0 and limit < 0:
        return f"infinite: no events in this {term.kind}"
    siblings = [other.effect == term.effect for other in model.terms]
    if term.kind == "group" and model.events[siblings].sum() == model.attrition.events:
        return "infinite: no events in the reference group"
    if term.is_indicator and limit > 0:
        return f"infinite: the cases with time in this {term.kind} have no events in the time it is compared with"
    if not model.objective.is_likelihood:
        return "infinite: its equation has no finite root"
    return "infinite: the likelihood rises without limit, as it separates events from other times"


def _explain_alias(model: Model, solution: Solution, j: int, free: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """The direction that aliasing of term j leaves flat, and the status of each term involved."""
    information, terms, scale = solution.first_information, model.terms, model.objective.scale
    direction = np.zeros(len(terms))
    direction[j] = 1
    if abs(information[j, j]) <= rounding_floor(model.objective)[j]:
        unit = "stratum" if model.attrition.unit == "strata" else "case"
        where = " at the ages of events" if model.steps else ""
        reason = "no time at risk" if model.time_at_risk[j] == 0 else f"constant within every {unit}{where}"
        return direction, {j: f"not estimable: {reason}"}
    direction[free] = -np.linalg.solve(information[np.ix_(free, free)], information[free, j])
    involved = np.flatnonzero(np.abs(direction * scale) > 1e-6 * scale[j]).tolist()
    if all(terms[k].effect == terms[j].effect and terms[k].kind == "group" for k in involved):
        return direction, dict.fromkeys(involved, "not estimable: no case links it to the reference group")

    def names(k: int) -> str:
        others = [terms[other].name for other in involved if other != k]
        return "; ".join(others[:3]) + ("; ..." if len(others) > 3 else "")

    reasons = {k: f"not estimable: collinear with {names(k)}" for k in involved}
    if terms[j].kind == "covariate":
        # As in any regression, the later term of a formula gives way, and the earlier ones carry its effect.
        warn(f"{terms[j].name} is collinear with {names(j)}, whose estimates therefore include its effect.")
        reasons |= {k: f"includes the effect of {terms[j].name}" for k in involved if k != j}
    return direction, reasons
