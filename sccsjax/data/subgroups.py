"""The same checked data with another outcome, or cut down to a subgroup. No file is read again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.attrition import Attrition
from sccsjax.data.linked import Linked
from sccsjax.data.observation import with_distinct_events, within_observation
from sccsjax.data.periods import Days, take
from sccsjax.data.series import CaseSeries, SeriesContents, contents_of, series_with
from sccsjax.data.strata import Strata, reader_of, strata_with
from sccsjax.data.strata_reader import read_sample

BLANK = "(blank)"
Subgroups = Iterator[tuple[tuple[Any, ...], Callable[[], Any]]]
"""The levels of each subgroup, and a function that makes its data."""


def subgroups(data: CaseSeries | Strata, outcome: str | None, by: Sequence[str]) -> Subgroups:
    """`outcome` is a column that takes the place of the event or outcome column."""
    return _of_series(data, outcome, by) if isinstance(data, CaseSeries) else _of_strata(data, outcome, by)


def _of_series(series: CaseSeries, outcome: str | None, by: Sequence[str]) -> Subgroups:
    """A subgroup is a set of events, so `by` may describe the case, such as sex, or the event, such as a diagnosis."""
    contents = contents_of(series)
    whole = contents.in_memory()
    tables = whole.tables
    cases, rows = tables.cases, tables.event_rows()
    day, given = tables.clock.read(rows.table, outcome or tables.columns.event, events=True)

    def made(members: np.ndarray) -> CaseSeries:
        events = take(Days(rows.case, day), members if given is None else members[given[members]])
        subjects = within_observation(with_distinct_events(replace(whole.subjects, events=events)))
        return series_with(SeriesContents(contents.settings, replace(whole, subjects=subjects)))

    owners = [rows if rows.table.has(column) or not cases.table.has(column) else cases for column in by]
    columns = [_levels(owner, column, rows, owner is not rows) for owner, column in zip(owners, by, strict=True)]
    for levels, members in _members(columns, len(day)):
        # In a table of all people, those who have no event have no diagnosis either.
        if BLANK not in levels or given is None or given[members].any():
            yield levels, partial(made, members)


def _of_strata(strata: Strata, outcome: str | None, by: Sequence[str]) -> Subgroups:
    reader = reader_of(strata)
    rows, roles, sample = reader.linked, reader.roles, reader.everything
    if outcome is not None:
        roles = roles._replace(outcome=outcome)
        sample = replace(read_sample(rows, roles, None), weight=sample.weight, attrition=Attrition(unit="strata"))
        sample = sample.noted("in the data")

    def made(members: np.ndarray) -> Strata:
        subgroup = sample.with_rows(np.isin(sample.rows.source, members), "strata of other subgroups")
        return strata_with(replace(reader, roles=roles, everything=subgroup))

    for levels, members in _members([_levels(rows, column, rows, True) for column in by], len(rows.case)):
        yield levels, partial(made, members)


def _levels(owner: Linked, column: str, rows: Linked, per_case: bool) -> pd.Categorical:
    """For each of `rows`, its level of a column of `owner`. Blank is a level, and comes last."""
    code, names = pd.factorize(owner.table.levels(column), sort=True)
    owner.table.warn_if_blank(column, "it makes no subgroups")
    levels = [int(name) if isinstance(name, float) and name.is_integer() else name for name in names.tolist()]
    code = owner.per_case(column, code)[rows.case] if per_case else code
    levels += [BLANK] * (BLANK not in levels)
    return pd.Categorical.from_codes(np.where(code < 0, levels.index(BLANK), code), pd.Index(levels, dtype=object))


def _members(columns: list[pd.Categorical], rows: int) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    if not columns:
        yield (), np.arange(rows)
        return
    found, group, size = np.unique([own.codes for own in columns], axis=1, return_inverse=True, return_counts=True)
    limits.check(len(size), limits.SUBGROUPS, "subgroups", "Check the `by` columns.")
    members = np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(size)[:-1])
    for codes, own in zip(found.T, members, strict=True):
        yield tuple(column.categories[code] for column, code in zip(columns, codes, strict=True)), own
