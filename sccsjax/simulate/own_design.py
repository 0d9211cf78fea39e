"""The power of a user's own study, by simulation."""

from dataclasses import dataclass, field, replace

from sccsjax.api.study import Study, StudySource
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.errors import InputError
from sccsjax.io.sources import Source
from sccsjax.io.writing import PathLike
from sccsjax.simulate.cases import Cases, Ratios
from sccsjax.simulate.results import Simulation
from sccsjax.simulate.study import study as run_study

_METHODS = ("standard", "scri", "event_dependent_exposure", "diagonal_dependence", "conditional_dependence")


@dataclass(frozen=True)
class _Fixed:
    """The groups or knots of the real data, which quantiles of simulated events would move."""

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

    Each case keeps its observation, its exposures and its number of events. With `cases`, that many are drawn from
    the study's people, with one event each. For event-dependent exposure they are always drawn, and later doses stop.
    """
    own = Study.read(study)
    if own.method not in _METHODS:
        raise InputError(f"power by simulation is for the methods {', '.join(_METHODS)}; not for {own.method}.")
    stops_doses = own.method == "event_dependent_exposure"
    scales = {name: own.options[name] for name in ("age", "season", "calendar") if name in own.options}
    scenario = Cases(
        own.call(data).args[0],
        own.exposures,
        ratios=ratios,
        events="observed" if cases is None and not stops_doses else "one",
        cases=cases,
        stops_doses=stops_doses,
        handover=own.options.get("handover", "dose") if stops_doses else "window",
        **scales,
    )
    effects = {effect.scale.name: effect for effect in scenario._plan.design.effects}
    analysis = replace(
        own,
        data={
            name: "birth" if name == "birth" else own.data[name] for name in own.data.keys() & {"birth", "fractional"}
        },
        exposures=scenario._people.exposures,
        options=own.options | {name: _Fixed(effects[name]) for name in scales},
    )
    return run_study(scenario, {own.method: analysis}, replicates, seed=seed, progress=progress, checkpoint=checkpoint)
