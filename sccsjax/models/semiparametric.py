"""The semiparametric case series (Farrington and Whitaker 2006)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries
from sccsjax.data.stored import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.scales import Scale, TimeEffect, TimeSetting
from sccsjax.design.steps import StepGrid, step_grid
from sccsjax.design.timeline import Cut, Tally
from sccsjax.design.trends import is_smooth, time_effects, without_shared_trend
from sccsjax.engine.chunks import power_of_two
from sccsjax.engine.newton import solve
from sccsjax.engine.profiled import DenselyProfiled, Profiled
from sccsjax.engine.shards import Part
from sccsjax.engine.sums import Likelihood
from sccsjax.errors import warn
from sccsjax.inference.model import Model, Source
from sccsjax.likelihoods.timeline import Denominator, Numerator, SummedDenominator
from sccsjax.models.case_series import build, read_in_parts
from sccsjax.models.method import method

_FEW_STEPS = 256
"""With fewer, infinite terms can take the steps along, and there is a slower form that stays exact when they do."""
_VERY_FEW_STEPS = 32
"""With fewer, that form is no slower."""


@method
def semiparametric(
    series: CaseSeries,
    *exposures: Exposure,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
) -> Model:
    """The case series with an unrestricted age effect: a step at each distinct age at which an event occurs.

    Standard errors allow for the steps having been estimated. `fit.curve("age")` gives the cumulative age effect.
    With dates and no birth, the steps are in calendar time.
    """
    cohort, layers = read_in_parts(series, exposures)
    scale = Scale.observed("calendar" if cohort.clock.dates and not cohort.clock.birth_dates else "age", cohort)
    grid, shift = step_grid(scale, cohort)
    others = time_effects(cohort, on_grid=False, season=season, calendar=calendar)
    if calendar is not None and is_smooth(others[-1]) and others[-1].reduction is None:
        others[-1] = without_shared_trend(others[-1], None, cohort)
    design = Design(layers, replace(TimeEffect.constant(scale), shift=shift), others, grid)
    return _model(cohort, grid, design)


def _model(cohort: AnyCohort, grid: StepGrid, design: Design) -> Model:
    short = replace(grid, rows=int(power_of_two(len(grid.age) + 1, _VERY_FEW_STEPS)))
    exact = partial(_profiled, design, cohort, short, SummedDenominator(), DenselyProfiled)
    if len(grid.age) < _VERY_FEW_STEPS:
        return exact()
    model = _profiled(design, cohort, grid, Denominator(), Profiled)
    if len(grid.age) >= _FEW_STEPS:
        return model
    # A finite maximum takes half as many iterations. Any further would be spent on the way to infinity.
    return replace(model, sturdier=exact, solver=partial(solve, max_iterations=12))


def _profiled(
    design: Design, cohort: AnyCohort, grid: StepGrid, denominator: Likelihood, kind: type[Profiled]
) -> Model:
    assert isinstance(design.grid, StepGrid)
    source = Source(design, cohort, partial(_model, cohort, design.grid))
    design, scale, packer = replace(design, grid=grid), design.main.scale, partial(_pack, denominator)
    model = build("semiparametric", design, cohort, packer, family="event ages", extra_parameters=grid.rows)
    objective = kind(model.objective, len(design.terms))
    nuisance = len(grid.age) - grid.block.max() - 1
    steps = {scale.name: partial(_curve, objective, scale, grid)}
    return replace(model, objective=objective, nuisance=nuisance, steps=steps, source=source)


def _pack(denominator: Likelihood, design: Design, cohort: Cohort) -> tuple[list[Part], Tally]:
    cut, rows = Cut(design, cohort), design.grid.rows
    tally = cut.tally()
    at_step = np.bincount(cut.events.cell, cohort.cases.weight[cohort.events.case], rows)
    cut.matrices = cut.matrices._replace(grid=None, grid_terms=len(design.terms) + np.arange(rows))
    events = Part(Numerator(), cut.matrices, cut.event_blocks(), slope=np.r_[tally.events, at_step])
    cost = 128 if isinstance(denominator, SummedDenominator) else 1
    return [events, Part(denominator, cut.matrices, cut.timeline_blocks(cohort.event_counts(), cost))], tally


def _curve(objective: Profiled, scale: Scale, grid: StepGrid, theta: np.ndarray) -> pd.DataFrame:
    step = np.exp(objective.nuisance(theta)[: len(grid.age)])
    if grid.block.max() > 0:
        warn(
            f"The cases link the event ages into {grid.block.max() + 1} blocks, between which the age effect has no "
            "finite ratio. Each block's curve rises to 1 on its own."
        )
    share = step / np.bincount(grid.block, step)[grid.block]
    columns = {scale.name: scale.values(grid.age), "step": share, "cumulative": np.cumsum(share) - grid.block}
    return pd.DataFrame(columns | {"block": grid.block})
