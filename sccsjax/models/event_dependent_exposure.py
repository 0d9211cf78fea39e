"""The case series for events that stop or change later exposure (Farrington, Whitaker and Hocine 2009)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from sccsjax.arrays import Directions, TermMask, Theta
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import take
from sccsjax.data.series import CaseSeries, restrictions_of
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure, check_exposures
from sccsjax.design.scales import TimeSetting
from sccsjax.design.schedule import lags, window_edges
from sccsjax.design.trends import time_effects
from sccsjax.design.windows import HANDOVERS, Handover, next_of_case
from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Solution, Status
from sccsjax.engine.sums.objective import Objective
from sccsjax.engine.sums.shards import Part
from sccsjax.errors import InputError, warn
from sccsjax.likelihoods.stacks import PseudoLikelihood, StackData
from sccsjax.models.case_series import Recipe, read_in_parts
from sccsjax.models.model import Model
from sccsjax.packing.layout import Layout
from sccsjax.packing.stacks import stack_blocks
from sccsjax.packing.timeline import Cut, Tally
from sccsjax.settings import check_switches, one_of

_MAX_REWEIGHTINGS = 200


def event_dependent_exposure_model(
    series: CaseSeries,
    *exposures: Exposure,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    solver: Literal["newton", "reweighting"] = "newton",
    truncate: bool = False,
    handover: Handover = "dose",
) -> Model:
    """For a rare first event, such as death, after which doses are not given or not recorded.

    It takes point exposures with short windows, such as a vaccine and an infection, and the event may stop them all.
    `end` is the planned end of observation, whatever the event did, and unexposed cases belong in the data. It has no
    likelihood, so its intervals are the sandwich's.

    Args:
        solver: Newton's method on the estimating equations, or the paper's iteration between weights and
            pseudo-likelihood. They find the same root.
        truncate: The rule of R's SCCS, by which an exposure's next dose seen ends its earlier windows in their stacks
            too. That is biased where it ends any.
        handover: It matters if the first window starts after day 0: an earlier dose's risk ends on the day of the
            next `"dose"`, or goes on until that dose's first `"window"`, as in `standard`.
    """
    one_of(solver, ("newton", "reweighting"), "solver")
    check_switches(truncate=truncate)
    one_of(handover, HANDOVERS, "handover")
    if truncate and handover != "dose":
        raise InputError('truncate ends a window on the day of the next dose. Leave out handover = "window".')
    check_exposures(exposures)
    _check(exposures)
    cohort, layers = read_in_parts(series, exposures, rule=HANDOVERS[handover])
    cohort = _with_later_doses_counted_out(cohort.map(Cohort.first_events), exposures)
    _warn_if_observation_ends_at_event(cohort)
    if restrictions_of(series).exclusion:
        warn(
            "The periods in `exclude` must be known up to the planned end of observation, as they would have been "
            "without the event. Hospital stays are not if the event is death, and leaving them out biases the ratios."
        )
    for place in range(len(exposures)):
        if truncate:
            _warn_if_doses_cut_windows(cohort, exposures, place)
        elif handover == "dose":
            _warn_if_risk_days_become_reference(cohort, exposures, place)
    design = Design.of(layers, time_effects(cohort, age=age, season=season, calendar=calendar))
    packer = partial(_pack, truncate, handover == "window")
    model = Recipe("event_dependent_exposure", packer, is_likelihood=False).model(design, cohort)
    return model.in_any_packing(partial(replace, solver=reweight)) if solver == "reweighting" else model


def _check(exposures: Sequence[Exposure]) -> None:
    if not exposures:
        raise InputError("event_dependent_exposure needs at least one exposure. Without any, use standard.")
    faults = [
        f"exposure {exposure.name!r}: " * (len(exposures) > 1) + f"event_dependent_exposure {fault}"
        for exposure in exposures
        for fault in _faults(exposure)
    ]
    if faults:
        raise InputError(*faults)


def _faults(exposure: Exposure) -> list[str]:
    faults = []
    for window in exposure.term_windows:
        if window.starts_early:
            days = f"[{window.first}, {window.last}]"
            faults.append(f"cannot have the pre-exposure window {days}: no dose follows an event. Remove it.")
        if "last" in window.doses:
            faults.append("cannot tell which dose is the last, since an event may stop later ones. Number the doses.")
        if not window.is_fixed:
            faults.append("needs the risk to return to baseline, so no window can be indefinite. Give its last day.")
    if exposure.codes:
        faults.append("takes point exposures, and those of an OMOP database are eras. Give it a table of doses.")
    elif exposure.end is not None:
        faults.append("takes point exposures, since an event may cut an era short. Remove `end` from the exposure.")
    if exposure.overlap in ("multiply", "earliest"):
        faults.append(f'lets each dose end the windows of the one before. Remove overlap = "{exposure.overlap}".')
    return faults


def _of(exposures: Sequence[Exposure], place: int) -> str:
    """After "doses" in a message, the words that say whose they are."""
    return f" of {exposures[place].name!r}" if len(exposures) > 1 else ""


def _follow_the_event(cohort: Cohort, doses: Eras) -> np.ndarray:
    return doses.start + cohort.clock.opening > cohort.events.day[doses.case]


def without_later_doses(cohort: AnyCohort) -> AnyCohort:
    def of_part(part: Cohort) -> Cohort:
        return replace(part, eras=tuple(take(doses, ~_follow_the_event(part, doses)) for doses in part.eras))

    return cohort.map(of_part)


def _with_later_doses_counted_out(cohort: AnyCohort, exposures: Sequence[Exposure]) -> AnyCohort:
    def counts(part: Cohort) -> list[float]:
        return [part.cases.weight[doses.case[_follow_the_event(part, doses)]].sum() for doses in part.eras]

    if not (discarded := np.sum(cohort.per_part(counts), 0)).any():
        return cohort
    cohort = without_later_doses(cohort)
    attrition = cohort.attrition
    for place in np.flatnonzero(discarded).tolist():
        whose = f", of exposure {exposures[place].name!r}" * (len(exposures) > 1)
        attrition = attrition.note(f"{discarded[place]:,.0f} doses after the event{whose}")
    return replace(cohort, attrition=attrition)


def _warn_if_observation_ends_at_event(cohort: AnyCohort) -> None:
    def ending_there(part: Cohort) -> float:
        stop = part.spells.last_days() + 1
        return part.cases.weight[stop - part.events.day <= 2].sum()

    at_event = sum(cohort.per_part(ending_there))
    if at_event > 1 and at_event >= cohort.attrition.cases / 10:
        warn(
            f"Observation ends on the event day, or the next, for {at_event:,.0f} of {cohort.attrition.cases:,} cases. "
            "The end must be the planned end of observation, as it would have been without the event."
        )


def _warn_if_doses_cut_windows(cohort: AnyCohort, exposures: Sequence[Exposure], place: int) -> None:
    exposure = exposures[place]
    reach = lags(exposure.term_windows, cohort.clock).max()

    def counts(part: Cohort) -> tuple[float, float]:
        doses, weight = part.eras[place], part.cases.weight[part.eras[place].case]
        gap = next_of_case(doses.case, doses.start + part.clock.opening) - doses.start
        return weight[gap < reach].sum(), weight.sum()

    cut, given = np.sum(cohort.per_part(counts), 0)
    if cut:
        warn(
            f"The next dose cuts short the windows of {cut:,.0f} of {given:,.0f} doses{_of(exposures, place)}. That is "
            "seen only when the event comes later, which biases the ratios down. Leave `truncate` out to keep the "
            "windows whole."
        )


def _warn_if_risk_days_become_reference(cohort: AnyCohort, exposures: Sequence[Exposure], place: int) -> None:
    def count(part: Cohort) -> float:
        doses = part.eras[place]
        start, stop = window_edges(exposures[place].term_windows, doses, part.clock)
        next_dose = next_of_case(doses.case, doses.start + part.clock.opening)
        lost = np.maximum(start, next_dose) < np.minimum(stop, next_of_case(doses.case, start.min(0)))
        return part.cases.weight[doses.case[lost.any(0)]].sum()

    takes_over_at_once = any(not window.doses and window.first.days == 0 for window in exposures[place].term_windows)
    if not takes_over_at_once and (doses := sum(cohort.per_part(count))):
        warn(
            f"{doses:,.0f} doses{_of(exposures, place)} are given during an earlier dose's window, and the days until "
            "their own first window count as reference days. If the earlier risk goes on through them, that inflates "
            'its ratio: set handover = "window" under [model].'
        )


def _pack(truncate: bool, lingers: bool, layout: Layout, cohort: Cohort) -> tuple[list[Part], Tally]:
    cut, blocks = stack_blocks(layout, cohort, truncate=truncate, lingers=lingers)
    return [Part(PseudoLikelihood(), StackData(cut.matrices), blocks)], Cut(layout, cohort).tally()


def _pseudo_likelihood(objective: Objective, theta: Theta) -> Objective:
    """With any penalty that the objective has."""
    held = objective.plain.with_parts(lambda part: part._replace(shared=part.shared._replace(weighted_at=theta)))
    return objective.over(replace(held, is_likelihood=True))


def reweight(objective: Objective, start: Theta, held: TermMask, *, rising: Directions) -> Solution:
    """Section 5.3: maximise the pseudo-likelihood with the weights held, update them, and repeat.

    It cannot tell an infinite term from slow progress, so where it does not settle the default solver decides.
    """
    theta = start
    for count in range(1, _MAX_REWEIGHTINGS + 1):
        solution = solve(_pseudo_likelihood(objective, theta), start, held)
        change, theta = solution.theta - theta, solution.theta
        if solution.status != Status.CONVERGED:
            break
        if np.abs(change * objective.scale).max() < 1e-9:
            return solution._replace(final=objective.derivatives(theta), iterations=np.array(count))
    return solve(objective, start, held, rising=rising)
