"""A formula's ratios against a reference value, and its residuals, as the line and the points to draw."""

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.design.formulas.responses import Numbers, Request
from sccsjax.errors import NotApplicableError
from sccsjax.inference.variances import Variance
from sccsjax.output.plots.curves import Curve, CurvePlot, TimeAxis
from sccsjax.output.plots.residuals import ResidualsPlot
from sccsjax.settings import number_text


def response_plot(
    analysis: Analysis, effect: str, level: float, variance: Variance | None, request: Request, lags: Numbers | None
) -> CurvePlot:
    table = analysis.curve(effect, level, variance, request, lags)
    if len(values := table.value.unique()) < 2:
        raise NotApplicableError(f"{effect} has one value, so it has no curve.")
    # A smooth curve is drawn through the middles of its steps.
    edges = np.r_[values, 2 * values[-1] - values[-2]] - (values[1] - values[0]) / 2
    levels = table.groupby("label", sort=False) if "label" in table else [("", table)]
    title = f"{effect} (against {number_text(table.reference[0])})"
    axis = TimeAxis(effect, since_exposure=False, dates=False, fractional=True, title=title)
    curves = [Curve(str(label), edges, rows) for label, rows in levels]
    return CurvePlot(curves, axis, analysis.model.method, level, smooth=True, penalised=False)


def residuals_plot(analysis: Analysis) -> ResidualsPlot:
    """Of a fit with `stratify`, whose times are dates."""
    table = analysis.residuals()
    return ResidualsPlot(table.time.to_numpy("M8[D]").astype(int), table.residual.to_numpy())
