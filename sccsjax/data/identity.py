"""Digests of checked data. They do not depend on the file's format, the order of its rows, or its unused columns."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.covariates import Codes, Covariate, Dates
from sccsjax.data.periods import Days, Periods
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.data.strata_reader import Reader
from sccsjax.io import digests


def cohort_digest(cohort: AnyCohort, levels: Sequence[Sequence[str]], columns: Iterable[str]) -> str:
    """`levels` are those of each exposure's `by` or `value`, and `columns` are further ones of the cases."""
    further = [cohort.levels(column) for column in columns]

    def arrays(part: Cohort) -> Iterator[np.ndarray | None]:
        cases = part.cases
        yield from (cases.id.astype(object), cases.weight, cases.birth, cases.censored)
        tables: list[Periods | Days | Eras] = [part.spells, part.events, *part.eras]
        for records in tables:
            yield np.bincount(records.case, minlength=len(part))
            yield from records[1:]
        yield from (level[cases.subject] for level, _ in further)
        yield from (cases.end, cases.first_event_cut, cases.eras_seen)

    content = digests.of_columns(list(arrays(part)) for part in cohort.parts())
    return digests.of_settings([content, cohort.clock, levels, [names for _, names in further]])


def strata_digest(reader: Reader, columns: Iterable[str]) -> str:
    """With the covariates in `columns` as they are read, since functions of them round differently by machine."""
    sample = reader.sample()
    rows = sample.rows
    covariates = [numbered(reader.covariate(column, rows.source)) for column in columns]
    described = [rows.stratum, rows.time, rows.outcome, rows.time_at_risk, rows.exposure]
    described += [numbers for numbers, _ in covariates]
    order = np.lexsort(described[::-1])
    content = digests.of_columns([[sample.ids.astype(object), sample.weight, *(column[order] for column in described)]])
    return digests.of_settings([content, [names for _, names in covariates]])


def numbered(covariate: Covariate) -> tuple[np.ndarray, list[str]]:
    """As numbers, with the names of the levels that they stand for."""
    if isinstance(covariate, Codes):
        covariate = covariate.labels
    if isinstance(covariate, pd.Categorical):
        return covariate.codes, list(map(str, covariate.categories))
    return covariate.days if isinstance(covariate, Dates) else covariate, []
