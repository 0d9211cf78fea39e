"""What is reported of a model on strata beyond its terms: ratios against a reference value, and the dispersion."""

from typing import cast

import numpy as np
import pandas as pd

from sccsjax.design.formulas.responses import Numbers, Request, Response
from sccsjax.errors import NotApplicableError
from sccsjax.inference.solved import Solved
from sccsjax.inference.tables import combinations
from sccsjax.inference.variances import Variance
from sccsjax.models.strata_model import StrataModel


def curve(
    solved: Solved, effect: str, level: float, variance: Variance, request: Request, lags: Numbers | None
) -> pd.DataFrame:
    response, of_study = _response(solved, effect)
    points = response.curve(request.before(of_study._replace(at=None)), lags)
    return combinations(solved, points, effect, level, variance).drop(columns="p_value")


def cumulative(solved: Solved, effect: str, level: float, variance: Variance, request: Request) -> pd.DataFrame:
    response, of_study = _response(solved, effect)
    return combinations(solved, response.cumulative(request.before(of_study)), effect, level, variance)


def residuals(solved: Solved) -> pd.DataFrame:
    if not isinstance(model := solved.model, StrataModel) or model.residuals is None:
        raise NotApplicableError(f"{model.method} has no Pearson residuals. They belong to conditional_poisson.")
    return model.residuals(solved.theta)


def residual_figures(solved: Solved) -> dict[str, float]:
    """Their degrees of freedom and range; and in daily series, the correlation of each with the next day's."""
    table = residuals(solved)
    freedom = table.weight.sum() - solved.model.attrition.cases - solved.n_parameters
    figures = {"df": freedom, "least_residual": table.residual.min(), "greatest_residual": table.residual.max()}
    responses = cast(StrataModel, solved.model).responses
    if responses and responses.reader.layout.stratify:
        days = table.assign(place=table.get("place", ""))
        pairs = days.merge(days.assign(time=days.time + pd.Timedelta(days=1)), on=["place", "time"])
        today, yesterday, weight = pairs.residual_x, pairs.residual_y, np.minimum(pairs.weight_x, pairs.weight_y)
        if size := np.sqrt((weight @ today**2) * (weight @ yesterday**2)):
            figures["autocorrelation"] = weight @ (today * yesterday) / size
    return {name: float(figure) for name, figure in figures.items()}


def _response(solved: Solved, effect: str) -> tuple[Response, Request]:
    """With what the model's own `curves` ask of it."""
    if not isinstance(model := solved.model, StrataModel) or model.responses is None:
        raise NotApplicableError(f"{model.method} has no formula of effects on the outcome, so it has no such ratios.")
    response = model.responses.of(effect)
    alike = [request for name, request in model.requests.items() if model.responses.of(name).column == response.column]
    return response, model.requests.get(effect, alike[0] if alike else Request())
