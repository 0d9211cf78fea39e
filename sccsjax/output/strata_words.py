"""The design of a study on strata in words, from its settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas.formula import Formula
from sccsjax.output.restriction_words import describe_period
from sccsjax.settings import in_words, listed


def describe_strata(reader: Reader, arguments: Mapping[str, Any]) -> list[str]:
    """`arguments` are those of the method's function, by name."""
    return [*_strata(reader), *_blanks(reader, Formula.parse(arguments["formula"])), *_variance(arguments)]


def _strata(reader: Reader) -> Iterator[str]:
    layout = reader.layout
    if layout.stratify:
        within = f", within each level of {_named(layout.stratum)}" if layout.stratum else ""
        parts = in_words(layout.stratify)
        yield f"The design is time-stratified: a day is compared with the other days of its {parts}{within}."
    elif len(layout.stratum) > 1:
        yield f"A stratum is a combination of {_named(layout.stratum)}."
    if layout.period.period:
        yield f"{describe_period(layout.period, False)} Other days only give their values to lags."
    if reader.cases:
        yield "Cases are counted by date on the days of a daily series, and a day with no case counts as 0."


def _blanks(reader: Reader, formula: Formula) -> Iterator[str]:
    if formula.has_lags:
        within = f" within each level of {_named(reader.layout.place)}" if reader.layout.place else ""
        yield f"Lags go by {_named([str(reader.roles.time)])}{within}. Rows that a lag leaves blank are left out."
    if reader.drop_blanks:
        yield "Rows with a blank value are left out."


def _variance(arguments: Mapping[str, Any]) -> Iterator[str]:
    if arguments.get("overdispersed"):
        yield "Intervals and tests are scaled by Pearson's dispersion."
    if cluster := listed(arguments.get("cluster")):
        yield cluster_note(cluster)


def cluster_note(cluster: Sequence[str]) -> str:
    return f"The sandwich and the bootstrap take the clusters of {in_words(cluster)} as independent."


def _named(columns: Sequence[str]) -> str:
    return in_words([f"“{name}”" for name in columns])
