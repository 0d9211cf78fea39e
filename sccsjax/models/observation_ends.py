"""Stage 1 of the model for event-dependent observation: fitting the mixtures for the end of observation."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal, NamedTuple

import jax
import numpy as np

from sccsjax.data.periods import take
from sccsjax.engine.placement.threads import side_by_side
from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import pack
from sccsjax.engine.sums.effort import Effort
from sccsjax.engine.sums.penalised import Penalised
from sccsjax.engine.sums.shards import Part, Shard, even_runs, make_shard
from sccsjax.likelihoods.mixtures import LARGEST_LOG_SHAPE, PARAMETERS, Mixture, gamma, weibull
from sccsjax.packing.ends import Ends, Histories

MixtureName = Literal["weibull_age", "weibull_wait", "gamma_age", "gamma_wait"]

_RIDGE = 1e-5
"""A mixture's maximum often lies at infinity, as when one component is not needed. This stops just short of it."""
_SAMPLE = 500
"""How many censored cases, and how many others, the starts are tried on."""
_SLOTS = 64
_WEIGHTS_AT_ONCE = 4_096


class Form(NamedTuple):
    name: str
    unit: float
    """Ticks in the mixture's unit of time."""

    @property
    def on_age(self) -> bool:
        return self.name.endswith("age")

    @property
    def likelihood(self) -> Mixture:
        return Mixture(weibull if self.name.startswith("weibull") else gamma)

    def ends(self, cases: Histories) -> Ends[np.ndarray]:
        """An end on the event day counts as one day later, since a density at 0 may be 0 or infinite."""
        entry = cases.last_age - cases.wait if self.on_age and cases.last_age is not None else 0 * cases.wait
        return Ends(entry / self.unit, np.maximum(cases.wait, 1) / self.unit, cases.censored, cases.covariates)


class FittedMixture(NamedTuple):
    form: Form
    theta: np.ndarray
    log_likelihood: float
    converged: bool

    @property
    def aic(self) -> float:
        return 2 * len(self.theta) - 2 * self.log_likelihood

    @property
    def coefficients(self) -> np.ndarray:
        return self.theta.reshape(len(PARAMETERS), -1)

    def growth(self, cases: Histories) -> float:
        """The share by which a wait can grow while the weight stays near a polynomial. A large shape makes a peak."""
        shape = np.exp(min(_largest_log_shape(self.theta, cases), LARGEST_LOG_SHAPE))
        return 0.25 if self.form.on_age else min(0.25, 0.5 / shape)

    def log_weight(self, cases: Histories, case: np.ndarray, wait: np.ndarray) -> np.ndarray:
        """The likelihood of each case's own end, had its event come `wait` ticks before it."""
        effort = Effort.for_work(self.form.likelihood, max(len(case), _WEIGHTS_AT_ONCE), cost=_SLOTS)
        kernel, found = _kernel(self.form.likelihood, effort), []
        for first in range(0, len(case), _WEIGHTS_AT_ONCE):
            rows = np.minimum(np.arange(first, first + _WEIGHTS_AT_ONCE), len(case) - 1)
            found.append(kernel(self.theta, (), self.form.ends(take(cases, case[rows])._replace(wait=wait[rows]))))
        return np.concatenate(found)[: len(case)]


@cache
def _kernel(likelihood: Mixture, effort: Effort) -> Callable[..., jax.Array]:
    return jax.jit(likelihood.at, compiler_options=effort.compiler_options)


def fit_mixture(form: Form, cases: Histories) -> FittedMixture:
    """Mixtures have local maxima. Several starts are tried on a sample, and the best is refined on all cases."""
    sample = _sample(cases)
    solutions = _maximised(form, sample, _starts(form, cases))
    if sample is not cases:
        solutions = _maximised(form, cases, _distinct(solutions))
    best = solutions[0]
    value = float(best.final.value + _RIDGE * best.theta @ best.theta / 2)
    return FittedMixture(form, best.theta, value, not best.failed)


def _maximised(form: Form, cases: Histories, starts: Sequence[np.ndarray]) -> list[Solution]:
    """A solution from each start, the best first."""

    def shard(run: range) -> Shard:
        members = take(cases, slice(run.start, run.stop))
        ends = form.ends(members)
        blocks = pack(np.arange(len(run)), 1, lambda units, _: take(ends, units), lambda _: _SLOTS)
        return make_shard(run, members.weight, [Part(form.likelihood, (), blocks)])

    parameters, shards = len(starts[0]), side_by_side(shard, even_runs(len(cases.wait)))
    problem = Penalised(CaseSum(shards, np.ones(parameters), float(cases.weight.sum())), _RIDGE * np.eye(parameters))
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        solutions = [solve(problem, start, is_refit=True) for start in starts]

    def rank(found: Solution) -> tuple[bool, bool, float]:
        # Waits tie, being whole days. A spike on one of them has as high a density as the cap allows, but is no fit.
        spike = not form.on_age and _largest_log_shape(found.theta, cases) > LARGEST_LOG_SHAPE
        return bool(found.failed), spike, -float(found.final.value)

    return sorted(solutions, key=rank)


def _largest_log_shape(theta: np.ndarray, cases: Histories) -> float:
    return float((cases.covariates @ theta.reshape(len(PARAMETERS), -1)[-1]).max())


def _distinct(solutions: list[Solution]) -> list[np.ndarray]:
    """The two highest maxima. A sample can rank them the wrong way round."""
    best, *others = solutions
    return [best.theta, *[found.theta for found in others if found.final.value < best.final.value - 0.01][:1]]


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
    return [np.outer(start, np.eye(ends.covariates.shape[1])[0]).ravel() for start in intercepts]
