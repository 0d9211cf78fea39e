"""The same checked data with another outcome, or cut down to a subgroup. No file is read again."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.cohort import Eras
from sccsjax.data.linked import Linked
from sccsjax.data.observation import with_distinct_events
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.periods import Days, changes, take
from sccsjax.data.series import CaseSeries, SeriesContents, contents_of, series_with
from sccsjax.data.series_tables import ExposureColumns, SeriesTables
from sccsjax.data.strata import Strata, reader_of, strata_with
from sccsjax.data.subgroup_columns import filled_from_first_rows, refuse_levels_of_doses
from sccsjax.errors import InputError, SccsWarning, from_data, suggestion, warn

BLANK = "(blank)"
OTHER_SUBGROUPS = "events of other subgroups"
Data = TypeVar("Data", covariant=True)
Subgroups = Iterator[tuple[tuple[Hashable, ...], Callable[[], Data]]]
"""The levels of each subgroup, and a function that makes its data."""


@dataclass(frozen=True)
class _TablesReadOnce(SeriesTables):
    """Everybody's eras are the same for each outcome and subgroup. A reading that warns is repeated, to warn each."""

    known: dict[str, tuple[Eras, list[str]]] = field(default_factory=dict)

    def read_exposure(self, exposure: ExposureColumns) -> tuple[Eras, list[str]]:
        read = exposure.columns, exposure.codes, exposure.value, exposure.adds_quantities, exposure.overlap
        key = repr((exposure.name, *read))
        if key in self.known:
            return self.known[key]
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SccsWarning)
                found = super().read_exposure(exposure)
        finally:
            for warning in caught:
                warn(warning.message)
        if not caught:
            self.known[key] = found
        return found


def ready_to_divide(data: CaseSeries | Strata) -> CaseSeries | Strata:
    """The same data, whose subgroups will share what they have in common."""
    if not isinstance(data, CaseSeries) or omop_cases_of(data):
        return data
    contents = contents_of(data)
    whole = contents.in_memory()
    return series_with(SeriesContents(contents.settings, replace(whole, tables=_TablesReadOnce(**vars(whole.tables)))))


class _Division(NamedTuple):
    """The rows of events or of strata, by which data are divided."""

    rows: int
    levels: list[pd.Categorical]
    """For each column."""
    data_of: Callable[[np.ndarray], CaseSeries | Strata]
    """From some of the rows."""
    has_event: np.ndarray | None = None
    """None if all rows count."""


def subgroups(
    data: CaseSeries | Strata, outcome: str | None, by: Sequence[str], exposures: Sequence[ExposureColumns] = ()
) -> Subgroups[CaseSeries | Strata]:
    """One for each combination of the `by` columns. `outcome` takes the place of the event or outcome column."""
    rows, columns, data_of, has_event = _divided(data, outcome, by, exposures)
    for levels, members in _members(columns, rows):
        # In a table of all people, those who have no event have no diagnosis either.
        if BLANK not in levels or has_event is None or has_event[members].any():
            yield levels, partial(data_of, members)


def subgroup(
    data: CaseSeries | Strata, wanted: Mapping[str, Sequence[object]], exposures: Sequence[ExposureColumns]
) -> CaseSeries | Strata:
    """The one that has, in each column, one of the wanted levels."""
    division = _divided(data, None, list(wanted), exposures)
    is_member = np.ones(division.rows, bool)
    for (column, levels), found in zip(wanted.items(), division.levels, strict=True):
        places = {_spelling(level): place for place, level in enumerate(found.categories)}
        for level in levels:
            if _spelling(level) not in places:
                known = from_data(suggestion(str(level), map(str, found.categories)))
                raise InputError(f"column {column!r} has no level {level!r}. {known}")
        is_member &= np.isin(found.codes, [places[_spelling(level)] for level in levels])
    return division.data_of(np.flatnonzero(is_member))


def _spelling(level: object) -> str:
    """One for 7 and 7.0, and for True, "TRUE" and 1."""
    text = str(int(level) if isinstance(level, float) and level.is_integer() else level)
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def _divided(
    data: CaseSeries | Strata, outcome: str | None, by: Sequence[str], exposures: Sequence[ExposureColumns]
) -> _Division:
    if not isinstance(data, CaseSeries):
        return _of_strata(data, outcome, by)
    return _of_database(data, by) if omop_cases_of(data) else _of_series(data, outcome, by, exposures)


def _of_database(series: CaseSeries, by: Sequence[str]) -> _Division:
    """Its limits have been applied, and a subgroup is a set of its cases."""
    contents = contents_of(series)
    whole = contents.in_memory()
    cohort = whole.subjects

    def subgroup_of(members: np.ndarray) -> CaseSeries:
        kept = cohort.with_cases(np.isin(np.arange(len(cohort)), members), "cases of other subgroups")
        return series_with(SeriesContents(contents.settings, replace(whole, subjects=kept)), type(series))

    columns = [_categorical(code[cohort.cases.subject], list(names)) for code, names in map(cohort.levels, by)]
    return _Division(len(cohort), columns, subgroup_of)


def _of_series(
    series: CaseSeries, outcome: str | None, by: Sequence[str], exposures: Sequence[ExposureColumns]
) -> _Division:
    """A subgroup is a set of events, so `by` may describe the case, such as sex, or the event, such as a diagnosis."""
    contents = contents_of(series)
    whole = contents.in_memory()
    tables = whole.tables
    cases, rows = tables.cases, tables.event_rows()
    event_column = outcome or tables.columns.event
    day, given = tables.clock.read(rows.table, event_column, events=True)
    all_events = whole.subjects.cases.weight[rows.case if given is None else rows.case[given]].sum()

    def subgroup_of(members: np.ndarray) -> CaseSeries:
        with_event = members if given is None else members[given[members]]
        events = take(Days(rows.case, day), with_event)
        records = with_distinct_events(replace(whole.subjects, events=events))
        part = whole.with_records(replace(records, attrition=records.attrition.among(all_events, OTHER_SUBGROUPS)))
        return series_with(SeriesContents(contents.settings, replace(part, event_column=event_column)))

    def levels_of(column: str) -> pd.Categorical:
        owner = rows.or_cases(column, cases)
        code, levels = _codes(owner, column)
        if owner is cases:
            code = filled_from_first_rows(cases, column, code)
        if owner is not rows:
            return _categorical(owner.per_case(column, code)[rows.case], levels)
        if rows is cases and len(rows.case) > len(rows.ids):
            starts = [tables.columns.start, *(exposure.columns[0][0] for exposure in exposures)]
            refuse_levels_of_doses(rows, column, code, event_column, starts)
        return _categorical(code, levels)

    columns = list(map(levels_of, by))
    return _Division(len(day), columns, subgroup_of, given)


def _of_strata(strata: Strata, outcome: str | None, by: Sequence[str]) -> _Division:
    reader = reader_of(strata) if outcome is None else reader_of(strata).with_outcome(outcome)
    rows, sample = reader.linked, reader.everything

    def subgroup_of(members: np.ndarray) -> Strata:
        kept = sample.with_rows(np.isin(sample.rows.source, members), "strata of other subgroups")
        return strata_with(replace(reader, everything=kept))

    def levels_of(column: str) -> pd.Categorical:
        reader.require_of_days(column)
        code, levels = _codes(rows, column)
        return _categorical(rows.per_case(column, code)[rows.case], levels)

    return _Division(len(rows.case), list(map(levels_of, by)), subgroup_of)


def _codes(owner: Linked, column: str) -> tuple[np.ndarray, list[Hashable]]:
    """Each row's level, -1 if blank; and the levels."""
    code, names = pd.factorize(owner.table.levels(column), sort=True)
    owner.table.warn_if_blank(column, "it makes no subgroups")
    return code, [int(name) if isinstance(name, float) and name.is_integer() else name for name in names.tolist()]


def _categorical(code: np.ndarray, levels: list[Hashable]) -> pd.Categorical:
    """Blank is a level, and comes last."""
    if BLANK not in levels:
        levels.append(BLANK)
    code = np.where(code < 0, levels.index(BLANK), code)
    return pd.Categorical.from_codes(code, pd.Index(levels, dtype=object))


def _members(columns: list[pd.Categorical], row_count: int) -> Iterator[tuple[tuple[Hashable, ...], np.ndarray]]:
    """Each combination of levels that occurs, with its rows."""
    if not columns:
        yield (), np.arange(row_count)
        return
    codes = [column.codes for column in columns]
    rows_in_group_order = np.lexsort(codes[::-1])
    firsts = np.flatnonzero(changes(*(code[rows_in_group_order] for code in codes)))
    limits.check(len(firsts), limits.SUBGROUPS, "subgroups", "Check the `by` columns.")
    for rows in np.split(rows_in_group_order, firsts)[1:]:
        yield tuple(column.categories[column.codes[rows[0]]] for column in columns), rows
