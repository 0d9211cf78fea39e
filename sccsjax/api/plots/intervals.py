"""Estimates with their intervals: the forest plot, and the dependence against delta."""

from collections.abc import Sequence

import pandas as pd

from sccsjax import limits
from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import clock_of
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import Interval
from sccsjax.output.plots.intervals import DependencePlot, ForestPlot
from sccsjax.output.sensitivity_views import forest_rows
from sccsjax.settings import finite_numbers, listed


def forest_plot(
    analysis: Analysis, terms: TermKey | Sequence[TermKey] | None, level: float, interval: Interval | None
) -> ForestPlot:
    rows = _forest_rows(analysis, terms)
    table = analysis.table(level, interval).iloc[rows]
    names = analysis.solved.names
    return ForestPlot(table, [names[j] for j in rows], analysis.model.method, level, analysis.mask)


def sensitivity_plot(table: pd.DataFrame, level: float, mask: int | None) -> ForestPlot:
    return ForestPlot(*forest_rows(table), table.method.iloc[0], level, mask)


def dependence_plot(analysis: Analysis, deltas: Sequence[float]) -> DependencePlot:
    if not any(term.kind == "dependence" for term in analysis.model.terms):
        raise NotApplicableError(
            f"{analysis.model.method} has no dependence. Fit diagonal_dependence or conditional_dependence."
        )
    if analysis.call.settings.get("theta") is not None:
        raise NotApplicableError("theta is given in this fit, so it is the same at each delta. Fit without theta.")
    table = analysis.sweep(delta=finite_numbers(deltas, "deltas")).query("effect == 'dependence'")
    return DependencePlot(table, clock_of(analysis).fractional)


def _forest_rows(analysis: Analysis, terms: TermKey | Sequence[TermKey] | None) -> list[int]:
    if terms is not None:
        rows = list(dict.fromkeys(j for key in listed(terms) for j in analysis.solved.indices(key)))
        if not rows:
            raise InputError("terms is empty. Name a term or an effect, or leave it out.")
    else:
        kinds = {j: term.kind for j, term in enumerate(analysis.model.terms) if term.kind != "basis"}
        rows = [j for j, kind in kinds.items() if kind != "group"] or list(kinds)
        if not rows:
            raise NotApplicableError("all terms are coefficients of splines, which mean little alone. Use plot.curve.")
    limits.check(len(rows), limits.PLOT_ROWS, "terms in a forest plot", "Choose some with `terms`.")
    return rows
