"""An effect of time, or an exposure's spline, as the steps or the line to draw."""

import numpy as np
import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.api.plots.analysed import clock_of, exposure_named
from sccsjax.api.plots.responses import response_plot
from sccsjax.data.age_units import DAYS_IN
from sccsjax.design.formulas.responses import Numbers, Request
from sccsjax.design.scales import Scale
from sccsjax.errors import NotApplicableError
from sccsjax.inference.variances import Variance
from sccsjax.output.plots.curves import MONTHS, CumulativePlot, Curve, CurvePlot, TimeAxis


def curve_plot(
    analysis: Analysis,
    effect: str,
    level: float,
    variance: Variance | None,
    reference: float | None = None,
    lags: Numbers | None = None,
) -> CurvePlot | CumulativePlot:
    if analysis.call.series is None:
        return response_plot(analysis, effect, level, variance, Request(reference), lags)
    model = analysis.model
    if not model.steps and not model.curves():
        raise NotApplicableError("this fit has no time effect and no spline, so it has no curve. Use plot.forest.")
    table = analysis.curve(effect, level, variance, Request(reference), lags)
    scales = [steps.scale for steps in model.steps.values()] + [grouped.scale for grouped in model.effects]
    scale = next((scale for scale in scales if scale.name == effect), None)
    if scale is None:
        axis = TimeAxis(effect, since_exposure=True, dates=False, fractional=clock_of(analysis).fractional)
    else:
        axis = TimeAxis(
            effect, since_exposure=False, dates=scale.dates, fractional=scale.clock.fractional, unit=scale.unit
        )
    if effect in model.steps:
        blocks = [(_days(block[effect].to_numpy()), block.cumulative.to_numpy()) for _, block in table.groupby("block")]
        return CumulativePlot(blocks, axis)
    curves = []
    for label, rows in table.groupby("label", sort=False) if "label" in table else [("", table)]:
        edges, row_of_step = _steps(analysis, effect, rows, scale)
        curves.append(Curve(str(label), edges, rows.iloc[row_of_step]))
    return CurvePlot(
        curves,
        axis,
        model.method,
        level,
        smooth=any(term.effect == effect and term.kind == "basis" for term in model.terms),
        penalised=any(penalty.effect == effect and penalty.kind == "roughness" for penalty in model.penalties),
    )


def _steps(analysis: Analysis, effect: str, table: pd.DataFrame, scale: Scale | None) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the steps, and each step's row. A whole day is drawn from half a day before it."""
    rows, clock = np.arange(len(table)), clock_of(analysis)
    half = 0 if clock.fractional else 0.5
    if scale is None:
        window = exposure_named(analysis, effect).smooth_window
        assert window is not None
        return np.r_[table.day - half, window.last.days + half], rows
    if effect == "season":
        starts = (np.array("2001-" + table.season, "M8[D]") - MONTHS[0]).astype(int)
        # The year's last season runs on into January.
        return (np.r_[0, starts, 365], np.r_[rows[-1], rows]) if starts[0] else (np.r_[starts, 365], rows)
    half /= DAYS_IN[scale.unit]
    first_days, last_day = _days(table[effect].to_numpy()), _days(scale.values(np.array([scale.stop - 1])))
    return np.r_[first_days - half, last_day + half], rows


def _days(times: np.ndarray) -> np.ndarray:
    """Dates become days since 1970."""
    return times.astype("M8[D]").astype(int) if times.dtype.kind == "M" else times
