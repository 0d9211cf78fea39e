"""An analysis as a `Summary`. The numbers come from its members, so the summary of a masked one is masked."""

import platform
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.series import contents_of
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.responses import Request
from sccsjax.errors import NotApplicableError
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates
from sccsjax.inference.hypotheses import customary_tests
from sccsjax.inference.tables import Interval, chosen_interval, variance_behind
from sccsjax.inference.variances import Variance
from sccsjax.inference.views import view
from sccsjax.models.strata_model import StrataModel
from sccsjax.output.design_words import describe_design
from sccsjax.output.omop_words import describe_cases, describe_outcome
from sccsjax.output.strata_words import cluster_note, describe_strata
from sccsjax.output.summary import Covariance, Summary
from sccsjax.settings import listed, number_text


def summarise(analysis: Analysis, level: float = 0.95, interval: Interval | None = None) -> Summary:
    with analysis.messages(interval):
        return _summary(analysis, level, interval)


def shown_interval(analysis: Analysis, interval: Interval | None) -> Interval:
    """The kind that a table has when this one is asked for."""
    interval = chosen_interval(analysis.solved, interval)
    return "sandwich" if interval == "wald" and not analysis.model.objective.is_likelihood else interval


def _summary(analysis: Analysis, level: float, interval: Interval | None) -> Summary:
    interval, likelihood = shown_interval(analysis, interval), analysis.model.objective.is_likelihood
    variance = variance_behind(analysis.solved, interval)
    summary = Summary(
        method=analysis.model.method,
        n_cases=analysis.n_cases,
        n_events=analysis.n_events,
        n_parameters=analysis.n_parameters,
        log_likelihood=analysis.log_likelihood if likelihood else None,
        aic=analysis.aic if likelihood and not analysis.solved.has_firth else None,
        firth=analysis.solved.has_firth,
        mask=analysis.mask,
        level=level,
        interval=interval,
        design=design_in_words(analysis),
        references={effect.scale.name: effect.reference for effect in analysis.model.effects if effect.reference},
        terms=analysis.table(level, interval),
        tests=pd.DataFrame(
            [{"test": name, **test._asdict()} for name, test in customary_tests(analysis.solved, variance).items()]
        ),
        penalties=analysis.penalties,
        attrition=analysis.attrition,
        notes=analysis.notes,
        covariance=_covariance(analysis, variance),
        versions=_versions(),
        cautions=list(analysis.model.cautions) or None,
        reference_time=None if analysis.call.series is None else analysis.reference_time(),
    )
    if isinstance(strata := analysis.call.data, Strata):
        summary = _with_strata(analysis, strata, summary, variance)
    return analysis.released(summary)


def _with_strata(analysis: Analysis, strata: Strata, summary: Summary, variance: Variance) -> Summary:
    reader, model, level = reader_of(strata), analysis.model, summary.level
    if cluster := listed(analysis.call.settings.get("cluster")):
        summary = replace(summary, cautions=[*model.cautions, cluster_note(cluster)])
    if variance == "overdispersed" or reader.layout.stratify:
        with suppress(NotApplicableError):
            summary = replace(summary, dispersion=analysis.dispersion_record())
    if isinstance(model, StrataModel) and model.requests:
        curves = {effect: analysis.curve(effect, level, variance, Request(), None) for effect in model.requests}
        cumulative = {effect: analysis.cumulative(effect, level, variance, Request()) for effect in model.requests}
        summary = replace(summary, curves=curves, cumulative=cumulative)
    return summary


def requested_ratios(analysis: Analysis, level: float, interval: Interval | None) -> list[dict[str, object]]:
    """Those that a formula's `curves` ask for, summed over all lags, as further rows for a table of terms."""
    variance, found = variance_behind(analysis.solved, shown_interval(analysis, interval)), []
    for effect in analysis.model.requests if isinstance(analysis.model, StrataModel) else ():
        ratios = analysis.cumulative(effect, level, variance, Request())
        for row in ratios[ratios.lag == ratios.lag.max()].to_dict("records"):
            against = f"{number_text(row['value'])} against {number_text(row['reference'])}"
            label = ", ".join(filter(None, [row.get("label"), against]))
            status = "ok" if np.isfinite(row["std_error"]) else "it has no interval"
            found.append(row | {"effect": effect, "label": label, "status": status, "masked": False})
    return found


def with_bootstrap(
    analysis: Analysis, summary: Summary, replicates: Replicates, interval: BootstrapInterval = "percentile"
) -> Summary:
    return replace(summary, bootstrap=analysis.bootstrap_record(replicates, summary.level, interval))


def design_in_words(analysis: Analysis) -> list[str]:
    method, data, arguments = analysis.model.method, analysis.call.data, analysis.call.arguments
    if isinstance(data, Strata):
        return describe_design(method, arguments, False, False, Restrictions()) + describe_strata(
            reader_of(data), arguments
        )
    settings = contents_of(data).settings
    design = describe_design(method, arguments, settings.fractional, settings.first_event_only, settings.restrictions)
    if (cases := omop_cases_of(data)) is None:
        return design
    return [design[0], describe_outcome(cases.outcome), *describe_cases(cases.reader.rules), *design[1:]]


def _covariance(analysis: Analysis, variance: Variance) -> Covariance:
    """Without the terms that have no variance, which under a lasso are nearly all of thousands."""
    rows, matrix = view(analysis.solved, variance).covariance(variance)
    return {"variance": variance, "rows": rows, "matrix": matrix}


@cache
def _versions() -> dict[str, str]:
    versions = {
        name: import_module(name).__version__ for name in ("sccsjax", "jax", "jaxlib", "numpy", "scipy", "pandas")
    }
    return versions | {"python": platform.python_version()}
