"""A model's counts as the plain record from which masking decides what to hide."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import intersect
from sccsjax.design.design import Design
from sccsjax.design.layers import Layer
from sccsjax.models.model import CaseTimes, Model, PackedFrom
from sccsjax.output.masking.counts import Counts, Pool, pools_of

_CASES_AT_ONCE = 10_000


def counts_of(model: Model) -> Counts:
    size, pools = len(model.terms), pools_of(model.terms)
    cases, alike = np.full((2, size + len(pools)), np.nan)
    if model.source is not None:
        parts = _series_times(model.source, size, pools)
    else:
        parts = iter([model.case_times()] if model.case_times else [])
    if tallies := list(map(_cases_by_time, parts)):
        by_term = pd.concat(tallies).groupby(level=[0, 1]).sum().groupby(level=0)
        cases[by_term.sum().index], alike[by_term.max().index] = by_term.sum(), by_term.max()
    steps = [step[1:] for step in model.attrition.steps]
    pooled = np.array([cases[size:], alike[size:]])
    return Counts(model.terms, model.events, model.time_at_risk, cases[:size], alike[:size], steps, model.rows, pooled)


def _cases_by_time(times: CaseTimes) -> pd.Series:
    """Indexed by term and time."""
    return pd.Series(times.weight).groupby([times.term, times.time]).sum()


def _series_times(source: PackedFrom, size: int, pools: Sequence[Pool]) -> Iterator[CaseTimes]:
    """Each pool is numbered as a further term, after the model's `size`."""
    pooling = np.zeros((size, len(pools)))
    for place, pool in enumerate(pools):
        pooling[pool.members, place] = 1
    for part in source.cohort.parts():
        for first in range(0, len(part), _CASES_AT_ONCE):
            stop = min(first + _CASES_AT_ONCE, len(part))
            yield from _times_in_layers(source.design, part.shard(range(first, stop)), pooling)


def _times_in_layers(design: Design, cohort: Cohort, pooling: np.ndarray) -> Iterator[CaseTimes]:
    """For the windows and groups. Interactions are left unknown."""
    from scipy.sparse import csr_array

    first = 0
    time_layers = [Layer(effect.terms, effect.basis, effect.spans) for effect in design.effects]
    for layer in (*design.exposures, *time_layers, *design.probes):
        if any(term.is_indicator for term in layer.terms):
            spans = layer.spans(cohort)
            span, (case, start, stop) = intersect(spans.periods, cohort.spells)
            by_level = csr_array((stop - start, (case, spans.level[span])), (len(cohort), layer.levels), float)
            by_term = by_level @ csr_array(layer.basis)
            by_pool = by_term @ csr_array(pooling[first : first + len(layer.terms)])
            for offset, times in ((first, by_term.tocoo()), (len(pooling), by_pool.tocoo())):
                yield CaseTimes(offset + times.col, times.data, cohort.cases.weight[times.row])
        first += len(layer.terms)
