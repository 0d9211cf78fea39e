"""One study fitted to each of many outcomes or subgroups, in one table."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from sccsjax.api.calls import Call
from sccsjax.api.fit import analysis_of, fit_call
from sccsjax.api.outcomes import read_outcomes
from sccsjax.api.sensitivity import NOT_FITTED
from sccsjax.api.study import Study, StudySource
from sccsjax.api.summarising import requested_ratios
from sccsjax.data.omop.series import OmopSeries
from sccsjax.data.series import CaseSeries
from sccsjax.data.strata import Strata
from sccsjax.data.subgroups import ready_to_divide, subgroups
from sccsjax.engine.placement import resources
from sccsjax.errors import ClusterError, InputError, SccsError, warn
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.io.reading import loose
from sccsjax.io.sources import Source, is_table
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.masking.messages import masked_crashes, masked_messages, names_in
from sccsjax.settings import listed, one_of, probability, quoted

COLUMNS = (
    *("effect", "label", "estimate", "std_error", "ratio", "lower", "upper", "p_value", "events", "time_at_risk"),
    *("n_cases", "n_events", "status"),
)
Job = tuple[tuple[Hashable, ...], Callable[[], CaseSeries | Strata]]
"""What one fit's rows begin with, and a function that makes its data."""


def fit_each(
    study: StudySource,
    data: Source | None = None,
    *,
    outcomes: str | Sequence[str] | Sequence[int | Mapping[str, int]] | None = None,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
    interval: Interval | None = None,
    mask: int | None = None,
) -> pd.DataFrame:
    """The tables of a study fitted to each outcome and subgroup. One that cannot be fitted has a row that says why.

    Args:
        study: A study file, or a dict with the same keys.
        data: A frame or a path, which replaces the study's own file.
        outcomes: Columns, each of which in turn is the event (for strata, the outcome); for an OMOP database,
            concepts or cohorts. Replaces that key of [each].
        by: Columns whose levels make the subgroups. Replaces that key of [each].
        level: The confidence level.
        interval: As in `Fit.table`.
        mask: As in `Fit.masked`. It applies to warnings and errors too.

    Returns:
        The fits' tables, one below another. The first columns name the `outcome` and the subgroup, and `n_cases` and
        `n_events` give the size of each fit.

    Raises:
        InputError: The study or its data have faults, neither outcomes nor subgroups are named, or the cluster
            cannot do the work.
    """
    mask = checked_mask(mask)
    with masked_crashes(mask):
        return _table(Study.read_masked(study, mask), data, outcomes, by, level, interval, mask)


def _table(
    plan: Study,
    data: Source | None,
    outcomes: str | Sequence[str] | Sequence[int | Mapping[str, int]] | None,
    by: str | Sequence[str] | None,
    level: float,
    interval: Interval | None,
    mask: int | None,
) -> pd.DataFrame:
    intervals = (*get_args(Variance), "profile")
    # Taken before they are listed, since the cells of a column that is given in error are not names.
    names = names_in(plan, data, outcomes, by, interval, intervals, "outcomes by level interval")
    with masked_messages(mask, names):
        probability(level, "level")
        if plan.variants:
            warn("The study's variants are not fitted to each outcome or subgroup. Only its main analysis is.")
        one_of("wald" if interval is None else interval, intervals, "interval")
        if plan.negative_controls.all:
            warn("Negative controls are not fitted to each outcome or subgroup. For them, run `sccsjax site`.")
        given = plan.each.get("outcomes") if outcomes is None else outcomes
        listing = _codes(given) if plan.source is OmopSeries else _column_names(given, "outcomes")
        by = _column_names(plan.each.get("by") if by is None else by, "by")
        keys, plan = _keys(listing, by), replace(plan, each={})
        identifier, jobs = (_jobs_of_database if plan.source is OmopSeries else _jobs)(plan, data, listing, by)
        if mask is not None and loose(identifier) in map(loose, by):
            raise InputError("a masked table cannot have a subgroup for each identifier. Choose another `by` column.")
    rows, for_all_jobs = [], resources.CURRENT.get()._replace(like_fits=len(jobs))
    for levels, make_data in jobs:
        named = dict(zip(keys, levels, strict=True))
        prefix = ", ".join(f"{key} {value}" for key, value in named.items()) + ": "
        try:
            with masked_messages(mask, names, prefix), resources.using(for_all_jobs):
                found = _rows(plan.call_on(make_data()), level, interval, mask)
        except ClusterError:
            raise
        except SccsError as error:
            found = [{"effect": "", "label": "", "status": f"{NOT_FITTED}{error}", "masked": False}]
        rows += [named | row for row in found]
    columns = [*keys, *COLUMNS] if mask is None else [*keys, *COLUMNS, "masked"]
    table = pd.DataFrame(rows, columns=columns)
    return table.astype(dict.fromkeys(COLUMNS[2:-1], float))


def _jobs(plan: Study, data: Source | None, outcomes: Sequence[Any], by: Sequence[str]) -> tuple[str, list[Job]]:
    """With the column of identifiers. Every column is read before the first fit, so a misspelt name fails at once."""
    first_outcome = {plan.outcome_key: outcomes[0]} if outcomes else {}
    call = replace(plan, data=plan.data | first_outcome).call(data)
    whole = ready_to_divide(call.data)
    return call.identifier, [
        ((outcome, *levels) if outcomes else levels, make_data)
        for outcome in outcomes or [None]
        for levels, make_data in subgroups(whole, outcome, by, plan.exposures)
    ]


def _jobs_of_database(
    plan: Study, data: Source | None, outcomes: Sequence[Any], by: Sequence[str]
) -> tuple[str, list[Job]]:
    jobs: list[Job] = []
    for outcome in read_outcomes(plan, data, outcomes or [plan.outcome]):
        named = (outcome.name,) if outcomes else ()
        try:
            series = outcome.data()
        except InputError:
            # Its row will say why it has no cases.
            jobs.append(((*named, *[""] * len(by)), outcome.data))
        else:
            jobs += [((*named, *levels), make_data) for levels, make_data in subgroups(series, None, by)]
    return "case", jobs


def _codes(given: object) -> tuple[object, ...]:
    """On the command line they are text."""
    codes = (given,) if isinstance(given, Mapping) else listed(given)
    return tuple(int(code) if isinstance(code, str) and code.isdecimal() else code for code in codes)


def _column_names(given: object, setting: str) -> tuple[str, ...]:
    names = listed(given)
    if is_table(given) or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{setting} must be the names of different columns, not {quoted(given)}.")
    return names


def _keys(outcomes: Sequence[object], by: Sequence[str]) -> list[str]:
    """The table's first columns. A `by` column that has the name of another gets "by_" in front."""
    if not outcomes and not by:
        raise InputError("name the outcomes (columns of events), or the columns to make subgroups by, or both.")
    first = ["outcome"] if outcomes else []
    return [*first, *(f"by_{name}" if name in (*first, *COLUMNS, "masked") else name for name in by)]


def _rows(call: Call, level: float, interval: Interval | None, mask: int | None) -> list[dict[str, object]]:
    fit = fit_call(call).masked(mask)
    rows = fit.table(level, interval).to_dict("records") + requested_ratios(analysis_of(fit), level, interval)
    return [row | {"n_cases": fit.n_cases, "n_events": fit.n_events} for row in rows]
