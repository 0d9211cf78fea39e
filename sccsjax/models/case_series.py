"""What the case series methods share: from the user's settings to a design, and from a design to a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sccsjax.data.cohort import Cohort
from sccsjax.data.series import CaseSeries, in_memory, parts_of
from sccsjax.data.stored import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.doubts import warn_of_doubts
from sccsjax.design.event_patterns import EventPatterns
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer, check_exposures, exposure_layers
from sccsjax.design.split import split_rows
from sccsjax.design.terms import Term
from sccsjax.design.timeline import Cut, Tally
from sccsjax.design.trends import trend_cautions
from sccsjax.design.windows import Rule, exposure_spans
from sccsjax.engine.objective import Objective
from sccsjax.engine.placement import Keeper
from sccsjax.engine.shards import Part, Shard, make_shard, split
from sccsjax.errors import InputError
from sccsjax.inference.model import Model, Source
from sccsjax.likelihoods.timeline import Denominator, Numerator

Packer = Callable[[Design, Cohort], tuple[list[Part], Tally]]
_SHARD_SEGMENTS = 2_000_000
"""Cutting needs far more memory than its result, so cases with many segments are cut a few at a time."""


def read(series: CaseSeries, exposures: Sequence[Exposure], **options: Any) -> tuple[Cohort, list[Layer]]:
    """As `read_in_parts`, for the work that needs all cases at once."""
    cohort, layers = read_in_parts(in_memory(series), exposures, **options)
    return next(cohort.parts()), layers


def read_in_parts(
    series: CaseSeries, exposures: Sequence[Exposure], *, controls: bool = False, rule: Rule = exposure_spans
) -> tuple[AnyCohort, list[Layer]]:
    check_exposures(exposures)
    for exposure in exposures:
        if exposure.control and not controls:
            raise InputError(f"exposure {exposure.name!r} has control windows. Use the method scri, or remove them.")
    cohort, levels = parts_of(series, exposures)
    layers = exposure_layers(exposures, cohort, levels, rule)
    warn_of_doubts(exposures, cohort, levels)
    return cohort, layers


def timeline_parts(cut: Cut, statistic: np.ndarray, count: np.ndarray) -> list[Part]:
    """Each event's log rate, whose sum has the slope `statistic`; and `count` times each case's log denominator."""
    return [
        Part(Numerator(), cut.matrices, cut.event_blocks(), slope=statistic),
        Part(Denominator(), cut.matrices, cut.timeline_blocks(count)),
    ]


def pack_timelines(design: Design, cohort: Cohort) -> tuple[list[Part], Tally]:
    cut = Cut(design, cohort, may_be_sparse=True)
    tally = cut.tally()
    return timeline_parts(cut, tally.events, cohort.event_counts()), tally


def build(
    method: str,
    design: Design,
    cohort: AnyCohort,
    packer: Packer = pack_timelines,
    *,
    more_terms: Sequence[Term] = (),
    extra_parameters: int = 0,
    family: str = "days",
    is_likelihood: bool = True,
    **fields: Any,
) -> Model:
    """Packs the cohort shard by shard. Likelihoods of one `family` can be compared; `fields` go to the model."""
    kind: dict[str, Any] = {"more_terms": more_terms, "family": family, "is_likelihood": is_likelihood}
    fields["source"] = Source(design, cohort, partial(build, method, cohort=cohort, packer=packer, **kind))
    if packer is pack_timelines:
        fields["split_rows"] = partial(_split_rows, design, cohort)
    design = design.centred(cohort) if is_likelihood else design
    terms, key = [*design.terms, *more_terms], _key(family, cohort)
    ids = np.concatenate(cohort.each(lambda part: part.cases.id))
    scale = np.r_[[term.scale for term in terms], np.ones(extra_parameters)]
    fields |= {"curves": design.curves, "penalties": design.penalties}
    fields["cautions"] = trend_cautions(design.effects)
    fields["event_patterns"] = partial(_event_patterns, design, cohort)

    def packed(layout: Design) -> Model:
        keeper, packed_shards, before = Keeper(), [], 0
        for part in cohort.parts():
            runs = _runs(layout, part)
            numbered = [range(before + run.start, before + run.stop) for run in runs]
            items = [(cases, part.shard(run)) for cases, run in zip(numbered, runs, strict=True)]
            packed_shards += keeper.pack(partial(_pack_shard, packer, layout), items, numbered)
            before += len(part)
        shards, tallies = zip(*packed_shards, strict=True)
        events, time = np.where([term.is_indicator for term in terms], np.sum(tallies, axis=0), np.nan)
        objective = Objective(shards, scale, cohort.attrition.events, is_likelihood)
        return Model(method, terms, objective, events, time, cohort.attrition, key, ids, design.effects, **fields)

    return replace(packed(design), sturdier=(lambda: packed(design.flat())) if design.main.terms else None)


def _split_rows(design: Design, cohort: AnyCohort) -> pd.DataFrame:
    return pd.concat(cohort.each(partial(split_rows, design)), ignore_index=True)


def _event_patterns(design: Design, cohort: AnyCohort) -> EventPatterns:
    shards = (part.shard(run) for part in cohort.parts() for run in _runs(design, part))
    return EventPatterns.joined([EventPatterns.of(design, shard) for shard in shards])


def _runs(design: Design, cohort: Cohort) -> list[range]:
    most = max(_SHARD_SEGMENTS * len(cohort) // (design.check_segments(cohort) + 1), 1)
    rows = len(cohort.spells.case) + sum(len(eras.case) for eras in cohort.eras)
    return [run[first : first + most] for run in split(len(cohort), rows) for first in range(0, len(run), most)]


def _pack_shard(packer: Packer, design: Design, item: tuple[range, Cohort]) -> tuple[Shard, Tally]:
    cases, members = item
    parts, tally = packer(design, members)
    return make_shard(cases, members.cases.weight, parts), tally


def _key(family: str, cohort: AnyCohort) -> tuple[object, ...]:
    def totals(part: Cohort) -> tuple[int, int]:
        weight, (case, start, stop) = part.cases.weight.astype(np.int64), part.spells
        return int(weight[part.events.case] @ part.events.day), int(weight[case] @ (stop - start))

    return family, cohort.attrition.cases, cohort.attrition.events, *map(sum, zip(*cohort.each(totals), strict=True))
