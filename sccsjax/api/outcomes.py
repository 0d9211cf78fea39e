"""The data of several outcomes of one study, from one reading."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sccsjax.api.study import Study
from sccsjax.data.omop.rules import code_words
from sccsjax.data.omop.series import OmopSeries, read_together, series_of
from sccsjax.data.series import CaseSeries
from sccsjax.data.strata import Strata
from sccsjax.data.subgroups import ready_to_divide, subgroups
from sccsjax.errors import InputError
from sccsjax.io.sources import Source


class Outcome(NamedTuple):
    key: str
    """Its column, or its concept or cohort."""
    name: str
    data: Callable[[], CaseSeries | Strata]
    """It raises an error if this outcome has no cases. Faults that all outcomes share are raised in reading."""


def read_outcomes(study: Study, data: Source | None, outcomes: Sequence[Any]) -> list[Outcome]:
    """Each takes the place of the study's own. They are columns or, for an OMOP database, concepts and cohorts."""
    study.refuse_each()
    return (_of_database if study.source is OmopSeries else _of_columns)(study, data, outcomes)


def _of_database(study: Study, data: Source | None, outcomes: Sequence[Any]) -> list[Outcome]:
    source, settings = study.source_and_settings(data)
    reader, codes = read_together(outcomes, source, **settings)
    reader.eras(code for exposure in study.exposures for code in exposure.codes)
    found = []
    for code in codes:
        key, label = code_words(code), reader.rows.names.get(code)
        found.append(Outcome(key, f"{label} ({code.id})" if label else key, partial(series_of, reader, code)))
    return found


def _of_columns(study: Study, data: Source | None, columns: Sequence[Any]) -> list[Outcome]:
    if not all(isinstance(column, str) for column in columns):
        raise InputError("the study's data are a table, so each of its outcomes is the name of a column.")
    first = replace(study, data=study.data | {study.outcome_key: columns[0]})
    whole = ready_to_divide(first.call(data).data)
    return [
        Outcome(column, column, make_data)
        for column in columns
        for _, make_data in subgroups(whole, column, (), study.exposures)
    ]
