"""Simulation studies: many replicates of a scenario, each fitted by several analyses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from sccsjax.api.study import Study, StudySource
from sccsjax.engine.placement import resources
from sccsjax.engine.placement.checkpoints import Arrays, Identity
from sccsjax.engine.placement.runs import run_blocks
from sccsjax.engine.solvers.newton import solve_batch
from sccsjax.engine.solvers.refits import Batches, batch_size, inverse_information, refits
from sccsjax.engine.solvers.solution import Solution, Status
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import padded
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.replicates import compact, reweighted, separated
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.carriers import under_lasso
from sccsjax.inference.tuning import penalised
from sccsjax.io.writing import PathLike
from sccsjax.models.model import Model
from sccsjax.settings import whole_number
from sccsjax.simulate.identity import analyses_digest, scenario_digest
from sccsjax.simulate.merging import merged
from sccsjax.simulate.results import Simulation
from sccsjax.simulate.scenario import Draw, Scenario

_WEIGHTED_BLOCK = 1_024


def study(
    scenario: Scenario,
    analyses: Mapping[str, StudySource | Study],
    replicates: int,
    *,
    seed: int,
    likelihood_ratio: str | None = None,
    progress: bool = True,
    checkpoint: PathLike | None = None,
) -> Simulation:
    """Fits each analysis, a study file or dict, to each replicate of the scenario.

    `likelihood_ratio` names an effect that is also tested by likelihood ratio, in the analyses that have it.
    With a `checkpoint` folder, a run that was stopped goes on from its finished blocks.
    """
    replicates, seed = whole_number(replicates, 2, "replicates"), whole_number(seed, 0, "seed")
    if not isinstance(analyses, Mapping) or not analyses or "method" in analyses:
        raise InputError('analyses must map names to studies, such as {"standard": study}.')
    studies = {name: own if isinstance(own, Study) else Study.read(own) for name, own in analyses.items()}
    trial = scenario.draw(seed, range(1))
    if trial.weights is None:
        block, shared = min(max(resources.SIZES["cpu"].shard_cases // scenario.size, 1), 256, replicates), None
    else:
        block, shared = (
            _WEIGHTED_BLOCK,
            {name: _Kinds.of(_model(own, trial.frame)) for name, own in studies.items()},
        )

    def identity() -> Identity:
        truth = {effect: list(map(float, ratios)) for effect, ratios in scenario.truth.items()}
        common = {"seed": seed, "size": int(scenario.size), "truth": truth}
        digests = {
            "scenario or data": scenario_digest(scenario, seed, range(min(block, replicates))),
            "analyses": analyses_digest(studies),
        }
        format_1 = {"analyses": {name: repr((given.method, given.exposures)) for name, given in studies.items()}}
        return Identity(common | digests | {"likelihood_ratio": likelihood_ratio}, common | format_1)

    task = _Task(scenario, studies, shared, seed, block, likelihood_ratio)
    arrays = run_blocks(task, replicates, block, progress, checkpoint, identity)
    return Simulation.of(arrays, list(studies), scenario.truth, getattr(scenario, "terms", ()))


def _model(analysis: Study, frame: Any) -> Model:
    """A block of replicates is packed as one data set, so whatever it chose from the events would be pooled."""
    if analysis.method == "event_dependent_observation":
        raise NotApplicableError(f"{analysis.method} fits its weights to each data set, so it cannot run in a batch.")
    if any(getattr(setting, "quantiles", None) for setting in analysis.options.values()):
        raise InputError("a simulation study cannot place quantiles for each replicate. Give the groups as `cuts`.")
    model = analysis.call(frame).model()
    if any(penalty.strength is None for penalty in model.penalties):
        raise InputError("a simulation study cannot choose penalties for each replicate. Give each one a number.")
    return penalised(model)


@dataclass(frozen=True)
class _Kinds:
    """A model of all kinds of case, whose replicates differ in their weights."""

    model: Model
    by_case: CaseSum
    by_unit: CaseSum
    members: Any
    """Turns the weights of cases into those of distinct units."""

    @classmethod
    def of(cls, model: Model) -> "_Kinds":
        with jax.enable_x64():
            by_case = compact(model.objective.plain)
        return cls(model, by_case, *merged(by_case))

    def solver(self, draw: Draw) -> "_Solver":
        assert draw.weights is not None
        weights, objective = np.asarray(draw.weights.take(self.model.ids, 1), float), self.model.objective
        everyone, unit_weights = np.arange(len(weights)), weights @ self.members
        tolerances = replace(objective.plain, size=weights.sum(1).max(), scale=objective.scale)

        def batches(plain: CaseSum, weights: np.ndarray) -> Callable[[np.ndarray], Objective]:
            # Until some replicates converge, each step of Newton's method asks for the same batches.
            made = lru_cache(8)(lambda which: objective.over(reweighted(plain, weights[np.frombuffer(which, int)])))
            return lambda which: made(which.tobytes())

        # Few units make a replicate so cheap that only large batches repay a call.
        by_unit = Batches(batches(self.by_unit, unit_weights), 4 * batch_size(unit_weights.shape[1]))
        by_case = Batches(batches(self.by_case, weights), batch_size(weights.shape[1]))
        return _Solver(
            lambda start, held: by_unit.solve(everyone, tolerances, start, held),
            lambda theta: by_case.evaluate(lambda batch, theta: batch.plain.score_variance(theta), everyone, theta),
        )


class _Solver(NamedTuple):
    solve: Callable[[np.ndarray, np.ndarray], Solution]
    score_variance: Callable[[np.ndarray], np.ndarray]


def _separate_solver(model: Model, size: int, block: int, count: int) -> _Solver:
    """A last, short block has the shape of the others, with no cases in the replicates that it lacks."""
    objective = model.objective.over(separated(model.objective.plain, model.ids // size, block))
    latest = np.zeros((block, len(model.terms)))

    def evaluate(theta: np.ndarray, which: np.ndarray) -> Derivatives:
        latest[which] = theta
        return jax.tree.map(lambda part: part[which], objective.derivatives(latest.copy()))

    return _Solver(
        lambda start, held: solve_batch(evaluate, objective, np.tile(start, (count, 1)), held),
        lambda theta: objective.plain.score_variance(padded(theta, block))[:count],
    )


@dataclass(frozen=True)
class _Task:
    scenario: Scenario
    studies: Mapping[str, Study]
    kinds: Mapping[str, _Kinds] | None
    seed: int
    block: int
    tested: str | None

    def __call__(self, replicates: range) -> Arrays:
        draw = self.scenario.draw(self.seed, replicates)
        arrays: Arrays = {}
        for number, (name, own) in enumerate(self.studies.items()):
            if self.kinds is None:
                model = _model(own, draw.frame)
                solver = _separate_solver(model, self.scenario.size, self.block, len(replicates))
            else:
                model, solver = self.kinds[name].model, self.kinds[name].solver(draw)
            arrays |= {f"{field}{number}": array for field, array in _analyse(model, solver, self.tested).items()}
        return arrays


def _analyse(model: Model, solver: _Solver, tested: str | None) -> Arrays:
    scale, (start, held) = model.objective.scale, model.start()
    solution = solver.solve(start, held)
    estimates, failed = refits(solution, held, scale)
    covariance = inverse_information(solution, held, scale)
    if not model.objective.is_likelihood:
        covariance = covariance @ solver.score_variance(solution.theta) @ covariance.mT
    known = np.isfinite(estimates) & ~held & ~under_lasso(model)
    std_errors = np.where(known, np.sqrt(np.abs(np.einsum("bii->bi", covariance))), np.nan)
    terms = np.array([(term.effect, term.label) for term in model.terms])
    arrays = {"estimates": estimates, "std_errors": std_errors, "failed": failed, "terms": terms[None]}
    if (dropped := (terms[:, 0] == tested) & ~held).any():
        if not model.objective.is_likelihood:
            raise NotApplicableError(f"{model.method} has no likelihood to test. Use the power of the Wald tests.")
        from scipy.special import chdtrc

        smaller = solver.solve(start, held | dropped)
        statistic = np.maximum(2 * (solution.final.value - smaller.final.value), 0)
        df = dropped.sum() + smaller.aliased.sum(1) - solution.aliased.sum(1)
        p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), 1)
        arrays["p_values"] = np.where(failed | (smaller.status > Status.DIVERGED), np.nan, p_value)[:, None] * np.where(
            dropped, 1, np.nan
        )
    return arrays
