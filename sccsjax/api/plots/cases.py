"""What is shown of single cases: their time lines, and the polygons of the diagonal dependence model."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import analysed, exposures_of, series_of, window_names
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import intersect, take
from sccsjax.design.design import Design
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.models.case_series import read_whole
from sccsjax.output.plots.cases import Lane, PolygonsPlot, TimelinesPlot
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut
from sccsjax.settings import listed, quoted

_CASES = 10


def timelines_plot(analysis: Analysis, cases: Hashable | Sequence[Hashable] | None) -> TimelinesPlot:
    _refuse_masked(analysis)
    cohort, layers = analysed(analysis)
    places = np.arange(min(len(cohort), _CASES)) if cases is None else _places(cohort, cases)
    limits.check(len(places), limits.PLOT_ROWS, "cases in one plot", "Choose fewer.")
    cohort = cohort.with_cases(np.isin(np.arange(len(cohort)), places), "cases not drawn")
    lanes = []
    for exposure, layer, eras in zip(exposures_of(analysis), layers, cohort.eras, strict=True):
        spans, names = layer.spans(cohort), window_names(exposure, cohort.clock)
        windows = []
        for number, name in enumerate(names):
            in_window = take(spans, spans.level % len(names) == number)
            _, observed = intersect(in_window.periods, cohort.spells)
            windows.append((f"{exposure.name}: {name}", observed))
        lanes.append(Lane(windows, dose_case=eras.case, dose_time=eras.start))
    return TimelinesPlot(
        clock=cohort.clock,
        names=list(map(str, cohort.cases.id)),
        rows=np.argsort(places),
        observed=cohort.spells,
        lanes=lanes,
        event_case=cohort.events.case,
        event_time=cohort.events.day,
    )


def polygons_plot(analysis: Analysis, case: Hashable) -> PolygonsPlot:
    _refuse_masked(analysis)
    if analysis.model.method != "diagonal_dependence" or analysis.call.settings.get("kernel", "step") != "step":
        raise NotApplicableError("only diagonal_dependence with the step kernel has polygons.")
    cohort, layers = read_whole(series_of(analysis), exposures_of(analysis))
    if len(places := _places(cohort, case)) > 1:
        raise InputError(f"polygons draws one case, not {len(places)}.")
    chosen = cohort.shard(range(places[0], places[0] + 1))
    if len(chosen.events.day) < 2:
        others = ", ".join(map(repr, cohort.cases.id[cohort.event_counts() > 1][:3].tolist()))
        raise NotApplicableError(f"case {case!r} has one event, so it has no pairs. Cases with more include {others}.")
    effects = [effect for effect in analysis.model.effects if effect.terms]
    layout, theta = Layout.flat(Design(layers, effects), cohort), analysis.solved.theta
    cut = Cut(layout, chosen)
    pattern = cut.segments.pattern[:-1]
    rate = np.where(pattern > 0, np.exp(cut.matrices.dense_pattern[pattern] @ theta[:-1]), np.nan)
    return PolygonsPlot(
        case=case,
        clock=cohort.clock,
        edges=cut.segments.time,
        rate=rate,
        dependence=np.exp(theta[-1]),
        delta=analysis.call.settings["delta"],
        event_time=chosen.events.day,
    )


def _refuse_masked(analysis: Analysis) -> None:
    if analysis.mask is not None:
        raise NotApplicableError("this plot shows the cases' own records, so a masked fit does not give it.")


def _places(cohort: Cohort, cases: object) -> np.ndarray:
    if not (wanted := listed(cases)) or not all(isinstance(case, Hashable) for case in wanted):
        raise InputError(f"cases must be one or more identifiers, not {quoted(cases)}.")
    places = pd.Index(cohort.cases.id).get_indexer(pd.Index(wanted, tupleize_cols=False))
    if (places < 0).any():
        examples = ", ".join(map(repr, cohort.cases.id[:3].tolist()))
        raise InputError(f"case {wanted[places.argmin()]!r} is not in the analysis. Its cases include {examples}.")
    return pd.unique(places)
