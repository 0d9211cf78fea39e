"""What each kind of output may hold. A column, field or note that is not declared here is left out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from sccsjax.errors import MASKED
from sccsjax.output.masking.counts import Counts, Hidden, is_close, is_small
from sccsjax.output.masking.messages import masked_text
from sccsjax.output.study_check import StudyCheck
from sccsjax.output.summary import Summary

Record = TypeVar("Record", bound=Mapping[str, object])

_TERM = ("effect", "label")
_ESTIMATE = ("estimate", "std_error", "ratio", "lower", "upper", "p_value")
_COUNTS = ("events", "time_at_risk")
_EXCESS = tuple(name + bound for name in ("attributable", "per_million") for bound in ("", "_lower", "_upper"))
_FIGURE = ("figure", "lower", "upper")
_COLUMNS = {
    "terms": (*_TERM, *_ESTIMATE, *_COUNTS, "status", "note", "masked"),
    "attrition": ("step", "cases", "strata", "events", "cases_left_out", "strata_left_out", "events_left_out"),
    "attributable": (*_TERM, "events", "ratio", *_EXCESS, "doses", "status", "masked"),
    "bootstrap": (*_TERM, *_ESTIMATE, "infinite", "missing", "status"),
    "checks": ("check", *_TERM, "measure", *_FIGURE, "threshold", "verdict", "reason", "remedy", "masked"),
    "curve": ("age", "season", "calendar", "day", "label", "value", "reference", *_ESTIMATE),
    "cumulative": ("label", "value", "reference", "lag", *_ESTIMATE),
    "reference": (*_TERM, *_COUNTS, "masked"),
    "sensitivity": (
        "variant",
        "method",
        *_TERM,
        *_ESTIMATE,
        *_COUNTS,
        "n_cases",
        "n_events",
        "interval",
        "status",
        "masked",
    ),
    "profile": ("estimate", "ratio", "log_likelihood"),
    "penalties": ("effect", "kind", "strength", "df"),
    "tests": ("test", "statistic", "df", "p_value"),
}
_SENTENCES = ("status", "note", "step", "reason", "test")
"""The columns that hold messages."""
_NOTES = {
    "mixtures": ("mixture", "log_likelihood", "aic", "status"),
    "chosen mixture": ("covariate", "logit_share", "log_mean", "log_scale", "log_shape"),
}
_FIELDS = {
    "summary": (
        *("method", "n_cases", "n_events", "n_parameters", "log_likelihood", "aic", "firth", "mask", "level"),
        *("interval", "design", "references", "terms", "tests", "penalties", "attrition", "notes", "covariance"),
        *("versions", "cautions", "attributable", "bootstrap", "dispersion", "curves", "cumulative"),
        *("reference_time", "sensitivity", "variants"),
    ),
    # The degrees of freedom count rows, and an extreme residual is one row's count.
    "dispersion": ("pearson", "autocorrelation"),
    "bootstrap": ("replicates", "failed", "seed", "interval", "terms"),
    "check": (
        "format_version",
        "faults",
        "method",
        "mask",
        "n_cases",
        "n_events",
        "terms",
        "empty_references",
        "attrition",
    ),
}


def declared_columns(table: pd.DataFrame, kind: str, names: Collection[str] = ()) -> pd.DataFrame:
    """A copy with the declared columns alone, and its messages masked. `names` are those that the study gives."""
    return _restricted(table, _COLUMNS[kind], names)


def declared_fields(record: Record, kind: str) -> Record:
    return cast(Record, {name: value for name, value in record.items() if name in _FIELDS[kind]})


def masked_summary(summary: Summary, names: Collection[str]) -> Summary:
    """Its totals and its tables with counts have been masked one by one. This is for all the rest."""
    changes: dict[str, Any] = {field.name: None for field in fields(summary) if field.name not in _FIELDS["summary"]}
    changes["tests"] = declared_columns(summary.tests, "tests", names)
    if summary.cautions:
        changes["cautions"] = list(dict.fromkeys(masked_text(caution, names) for caution in summary.cautions))
    return replace(summary, **changes)


def masked_check(record: StudyCheck, hidden: Hidden, names: Collection[str]) -> StudyCheck:
    """What the command `check` has found."""
    masked = declared_fields(record, "check")
    masked["n_cases"], masked["n_events"] = masked_totals(record["n_cases"], record["n_events"], hidden)
    masked["terms"] = masked_terms(record["terms"], hidden, names)
    masked["attrition"] = masked_attrition(record["attrition"], hidden)
    return masked


def masked_totals(n_cases: int | None, n_events: int | None, hidden: Hidden) -> tuple[int | None, int | None]:
    def shown(total: int | None, most: int) -> int | None:
        return total if total is not None and total <= most else None

    return shown(n_cases, hidden.most_cases), shown(n_events, hidden.most_events)


def masked_terms(table: pd.DataFrame, hidden: Hidden, names: Collection[str]) -> pd.DataFrame:
    table = declared_columns(table, "terms", names)
    counts = {"events": table.events.mask(hidden.events), "time_at_risk": table.time_at_risk.mask(hidden.time_at_risk)}
    return table.assign(**counts, masked=hidden.events | hidden.time_at_risk)


def hidden_events(terms: pd.DataFrame) -> np.ndarray:
    """The rows of a table of terms whose events are hidden, and not just their time at risk."""
    return np.asarray(terms.events.isna() & terms.get("masked", False))


def masked_sweep(sweep: pd.DataFrame, terms: pd.DataFrame) -> pd.DataFrame:
    """Refits cut the same events in other ways, so they show no count but those of the fit's own masked `terms`."""
    declared = (sweep.columns[0], *_COLUMNS["terms"], "log_likelihood")
    table = sweep[[column for column in sweep if column in declared]].copy()
    for column in _COUNTS:
        shown = pd.MultiIndex.from_frame(terms[[*_TERM, column]])
        new = ~pd.MultiIndex.from_frame(table[[*_TERM, column]]).isin(shown) & (table[column] > 0)
        table[column], table["masked"] = table[column].mask(new), table.masked | new
    return table


def masked_references(references: pd.DataFrame, terms: pd.DataFrame, n_events: int | None) -> pd.DataFrame:
    """Events are shown only where the masked `terms` and the total give them anyway. The time could count cases."""
    shown = terms.groupby("effect").events.agg(lambda events: events.sum(skipna=False))
    rest = (np.nan if n_events is None else n_events) - references.effect.map(shown)
    events = references.events.where(references.events == rest)
    return declared_columns(references.assign(events=events, time_at_risk=np.nan, masked=True), "reference")


def masked_variants(table: pd.DataFrame, is_variant: pd.Series, names: Collection[str]) -> pd.DataFrame:
    """A variant has much the same events as the main analysis, so any of its counts could give a small difference."""
    table = declared_columns(table, "sensitivity", names)
    for column in (*_COUNTS, "n_cases", "n_events"):
        table[column] = table[column].mask(is_variant)
    return table.assign(masked=table.masked | (is_variant & (table.method != "")))


def masked_attrition(table: pd.DataFrame, hidden: Hidden) -> pd.DataFrame:
    """What a step left out is hidden if it leads from a number shown to a hidden one, or if either part is small."""
    table = declared_columns(table, "attrition")
    small = is_small(table.filter(like="_left_out"), hidden.mask).any(axis=1)
    for name, most in zip(table.columns[1:3], (hidden.most_cases, hidden.most_events), strict=True):
        unknown, left_out = table[name] > most, table[f"{name}_left_out"]
        leads_on = unknown != unknown.shift(fill_value=False)
        table[name] = table[name].astype(float).mask(unknown)
        table[left_out.name] = left_out.astype(float).mask((small | leads_on) & (left_out > 0))
    return table


def masked_notes(notes: Mapping[str, pd.DataFrame], *, telling: bool) -> dict[str, pd.DataFrame]:
    """`telling` notes would give a small count. Even the number of an undeclared note's rows may be one."""
    return {
        title if title in _NOTES else masked_text(title): (
            _restricted(note, _NOTES[title], ())
            if title in _NOTES and not telling
            else pd.DataFrame({"note": [MASKED]})
        )
        for title, note in notes.items()
    }


def masked_attributable(table: pd.DataFrame, hidden_rows: Sequence[bool], names: Collection[str]) -> pd.DataFrame:
    """With its ratio, any figure of a hidden row gives its events back."""
    return _blanked(declared_columns(table.assign(masked=hidden_rows), "attributable", names), ("events", *_EXCESS))


def hides_attributable(events: float, windows: list[int], parts: list[float], counts: Counts, hidden: Hidden) -> bool:
    """Whether the `events` in some `windows`, or a total of `parts`, would give a small count, if only by subtraction.

    The events in two windows at once are such a count.
    """
    effects = {counts.terms[j].effect for j in windows}
    siblings = [j for j, term in enumerate(counts.terms) if term.effect in effects and j not in windows]
    _, total = counts.steps[-1]
    others = [0, counts.events[windows].sum(), total, total - counts.events[siblings].sum(), sum(parts), *parts]
    return bool(hidden.events[windows].any()) or is_close(events, others, hidden.mask)


def masked_diagnostics(
    table: pd.DataFrame, terms: pd.DataFrame, totals: tuple[int | None, int | None], mask: int, names: Collection[str]
) -> pd.DataFrame:
    """A figure gives away its `support`, which is hidden unless it is known and is a total shown or far from those.

    `terms` and `totals`, of cases and events, are the masked fit's. A window's figure goes with the window's counts.
    """
    shown = [0, *(total for total in totals if total is not None)]
    windows = terms[terms.masked].set_index(list(_TERM)).index
    support = table.support.map(lambda count: np.isnan(count) or is_close(count, shown, mask))
    unsafe = support | table.set_index(list(_TERM)).index.isin(windows) | ((table.support > 0) & (totals[1] is None))
    return _blanked(declared_columns(table.assign(masked=unsafe & table.figure.notna()), "checks", names), _FIGURE)


def hidden_replicates(estimates: np.ndarray, hidden: Hidden) -> np.ndarray:
    """The terms whose replicates would give a count away.

    A term is infinite in about exp(-k) of the replicates if it, or its reference, has k events.
    """
    irregular = np.array([np.isinf(estimates).sum(0), np.isnan(estimates).sum(0)])
    return hidden.events | ((irregular > 0) & (irregular < len(estimates))).any(0)


def masked_bootstrap(table: pd.DataFrame, hidden_rows: np.ndarray, names: Collection[str]) -> pd.DataFrame:
    table = declared_columns(table, "bootstrap", names).astype({"infinite": float, "missing": float})
    return _blanked(table.assign(masked=hidden_rows), ("infinite", "missing"))


def _restricted(table: pd.DataFrame, columns: Collection[str], names: Collection[str]) -> pd.DataFrame:
    table = table[[column for column in table if column in columns]].copy()
    for column in table.columns.intersection(_SENTENCES):
        table[column] = table[column].map({text: masked_text(text, names) for text in table[column].unique()})
    return table


def _blanked(table: pd.DataFrame, columns: Collection[str]) -> pd.DataFrame:
    return table.assign(**{column: table[column].mask(table.masked) for column in columns if column in table})
