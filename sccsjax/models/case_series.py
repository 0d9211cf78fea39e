"""What the case series methods share: from the user's settings to a design, and from a design to a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sccsjax.arrays import Theta
from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries, in_memory, parts_of
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.doubts import warn_of_doubts
from sccsjax.design.exposure import Exposure, check_exposures
from sccsjax.design.exposure_layers import exposure_layers
from sccsjax.design.joining import with_chosen_eras
from sccsjax.design.layers import Layer
from sccsjax.design.terms import Term
from sccsjax.design.trends import trend_cautions
from sccsjax.design.windows import SpanRule, exposure_spans
from sccsjax.engine.solvers.solution import Solution, Status
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.keeping import Keeper, Kept
from sccsjax.engine.sums.shards import Part, Shard, even_runs, make_shard
from sccsjax.errors import InputError
from sccsjax.likelihoods.timeline import Denominator, Numerator
from sccsjax.models.model import Fallback, Model, PackedFrom
from sccsjax.packing.event_patterns import EventPatterns
from sccsjax.packing.layout import Layout
from sccsjax.packing.split_rows import split_rows
from sccsjax.packing.timeline import Cut, Tally

Packer = Callable[[Layout, Cohort], tuple[list[Part], Tally]]
"""From the cases of one shard to the parts of their likelihood, and their events and time at risk."""

_SHARD_SEGMENTS = 2_000_000
"""Cutting needs far more memory than its result, so cases with many segments are cut a few at a time."""
_WIDEST_SPREAD = 12
"""Between the baseline's log rates. A difference of cumulative rates loses as many digits as their ratio has."""
_DEEPEST_FALL = 16
"""At a finite maximum more can be spared, and only a rate that falls is lost beside the sum before it."""


def read_whole(
    series: CaseSeries, exposures: Sequence[Exposure], *, controls: bool = False, rule: SpanRule = exposure_spans
) -> tuple[Cohort, list[Layer]]:
    """As `read_in_parts`, for the work that needs all cases at once."""
    cohort, layers = read_in_parts(in_memory(series), exposures, controls=controls, rule=rule)
    return next(cohort.parts()), layers


def read_in_parts(
    series: CaseSeries, exposures: Sequence[Exposure], *, controls: bool = False, rule: SpanRule = exposure_spans
) -> tuple[AnyCohort, list[Layer]]:
    """The cases and each exposure's layer. Only a method that uses `controls` may be given control windows."""
    check_exposures(exposures)
    for exposure in exposures:
        if exposure.control and not controls:
            raise InputError(f"exposure {exposure.name!r} has control windows. Use the method scri, or remove them.")
        if exposure.adjust_only and not controls:
            raise InputError(f"exposure {exposure.name!r} is adjust_only, but only scri chooses its days. Remove that.")
    cohort, levels = parts_of(series, exposures)
    cohort = with_chosen_eras(cohort, exposures)
    layers = exposure_layers(exposures, cohort, levels, rule)
    warn_of_doubts(exposures, cohort, levels)
    return cohort, layers


def numerator_part(cut: Cut, statistic: Theta) -> Part:
    """Each event's log rate, whose sum has the slope `statistic`."""
    return Part(Numerator(), cut.matrices, cut.event_blocks(), slope=statistic)


def denominator_part(cut: Cut, count: np.ndarray) -> Part:
    """-log D, `count` times for each case."""
    return Part(Denominator(), cut.matrices, cut.timeline_blocks(count))


def pack_timelines(layout: Layout, cohort: Cohort) -> tuple[list[Part], Tally]:
    """The standard likelihood."""
    cut = Cut(layout, cohort, may_be_sparse=True)
    tally = cut.tally()
    return [numerator_part(cut, tally.events), denominator_part(cut, cohort.event_counts())], tally


@dataclass(frozen=True)
class Recipe:
    """How a method turns any design into a model. The defaults are those of the standard likelihood."""

    method: str
    packer: Packer = pack_timelines
    layout: Callable[[Design, AnyCohort], Layout] = Layout.of
    further_terms: Sequence[Term] = ()
    """They follow the design's."""
    nuisance_parameters: int = 0
    """They follow all terms."""
    family: str = "days"
    """Only likelihoods of one family can be compared."""
    is_likelihood: bool = True

    def model(self, design: Design, cohort: AnyCohort) -> Model:
        centred = design.centred(cohort) if self.is_likelihood else design
        layout = self.layout(centred, cohort)
        model = self._packed(design, layout, cohort)
        if not layout.tabled.terms:
            return model
        fallback = Fallback(
            partial(_may_have_lost_digits, layout), lambda: self._packed(design, Layout.flat(centred, cohort), cohort)
        )
        return replace(model, fallback=fallback)

    def _packed(self, as_given: Design, layout: Layout, cohort: AnyCohort) -> Model:
        design = layout.design
        terms = [*design.terms, *self.further_terms]
        shards, tallies = zip(*_pack_shards(self.packer, layout, cohort), strict=True)
        events, time_at_risk = np.where([term.is_indicator for term in terms], np.sum(tallies, axis=0), np.nan)
        scale = np.r_[[term.scale for term in terms], np.ones(self.nuisance_parameters)]
        return Model(
            method=self.method,
            terms=terms,
            objective=CaseSum(shards, scale, cohort.attrition.events, self.is_likelihood),
            events=events,
            time_at_risk=time_at_risk,
            attrition=cohort.attrition,
            data_key=(self.family, *_totals(cohort)),
            ids=np.concatenate(cohort.per_part(lambda part: part.cases.id)),
            penalties=design.penalties,
            effects=design.effects,
            curves=design.curves,
            event_patterns=partial(_event_patterns, layout, cohort),
            split_rows=partial(_split_rows, as_given, cohort) if self.packer is pack_timelines else None,
            source=PackedFrom(as_given, cohort, partial(self.model, cohort=cohort)),
            cautions=trend_cautions(design.effects),
        )


def _pack_shards(packer: Packer, layout: Layout, cohort: AnyCohort) -> list[tuple[Kept, Tally]]:
    keeper, packed, earlier_cases = Keeper(), [], 0
    for part in cohort.parts():
        runs = _runs(layout, part)
        numbered = [range(earlier_cases + run.start, earlier_cases + run.stop) for run in runs]
        items = [(numbers, part.shard(run)) for numbers, run in zip(numbered, runs, strict=True)]
        packed += keeper.pack(partial(_pack_shard, packer, layout), items, numbered)
        earlier_cases += len(part)
    return packed


def _pack_shard(packer: Packer, layout: Layout, item: tuple[range, Cohort]) -> tuple[Shard, Tally]:
    numbers, members = item
    parts, tally = packer(layout, members)
    return make_shard(numbers, members.cases.weight, parts), tally


def _runs(layout: Layout, cohort: Cohort) -> list[range]:
    """The cases of each shard."""
    most = max(_SHARD_SEGMENTS * len(cohort) // (layout.count_cuts(cohort) + 1), 1)
    rows = len(cohort.spells.case) + sum(len(eras.case) for eras in cohort.eras)
    return [run[first : first + most] for run in even_runs(len(cohort), rows) for first in range(0, len(run), most)]


def _may_have_lost_digits(layout: Layout, solution: Solution) -> bool:
    if solution.failed:
        return True
    tabled = layout.tabled
    log_rate = tabled.basis[tabled.level_at(tabled.starts)] @ solution.theta[layout.grid_terms]
    if solution.status == Status.DIVERGED:
        return bool(np.ptp(log_rate) > _WIDEST_SPREAD)
    return bool((np.maximum.accumulate(log_rate) - log_rate).max() > _DEEPEST_FALL)


def _split_rows(design: Design, cohort: AnyCohort) -> pd.DataFrame:
    return pd.concat(cohort.per_part(partial(split_rows, design)), ignore_index=True)


def _event_patterns(layout: Layout, cohort: AnyCohort) -> EventPatterns:
    shards = (part.shard(run) for part in cohort.parts() for run in _runs(layout, part))
    return EventPatterns.joined([EventPatterns.of(layout, shard) for shard in shards])


def _totals(cohort: AnyCohort) -> tuple[int, ...]:
    """The cases, the events, the sum of their days, and the time observed. Checkpoints of format 1 store them."""

    def of_part(part: Cohort) -> tuple[int, int]:
        weight, (case, start, stop) = part.cases.weight.astype(np.int64), part.spells
        return int(weight[part.events.case] @ part.events.day), int(weight[case] @ (stop - start))

    event_days, observed = zip(*cohort.per_part(of_part), strict=True)
    return cohort.attrition.cases, cohort.attrition.events, sum(event_days), sum(observed)
