"""Dependence between a case's recurrent events: the bivariate model, and the conditional method for pairs."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from sccsjax import limits
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.periods import FOREVER, Periods, Spans, changes, intersect, ranges
from sccsjax.data.series import CaseSeries, restrictions_of
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.scales import TimeSetting
from sccsjax.design.terms import Term
from sccsjax.design.trends import time_effects
from sccsjax.engine.sums.chunks import power_of_two
from sccsjax.engine.sums.shards import Part
from sccsjax.errors import InputError
from sccsjax.likelihoods.dependence_kernels import GAUSSIAN_REACH, KERNELS, DailyGaussian, Width
from sccsjax.likelihoods.pairs import Closeness, PairData, PairNormaliser
from sccsjax.models.case_series import Recipe, denominator_part, numerator_part, read_in_parts
from sccsjax.models.model import Model
from sccsjax.packing.layout import Layout
from sccsjax.packing.pairs import recurrence_blocks, square_blocks
from sccsjax.packing.timeline import Cut, Tally
from sccsjax.settings import is_number, number_text, one_of, positive, quoted

Kernel = Literal["step", "gaussian"]


def diagonal_dependence_model(
    series: CaseSeries,
    *exposures: Exposure,
    delta: float,
    kernel: Kernel = "step",
    theta: float | None = None,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
) -> Model:
    """The case series in which events within `delta` of each other are exp(theta) times as likely.

    Args:
        delta: How many days apart two events may be and still count as close.
        kernel: `"step"` stops at `delta`. `"gaussian"` fades, with `delta` as its standard deviation.
        theta: Holds the dependence at this log ratio. By default it is estimated, as the last term.
    """
    _refuse_episodes(series)
    cohort, layers = read_in_parts(series, exposures)
    effects = time_effects(cohort, on_grid=False, age=age, season=season, calendar=calendar)
    return with_dependence(Design.of(layers, effects), cohort, delta, kernel, theta)


def with_dependence(design: Design, cohort: AnyCohort, delta: float, kernel: Kernel, theta: float | None) -> Model:
    """The diagonal dependence model of any design."""
    term = _term(cohort, delta, kernel, theta)
    most = max(cohort.per_part(lambda part: part.event_counts().max()))
    if most < 2:
        raise InputError("no case has two events, so dependence cannot be estimated. Use the method standard.")
    limits.check(most, limits.PAIR_SIDE, "events in one case", "Use the method standard.")
    packer = partial(_pack_pairs, kernel, _ticks(delta, cohort))
    family = "distinct days" if kernel == "gaussian" and not cohort.clock.fractional else "days"
    model = Recipe("diagonal_dependence", packer, Layout.flat, [term], family=family).model(design, cohort)
    return _holding(model, term, theta)


def conditional_dependence_model(
    series: CaseSeries,
    *exposures: Exposure,
    delta: float,
    kernel: Kernel = "step",
    theta: float | None = None,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
) -> Model:
    """As `diagonal_dependence`, but a pair gives only its second event, given its first (equation 11).

    Cases with more than two events are left out.

    Args:
        delta: How many days after the first event the second counts as close.
        kernel: `"step"` stops at `delta`. `"gaussian"` fades, and needs whole days.
        theta: Holds the dependence at this log ratio. By default it is estimated.
    """
    _refuse_episodes(series)
    cohort, layers = read_in_parts(series, exposures)
    term = _term(cohort, delta, kernel, theta)
    if not any(cohort.per_part(lambda part: (part.event_counts() == 2).any())):
        raise InputError("no case has exactly two events. Use diagonal_dependence, or standard if none recurs.")
    effects = time_effects(cohort, age=age, season=season, calendar=calendar)
    cohort = cohort.map(_after_first_of_pair)
    design = Design.of([*layers, _proximity(term, kernel, _ticks(delta, cohort), cohort)], effects)
    return _holding(Recipe("conditional_dependence").model(design, cohort), term, theta)


def _refuse_episodes(series: CaseSeries) -> None:
    if restrictions_of(series).episode_gap:
        raise InputError(
            "episode_gap merges the close events from which dependence is estimated. Leave it out, or use standard."
        )


def _holding(model: Model, term: Term, theta: float | None) -> Model:
    held = {} if theta is None else {model.terms.index(term): theta}
    return model.in_any_packing(partial(replace, held=held))


def _term(cohort: AnyCohort, delta: float, kernel: str, theta: float | None) -> Term:
    one_of(kernel, KERNELS, "kernel")
    if theta is not None and not is_number(theta):
        raise InputError(f"theta must be a finite number, not {quoted(theta)}.")
    width = number_text(positive(delta, "delta")) + ("" if cohort.clock.fractional else " days")
    return Term("dependence", f"within {width}" if kernel == "step" else f"Gaussian, width {width}", "dependence")


def _ticks(delta: float, cohort: AnyCohort) -> float:
    return float(max(cohort.clock.tick(delta, "delta"), 1))


def _pack_pairs(name: Kernel, delta: float, layout: Layout, cohort: Cohort) -> tuple[list[Part], Tally]:
    cut, count = Cut(layout, cohort), cohort.event_counts()
    recurrent = np.flatnonzero(count > 1)
    sides = cut.segments.size[recurrent].max(initial=0)
    limits.check(sides, limits.PAIR_SIDE, "segments in a case with recurrences", "Use groups, or wider ones.")
    tally = Tally(*(np.r_[totals, 0] for totals in cut.tally()))
    kernel, gaps = KERNELS[name], None
    if name == "gaussian" and not cohort.clock.fractional:
        reach = min(GAUSSIAN_REACH * delta, cohort.spells.stop.max() - cohort.spells.start.min())
        kernel, gaps = DailyGaussian(), np.arange(float(power_of_two(int(reach) + 2, 1024)))
    shared = PairData(cut.matrices, Width(np.float64(delta), gaps), np.float64(cohort.clock.ticks))
    parts = [
        numerator_part(cut, tally.events),
        denominator_part(cut, np.where(count > 1, count - 2, count)),
        Part(Closeness(kernel), shared, recurrence_blocks(cohort, recurrent)),
        Part(PairNormaliser(kernel), shared, square_blocks(cut, recurrent)),
    ]
    return parts, tally


def _after_first_of_pair(cohort: Cohort) -> Cohort:
    """A pair is observed from the day after its first event, which becomes the last of the cohort's eras."""
    cohort = cohort.with_cases(cohort.event_counts() <= 2, "cases with more than two events")
    case, day = cohort.events
    first = changes(case) & (cohort.event_counts()[case] == 2)
    start = np.full(len(cohort), -FOREVER)
    start[case[first]] = day[first] + 1
    after = Periods(np.arange(len(cohort)), start, np.full(len(cohort), FOREVER))
    firsts = Eras(case[first], day[first], None, np.zeros(first.sum(), np.int64), None)
    cohort = replace(cohort, spells=intersect(after, cohort.spells)[1], eras=(*cohort.eras, firsts))
    return cohort.with_events(~first, "first events of pairs, which are conditioned on")


def _proximity(term: Term, kernel: str, delta: float, cohort: AnyCohort) -> Layer:
    """The kernel as an exposure to the first event: one window, or a level for each day after it."""
    if kernel == "step":
        bounds, basis = np.array([1, int(delta) + 1]), np.ones((1, 1))
    elif cohort.clock.fractional:
        raise InputError("the conditional method's Gaussian kernel needs whole days. Use diagonal_dependence.")
    else:
        longest = int(
            max(cohort.per_part(lambda part: part.spells.stop.max() - part.eras[-1].start.min(initial=FOREVER)))
        )
        bounds = np.arange(1, min(int(GAUSSIAN_REACH * delta), longest) + 2)
        basis = np.exp(-((bounds[:-1, None] / delta) ** 2) / 2)

    def spans(shard: Cohort) -> Spans:
        firsts = shard.eras[-1]
        pair, level = ranges(np.zeros_like(firsts.case), np.full(len(firsts.case), len(basis)))
        return Spans(
            firsts.case[pair], firsts.start[pair] + bounds[level], firsts.start[pair] + bounds[level + 1], level
        )

    return Layer([term], basis, spans)
