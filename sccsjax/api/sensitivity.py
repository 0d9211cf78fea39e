"""Sensitivity analyses: variants of one analysis, in one table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.api.masking import masked, public_names
from sccsjax.api.study_variants import MAIN
from sccsjax.api.summarising import design_in_words, requested_ratios, shown_interval
from sccsjax.errors import MASKED, NotApplicableError
from sccsjax.inference.tables import Interval
from sccsjax.io.reading import loose
from sccsjax.output.design_words import describe_subgroup
from sccsjax.output.masking import records
from sccsjax.output.summary import Summary

NOT_FITTED = "not fitted: "
_BETWEEN_SENTENCES = re.compile(r"(?<=\.) (?=[A-Z])")
_COLUMNS = (
    *("variant", "method", "effect", "label", "estimate", "std_error", "ratio", "lower", "upper", "p_value"),
    *("events", "time_at_risk", "n_cases", "n_events", "interval", "status"),
)


class Variant(NamedTuple):
    name: str
    analysis: Analysis | None
    """None if it could not be fitted."""
    failure: str = ""
    subgroup: Mapping[str, Sequence[object]] = {}
    """The levels that its data were cut down to."""
    data_words: Sequence[str] = ()
    """How its columns and tables differ, which the design in words does not say."""


def sensitivity_table(
    main: Analysis, variants: Sequence[Variant], level: float, interval: Interval | None
) -> pd.DataFrame:
    """It is masked if the `main` analysis is."""
    if not variants:
        raise NotApplicableError("this fit has no variants. Add [[variant]] to its study file, or use with_variants.")
    rows = _rows(MAIN, main, level, interval)
    for name, analysis, failure, *_ in variants:
        if analysis is None:
            rows.append({"variant": name, "method": "", "effect": "", "label": "", "status": NOT_FITTED + failure})
        else:
            rows += _variant_rows(name, analysis if main.mask is None else masked(analysis, main.mask), level, interval)
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "masked"]).astype(dict.fromkeys(_COLUMNS[4:-2], float))
    table = table.assign(interval=table.interval.fillna(""), masked=table.masked.eq(True))
    if main.mask is None:
        return table.drop(columns="masked")
    return records.masked_variants(table, table.variant != MAIN, public_names(main.call, main.model))


def with_variants(main: Analysis, summary: Summary, variants: Sequence[Variant], interval: Interval | None) -> Summary:
    if not variants:
        return summary
    with main.messages(interval):
        table = sensitivity_table(main, variants, summary.level, interval)
    differences = {
        variant.name: _data_words(main, variant) + _differences(summary.design, variant) for variant in variants
    }
    return replace(summary, sensitivity=table, variants=differences)


def _variant_rows(name: str, analysis: Analysis, level: float, interval: Interval | None) -> list[dict[str, object]]:
    """Another method may lack the kind of interval that was asked for. The column `interval` then names its own."""
    try:
        return _rows(name, analysis, level, interval)
    except NotApplicableError:
        return _rows(name, analysis, level, None)


def _rows(name: str, analysis: Analysis, level: float, interval: Interval | None) -> list[dict[str, object]]:
    """Of the exposures and covariates, and of the ratios that a formula's `curves` ask for."""
    is_shown = [term.kind not in ("group", "basis") for term in analysis.model.terms]
    rows = analysis.table(level, interval)[is_shown].to_dict("records")
    rows += requested_ratios(analysis, level, interval)
    rows = rows or [{"effect": "", "label": "", "status": "it has only curves: read those of its own fit"}]
    totals = {"n_cases": analysis.n_cases, "n_events": analysis.n_events}
    about = {"variant": name, "method": analysis.model.method, "interval": shown_interval(analysis, interval)}
    return [about | row | totals for row in rows]


def _data_words(main: Analysis, variant: Variant) -> list[str]:
    is_secret = main.mask is not None and loose(main.call.identifier) in map(loose, variant.subgroup)
    levels = {column: [MASKED] for column in variant.subgroup} if is_secret else variant.subgroup
    return [*variant.data_words, *describe_subgroup(levels)]


def _differences(main: Sequence[str], variant: Variant) -> list[str]:
    """The parts of its design that the main analysis does not have, and those that it has in their place."""
    if variant.analysis is None:
        return []
    design = design_in_words(variant.analysis)
    new, gone = [part for part in design if part not in main], [part for part in main if part not in design]
    if not new and not gone:
        return [] if variant.subgroup or variant.data_words else ["Its design is the same. Its data may differ."]
    instead = "In place of" if new else "Without"
    return [*_unshared(new, gone), *(f"{instead}: {part}" for part in _unshared(gone, new))]


def _unshared(parts: Sequence[str], others: Sequence[str]) -> Iterator[str]:
    """Each part's first sentence says what it is about. Later ones go if the other part about that has them too."""
    later_by_first = {first: later for first, *later in map(_BETWEEN_SENTENCES.split, others)}
    for first, *later in map(_BETWEEN_SENTENCES.split, parts):
        yield " ".join([first, *(sentence for sentence in later if sentence not in later_by_first.get(first, ()))])
