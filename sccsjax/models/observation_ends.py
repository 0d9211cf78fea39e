"""Stage 1 of the model for event-dependent observation: fitting the mixtures for the end of observation."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from sccsjax.arrays import PerReplicate, TermMask, Theta
from sccsjax.data.periods import take
from sccsjax.engine.placement.threads import side_by_side
from sccsjax.engine.solvers.newton import solve, solve_batch
from sccsjax.engine.solvers.refits import Batches
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import pack
from sccsjax.engine.sums.derivatives import Evaluation
from sccsjax.engine.sums.penalised import Penalised
from sccsjax.engine.sums.replicates import reweighted
from sccsjax.engine.sums.shards import Part, Shard, even_runs, make_shard
from sccsjax.likelihoods.mixtures import LARGEST_LOG_SHAPE, PARAMETERS, SLOPES
from sccsjax.models.mixture_forms import SLOTS, Form
from sccsjax.packing.ends import Histories

_RIDGE = 1e-5
"""A mixture's maximum often lies at infinity, as when one component is not needed. This stops just short of it."""
_SAMPLE = 500
"""How many censored cases, and how many others, the starts are tried on."""
_PROBLEMS_AT_ONCE = 8
"""Some starts take many more steps than others, and a larger batch would be mostly padding by then."""
_STEP = 1e-4

Weights = Float[np.ndarray, "replicates cases"]


class FittedMixture(NamedTuple):
    form: Form
    theta: Theta
    log_likelihood: float
    converged: bool
    n_parameters: int
    maxima: Float[np.ndarray, "maxima terms"]
    """The local ones that were found, from which it is fitted to a bootstrap sample."""

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood


class Refits(NamedTuple):
    theta: Float[np.ndarray, "replicates terms"]
    aic: Float[np.ndarray, " replicates"]
    """Infinite where no start converged."""


def fit_mixture(form: Form, cases: Histories) -> FittedMixture:
    """Mixtures have local maxima. Several starts are tried on a sample, and the best is refined on all cases."""
    sample, starts = _sample(cases), _starts(form, cases)
    unregressed = []
    if form.regression is not None:
        # From the maxima with no slopes, the fit cannot end below theirs.
        slopes = np.arange(len(starts[0])) >= len(PARAMETERS) * cases.covariates.shape[1]
        unregressed = _distinct(_maximised(form, sample, starts, held=slopes))
    solutions = _maximised(form, sample, starts + unregressed)
    if sample is not cases:
        solutions = _maximised(form, cases, _distinct(solutions))
    best = solutions[0]
    maxima = np.array(_distinct([best, *(found for found in solutions[1:] if not found.failed)], most=len(solutions)))
    return FittedMixture(
        form, best.theta, float(_log_likelihood(best)), not best.failed, form.n_parameters(cases), maxima
    )


def refit_mixture(fit: FittedMixture, cases: Histories, case_sum: CaseSum, weights: Weights) -> Refits:
    """To each bootstrap sample, from the fit's maxima. Where they lead to no fit, its first starts are tried too.

    `case_sum` is the `mixture_sum`.
    """
    best = _best_refits(fit.form, cases, case_sum, weights, fit.maxima)
    theta, value, failed = best.theta, _log_likelihood(best), best.failed
    if fit.converged and len(again := np.flatnonzero(failed | _is_spike(fit.form, cases, theta))):
        best = _best_refits(fit.form, cases, case_sum, weights[again], np.r_[fit.maxima, _starts(fit.form, cases)])
        theta[again], value[again], failed[again] = best.theta, _log_likelihood(best), best.failed
    return Refits(theta, np.where(failed, np.inf, 2 * fit.n_parameters - 2 * value))


def _best_refits(form: Form, cases: Histories, case_sum: CaseSum, weights: Weights, starts: Theta) -> Solution:
    """Each pair of a sample and a start is a problem."""
    replicates = len(weights)
    batches = Batches(lambda which: _ridged(reweighted(case_sum, weights[which // len(starts)])), _PROBLEMS_AT_ONCE)

    def derivatives(theta: Theta, active: np.ndarray) -> Evaluation:
        return batches.evaluate(lambda objective, theta: objective.derivatives(theta), active, theta)

    with np.errstate(all="ignore"):
        solved = solve_batch(derivatives, _ridged(case_sum), np.tile(starts, (replicates, 1)), is_refit=True)
    solved = jax.tree.map(lambda part: part.reshape(replicates, len(starts), *part.shape[1:]), solved)
    first = _best_first(form, cases, solved)[:, 0]
    return jax.tree.map(lambda part: part[np.arange(replicates), first], solved)


def age_score(fit: FittedMixture, cases: Histories) -> float:
    """The score statistic for giving a mixture its `SLOPES`, with a degree of freedom for each.

    The information is the scores' sum of squares. It has 1 added, so that a component of next to no cases is no proof.
    """
    form, everyone, columns = fit.form, np.arange(len(cases.wait)), cases.covariates.shape[1]

    def slope_along(step: Theta) -> np.ndarray:
        above, below = (form.log_weight(fit.theta + move, cases, everyone, cases.wait) for move in (step, -step))
        return (above - below) / (2 * _STEP)

    of_intercepts = list(map(slope_along, _STEP * np.eye(len(fit.theta))[::columns]))
    ages = form.regressed(cases).ends(cases).ages
    assert ages is not None
    of_slopes = [of_intercepts[parameter] * ages[:, age] for parameter, age in SLOPES]
    scores = np.column_stack([*(score[:, None] * cases.covariates for score in of_intercepts), *of_slopes])
    total, information = cases.weight @ scores, (scores.T * cases.weight) @ scores
    return float(total @ np.linalg.solve(information + np.eye(len(total)), total))


def mixture_sum(form: Form, cases: Histories) -> CaseSum:
    def shard(run: range) -> Shard:
        members = take(cases, slice(run.start, run.stop))
        ends = form.ends(members)
        blocks = pack(np.arange(len(run)), 1, lambda units, _: take(ends, units), lambda _: SLOTS)
        return make_shard(run, members.weight, [Part(form.likelihood, (), blocks)])

    parameters = (len(PARAMETERS) + len(SLOPES) * (form.regression is not None)) * cases.covariates.shape[1]
    return CaseSum(side_by_side(shard, even_runs(len(cases.wait))), np.ones(parameters), float(cases.weight.sum()))


def _ridged(case_sum: CaseSum) -> Penalised:
    return Penalised(case_sum, _RIDGE * np.eye(len(case_sum.scale)))


def _log_likelihood(solved: Solution) -> PerReplicate:
    return solved.final.value + _RIDGE * (solved.theta**2).sum(-1) / 2


def _maximised(form: Form, cases: Histories, starts: Sequence[Theta], held: TermMask | None = None) -> list[Solution]:
    """A solution from each start, the best first."""
    problem = _ridged(mixture_sum(form, cases))
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        solutions = [solve(problem, start, held, is_refit=True) for start in starts]
    together = jax.tree.map(lambda *parts: np.stack(parts), *solutions)
    return [solutions[k] for k in _best_first(form, cases, together)]


def _best_first(form: Form, cases: Histories, solved: Solution) -> Int[np.ndarray, "*replicates starts"]:
    return np.lexsort((-solved.final.value, _is_spike(form, cases, solved.theta), solved.failed))


def _is_spike(form: Form, cases: Histories, theta: Theta) -> np.ndarray:
    """Waits tie, being whole days. A spike on one of them has as high a density as the cap allows, but is no fit."""
    return (form.largest_log_shape(theta, cases) > LARGEST_LOG_SHAPE) & (not form.on_age)


def _distinct(solutions: list[Solution], most: int = 2) -> list[Theta]:
    """The highest maxima. A sample can rank two the wrong way round."""
    kept = solutions[:1]
    for found in solutions[1:]:
        if found.final.value < kept[-1].final.value - 0.01:
            kept.append(found)
    return [found.theta for found in kept[:most]]


def _sample(cases: Histories) -> Histories:
    """Cases spread evenly over the waits, censored or not, and weighted to stand for them all."""
    if len(cases.wait) <= 2 * _SAMPLE:
        return cases
    rows, weights = [], []
    for members in filter(len, (np.flatnonzero(cases.censored), np.flatnonzero(~cases.censored))):
        ordered = members[np.argsort(cases.wait[members], kind="stable")]
        reached = np.cumsum(cases.weight[ordered])
        rows.append(ordered[np.searchsorted(reached, (np.arange(_SAMPLE) + 0.5) * reached[-1] / _SAMPLE)])
        weights.append(np.full(_SAMPLE, reached[-1] / _SAMPLE))
    return take(cases, np.concatenate(rows))._replace(weight=np.concatenate(weights))


def _starts(form: Form, cases: Histories) -> list[np.ndarray]:
    """The exponential takes the earliest ends, half of them or the late ones. The other hazard is flat or rises."""
    ends, weight = form.ends(cases), cases.weight
    censored = np.average(ends.censored, weights=weight)
    waits = ends.wait[ends.censored], [0.1, 0.5]
    soon, middle = np.log(np.quantile(*waits, weights=weight[ends.censored], method="inverted_cdf"))
    late = np.log(np.average(ends.wait, weights=weight) / censored)
    oldest = np.log(np.max(ends.entry + ends.wait))
    few, half = (np.log(share / (1 - share)) for share in (censored / 5, censored / 2))
    intercepts = [
        (few, soon, late, 0),
        (half, middle, late + 1, 0),
        (few, soon, oldest, 1.5),
        (half, middle, oldest, 1.5),
        (-half, late + 1, middle, 0),
        (-few, late, soon, 0),
    ]
    slopes = [0] * len(SLOPES) * (form.regression is not None)
    return [np.outer([*start, *slopes], np.eye(ends.covariates.shape[1])[0]).ravel() for start in intercepts]
