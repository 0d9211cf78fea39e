"""The power of a user's own study, by simulation."""

from dataclasses import dataclass, field, replace

from sccsjax.api.study import Study, StudySource
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.errors import InputError
from sccsjax.io.sources import Source
from sccsjax.io.writing import PathLike
from sccsjax.simulate.cases import Cases
from sccsjax.simulate.plan import Ratios
from sccsjax.simulate.results import Simulation
from sccsjax.simulate.runner import study as run_study

_METHODS = ("standard", "scri", "event_dependent_exposure", "diagonal_dependence", "conditional_dependence")


@dataclass(frozen=True)
class _Fixed:
    """The real data's groups or knots, which quantiles of simulated events would move. Checkpoints digest the name."""

    effect: TimeEffect = field(compare=False)  # it follows from the scenario, which a checkpoint identifies

    def resolve(self, scale: Scale, cohort: AnyCohort, main: bool) -> TimeEffect:
        return self.effect


def power(
    study: StudySource,
    ratios: Ratios,
    replicates: int,
    *,
    seed: int,
    data: Source | None = None,
    cases: int | None = None,
    progress: bool = True,
    checkpoint: PathLike | None = None,
) -> Simulation:
    """Redraws the events of a study's cases at the true `ratios`, and fits the study to each replicate.

    Each case keeps its observation, its exposures and its number of events. Groups and knots stay where the real data
    put them. For event-dependent exposure the cases are always drawn, as with `cases`, and later doses stop.

    Args:
        study: A study file, or a dict with its keys. Its method is `standard`, `scri`, `event_dependent_exposure`,
            `diagonal_dependence` or `conditional_dependence`.
        ratios: For each effect, the true ratios of its terms in the table's order, or one for all, such as
            `{"vaccine": [3, 1.5], "age": 0.8}`. An effect that is not named has ratios of 1.
        replicates: How many data sets to draw, at least 2.
        seed: A whole number from 0. Replicate k depends only on it and k.
        data: A frame or a path, in place of the study's own file.
        cases: Draws this many cases from the study's people, with one event each. The event column may then be blank.
        progress: Whether to show a progress bar.
        checkpoint: A folder from which a run that was stopped goes on, with its finished blocks.

    Returns:
        Every replicate's estimates. Its `table` has each term's power, bias and coverage.

    Raises:
        InputError: The study, its data or a setting is wrong; the method is another; a penalty is to be chosen from
            the data; or the checkpoint is that of another run.
    """
    planned = Study.read(study)
    if planned.method not in _METHODS:
        raise InputError(f"power by simulation is for the methods {', '.join(_METHODS)}; not for {planned.method}.")
    stops_doses = planned.method == "event_dependent_exposure"
    scales = {name: planned.options[name] for name in ("age", "season", "calendar") if name in planned.options}
    scenario = Cases(
        planned.call(data).args[0],
        planned.exposures,
        ratios=ratios,
        events="observed" if cases is None and not stops_doses else "one",
        cases=cases,
        stops_doses=stops_doses,
        handover=planned.options.get("handover", "dose") if stops_doses else "window",
        **scales,
    )
    effects = {effect.scale.name: effect for effect in scenario.plan.design.effects}
    # The simulated frame has its own names for columns, so only these two settings of [data] carry over.
    data_settings = {"fractional": planned.data["fractional"]} if "fractional" in planned.data else {}
    if "birth" in planned.data:
        data_settings["birth"] = "birth"
    analysis = replace(
        planned,
        data=data_settings,
        exposures=scenario.frame_exposures,
        options=planned.options | {name: _Fixed(effects[name]) for name in scales},
    )
    return run_study(
        scenario, {planned.method: analysis}, replicates, seed=seed, progress=progress, checkpoint=checkpoint
    )
