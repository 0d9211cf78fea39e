"""A fit as a `Summary`. The numbers come from its public members, so a masked fit's summary is masked."""

import inspect
import platform
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sccsjax.data.series import CaseSeries
from sccsjax.inference.hypotheses import own_tests
from sccsjax.inference.model import Call
from sccsjax.inference.tables import Interval, chosen_interval
from sccsjax.report import words
from sccsjax.report.summary import Summary

if TYPE_CHECKING:
    from sccsjax.inference.fit import Fit


def summarise(fit: "Fit", level: float = 0.95, interval: Interval | None = None) -> Summary:
    interval, likelihood = chosen_interval(fit, interval), fit._model.objective.is_likelihood
    if interval == "wald" and not likelihood:
        interval = "sandwich"
    summary = Summary(
        method=fit.method,
        n_cases=fit.n_cases,
        n_events=fit.n_events,
        n_parameters=fit.n_parameters,
        log_likelihood=fit.log_likelihood if likelihood else None,
        aic=fit.aic if likelihood and not fit.firth else None,
        firth=fit.firth,
        mask=fit.mask,
        level=level,
        interval=interval,
        design=_design(fit),
        references={effect.scale.name: effect.reference for effect in fit._model.effects if effect.reference},
        terms=fit.table(level, interval),
        tests=pd.DataFrame([{"test": name, **test._asdict()} for name, test in own_tests(fit).items()]),
        penalties=fit.penalties,
        attrition=fit.attrition,
        notes=fit.notes,
        covariance=_covariance(fit, interval),
        versions=_versions(),
        cautions=list(fit._model.cautions) or None,
    )
    return fit._released(summary)


def arguments(call: Call) -> dict[str, Any]:
    """Those of the method's function, by name. The first is the data."""
    bound = inspect.signature(call.builder).bind_partial(*call.args, **call.settings)
    bound.apply_defaults()
    return bound.arguments


def identifier(call: Call) -> str:
    """The column that names the cases or strata."""
    data = next(iter(arguments(call).values()))
    return data._key if isinstance(data, CaseSeries) else data._table.key


def _design(fit: "Fit") -> list[str]:
    given = arguments(fit._call)
    series = given.get("series")
    switches = (series._fractional, series._first_event_only) if isinstance(series, CaseSeries) else (False, False)
    return words.design(fit.method, given, *switches)


def _covariance(fit: "Fit", interval: Interval) -> dict[str, Any]:
    """Without the terms that have no variance, which under a lasso are nearly all of thousands."""
    variance = "wald" if interval == "profile" else interval
    matrix = fit.covariance(variance).to_numpy()
    rows = np.flatnonzero(~np.isnan(np.diag(matrix)))
    return {"variance": variance, "rows": rows, "matrix": matrix[np.ix_(rows, rows)]}


@cache
def _versions() -> dict[str, str]:
    versions = {
        name: import_module(name).__version__ for name in ("sccsjax", "jax", "jaxlib", "numpy", "scipy", "pandas")
    }
    return versions | {"python": platform.python_version()}
