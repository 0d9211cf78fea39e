"""Simulation studies: many replicates of a scenario, each fitted by several analyses."""

from collections.abc import Mapping
from dataclasses import dataclass

from sccsjax.api.study import Study, StudySource
from sccsjax.engine.placement.checkpoints import Arrays, Identity
from sccsjax.engine.placement.runs import run_blocks
from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike
from sccsjax.settings import whole_number
from sccsjax.simulate.fitting import block_model, fit_block
from sccsjax.simulate.identity import analyses_digest, scenario_digest
from sccsjax.simulate.results import Simulation
from sccsjax.simulate.sampling import FIRST_REPLICATE
from sccsjax.simulate.scenario import Scenario
from sccsjax.simulate.solvers import ModelOfKinds, separate_solver

_WEIGHTED_BLOCK = 1_024
"""The replicates in a block, where each is only weights."""
_LARGEST_SEPARATE_BLOCK = 256
"""The same, where each has cases of its own."""
_CASES_IN_BLOCK = 65_535
"""They fit one shard. Checkpoints are stored by block, so this cannot change."""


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
    """Fits each analysis to each replicate of a scenario.

    Replicates are packed together, so an analysis cannot choose anything from one replicate's events, and a spline's
    knots are shared by a block of replicates.

    Args:
        scenario: What draws the data: `Cases`, another generator of this package, or any object with their `size`,
            `truth` and `draw`.
        analyses: For each name, a study file or a dict with its keys. It needs no `file`.
        replicates: How many data sets to draw, at least 2.
        seed: A whole number from 0. Replicate k depends only on it and k.
        likelihood_ratio: An effect that is also tested by likelihood ratio, in the analyses that have it.
        progress: Whether to show a progress bar.
        checkpoint: A folder from which a run that was stopped goes on, with its finished blocks.

    Returns:
        Every replicate's estimates. Its `table` has their bias, standard errors, coverage and power.

    Raises:
        InputError: A setting or an analysis is wrong; an analysis has `quantiles`, or a penalty to be chosen from the
            data; or the checkpoint is that of another run.
        NotApplicableError: An analysis is `event_dependent_observation`, or has no likelihood for `likelihood_ratio`.
    """
    replicates = whole_number(replicates, 2, "replicates")
    seed = whole_number(seed, 0, "seed")
    if not isinstance(analyses, Mapping) or not analyses or "method" in analyses:
        raise InputError('analyses must map names to studies, such as {"standard": study}.')
    studies = {name: given if isinstance(given, Study) else Study.read(given) for name, given in analyses.items()}

    trial = scenario.draw(seed, FIRST_REPLICATE)
    if trial.weights is None:
        block_size = min(max(_CASES_IN_BLOCK // scenario.size, 1), _LARGEST_SEPARATE_BLOCK, replicates)
        models = None
    else:
        block_size = _WEIGHTED_BLOCK
        models = {name: ModelOfKinds.of(block_model(analysis, trial.frame)) for name, analysis in studies.items()}

    task = _BlockTask(scenario, studies, models, seed, block_size, likelihood_ratio)
    arrays = run_blocks(task, replicates, block_size, progress, checkpoint, lambda: task.identity(replicates))
    return Simulation.of(arrays, list(studies), scenario.truth, getattr(scenario, "terms", ()))


@dataclass(frozen=True)
class _BlockTask:
    """Draws a block of replicates, and fits every analysis to it."""

    scenario: Scenario
    studies: Mapping[str, Study]
    models_of_kinds: Mapping[str, ModelOfKinds] | None
    """None if each replicate has cases of its own."""
    seed: int
    block_size: int
    tested_effect: str | None

    def __call__(self, replicates: range) -> Arrays:
        frame, weights = self.scenario.draw(self.seed, replicates)
        arrays: Arrays = {}
        for number, (name, analysis) in enumerate(self.studies.items()):
            if self.models_of_kinds is None:
                model = block_model(analysis, frame)
                solver = separate_solver(model, self.scenario.size, self.block_size, len(replicates))
            else:
                assert weights is not None
                model = self.models_of_kinds[name].model
                solver = self.models_of_kinds[name].solver(weights)
            results = fit_block(model, solver, self.tested_effect)
            arrays |= {f"{field}{number}": array for field, array in results.items()}
        return arrays

    def identity(self, replicates: int) -> Identity:
        """What a checkpoint has to agree with, in the present format and in format 1."""
        truth = {effect: list(map(float, ratios)) for effect, ratios in self.scenario.truth.items()}
        common = {"seed": self.seed, "size": int(self.scenario.size), "truth": truth}
        first_block = range(min(self.block_size, replicates))
        present = {
            "scenario or data": scenario_digest(self.scenario, self.seed, first_block),
            "analyses": analyses_digest(self.studies),
            "likelihood_ratio": self.tested_effect,
        }
        analyses = {name: repr((analysis.method, analysis.exposures)) for name, analysis in self.studies.items()}
        return Identity(common | present, common | {"analyses": analyses})
