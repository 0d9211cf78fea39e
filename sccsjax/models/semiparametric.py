"""The semiparametric case series (Farrington and Whitaker 2006)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.arrays import Theta
from sccsjax.data.age_units import Unit
from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.scales import Scale, TimeEffect, TimeSetting
from sccsjax.design.trends import is_smooth, time_effects, without_shared_trend
from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Solution, Status, longest_move
from sccsjax.engine.sums.chunks import power_of_two
from sccsjax.engine.sums.likelihood import Likelihood
from sccsjax.engine.sums.profiled import DenselyProfiled, Profiled
from sccsjax.engine.sums.shards import Part
from sccsjax.errors import warn
from sccsjax.likelihoods.timeline import Denominator, SummedDenominator
from sccsjax.models.case_series import Recipe, numerator_part, read_in_parts
from sccsjax.models.model import Fallback, Model, PackedFrom, StepCurve
from sccsjax.packing.layout import Layout
from sccsjax.packing.steps import StepGrid, step_grid
from sccsjax.packing.timeline import Cut, Tally

LARGEST_BESIDE_STEPS = 10
"""A log ratio. The steps follow a larger one so far that their sums lose too many digits."""
_FEW_STEPS = 256
"""With fewer, infinite terms can take the steps along, and there is a slower form that stays exact when they do."""
_VERY_FEW_STEPS = 32
"""With fewer, that form is no slower."""


def semiparametric_model(
    series: CaseSeries,
    *exposures: Exposure,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    unit: Unit = "days",
) -> Model:
    """The case series with an unrestricted age effect: a step at each distinct age at which an event occurs.

    Standard errors allow for the steps having been estimated. `fit.curve("age")` gives the cumulative age effect.
    With dates and no birth, the steps are in calendar time, and their curve is `fit.curve("calendar")`.

    Args:
        unit: `"years"` or `"months"`, for the ages of that curve.
    """
    cohort, layers = read_in_parts(series, exposures)
    scale = Scale.observed("calendar" if cohort.clock.dates and not cohort.clock.birth_dates else "age", cohort)
    scale = scale.in_unit(unit)
    grid, shift = step_grid(scale, cohort)
    others = time_effects(cohort, on_grid=False, season=season, calendar=calendar)
    if calendar is not None and is_smooth(others[-1]) and others[-1].reduction is None:
        others[-1] = without_shared_trend(others[-1], None, cohort)
    return _model(cohort, Steps(replace(TimeEffect.constant(scale), shift=shift), grid), Design(layers, others))


class Steps(NamedTuple):
    baseline: TimeEffect
    """It has no terms, and only puts each case beside the steps of its block."""
    grid: StepGrid

    def layout(self, design: Design, cohort: AnyCohort) -> Layout:
        return Layout(design, self.baseline, self.grid, design.effects)


def _model(cohort: AnyCohort, steps: Steps, design: Design) -> Model:
    count = len(steps.grid.age)

    def profiled(steps_used: Steps, denominator: Likelihood, kind: type[Profiled]) -> Model:
        model = _profiled(design, cohort, steps_used, denominator, kind)
        return replace(model, source=PackedFrom(design, cohort, partial(_model, cohort, steps)))

    def exact() -> Model:
        short_grid = replace(steps.grid, rows=power_of_two(count + 1, _VERY_FEW_STEPS))
        return profiled(steps._replace(grid=short_grid), SummedDenominator(), DenselyProfiled)

    if count < _VERY_FEW_STEPS:
        return exact()
    model = profiled(steps, Denominator(), Profiled)
    if count >= _FEW_STEPS:
        return model
    # A finite maximum takes half as many iterations. Any further would be spent on the way to infinity.
    fallback = Fallback(partial(_is_far_out, model.objective.scale), exact)
    return replace(model, fallback=fallback, solver=partial(solve, max_iterations=12))


def _is_far_out(scale: Theta, solution: Solution) -> bool:
    return bool(solution.status != Status.CONVERGED or longest_move(solution.theta, scale) >= LARGEST_BESIDE_STEPS)


def _profiled(design: Design, cohort: AnyCohort, steps: Steps, denominator: Likelihood, kind: type[Profiled]) -> Model:
    grid, scale = steps.grid, steps.baseline.scale
    packer = partial(_pack, denominator)
    recipe = Recipe("semiparametric", packer, steps.layout, nuisance_parameters=grid.rows, family="event ages")
    model = recipe.model(design, cohort)
    objective = kind(model.objective.plain, len(design.terms))
    blocks = grid.block.max() + 1
    curves = {scale.name: StepCurve(scale, partial(_curve, objective, scale, grid))}
    return replace(model, objective=objective, nuisance=len(grid.age) - blocks, steps=curves)


def _pack(denominator: Likelihood, layout: Layout, cohort: Cohort) -> tuple[list[Part], Tally]:
    cut, rows = Cut(layout, cohort), layout.grid.rows
    tally = cut.tally()
    events_at_step = np.bincount(cut.events.cell, cohort.cases.weight[cohort.events.case], rows)
    cut.matrices = cut.matrices._replace(grid=None, grid_terms=len(layout.design.terms) + np.arange(rows))
    cost = 128 if isinstance(denominator, SummedDenominator) else 1
    parts = [
        numerator_part(cut, np.r_[tally.events, events_at_step]),
        Part(denominator, cut.matrices, cut.timeline_blocks(cohort.event_counts(), cost)),
    ]
    return parts, tally


def _curve(objective: Profiled, scale: Scale, grid: StepGrid, theta: Theta) -> pd.DataFrame:
    step = np.exp(objective.nuisance(theta)[: len(grid.age)])
    if grid.block.max() > 0:
        warn(
            f"The cases link the event ages into {grid.block.max() + 1} blocks, between which the age effect has no "
            "finite ratio. Each block's curve rises to 1 on its own."
        )
    share = step / np.bincount(grid.block, step)[grid.block]
    columns = {scale.name: scale.values(grid.age), "step": share, "cumulative": np.cumsum(share) - grid.block}
    return pd.DataFrame(columns | {"block": grid.block})
