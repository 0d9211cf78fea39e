"""Case dates, counted on the days of a separate daily series. A day that no case has counts 0."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from sccsjax import limits
from sccsjax.data.linked import Linked
from sccsjax.data.strata_days import DailyRows
from sccsjax.data.strata_layout import Layout, dates_of, levels_of
from sccsjax.data.strata_period import outside_period
from sccsjax.errors import InputError, gather
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading, matches
from sccsjax.io.sources import Source, load
from sccsjax.io.table import Table

Daily = Source | Mapping[str, Source]
"""One table, or a table for each place."""


@dataclass(frozen=True)
class CaseDates:
    table: Table
    """The cases."""
    days: Table
    """The daily series, with a copy for each group of cases that shares it."""
    row: Int[np.ndarray, " cases"]
    """Of `days`; -1 for a case that is left out."""
    own_columns: tuple[str, ...]
    """Those of `stratum` that only the cases have."""

    @classmethod
    def read(
        cls, data: Source, daily: Daily, layout: Layout, event: str, reading: Reading, drop_blanks: bool
    ) -> "CaseDates":
        by_event = replace(layout, time=event)
        cases, loaded = gather(
            partial(Table, data, by_event.key, noun=layout.noun, reading=reading),
            partial(_loaded, daily, layout, reading),
        )
        days, own = _for_each_group(loaded, cases, layout, reading)
        date, _ = gather(partial(dates_of, cases, event, blanks=drop_blanks), partial(dates_of, days, str(layout.time)))
        row = DailyRows.read(days, layout).find(_places(cases, days, layout), date)
        if (missing := (row < 0) & ~outside_period(layout.period, date)).any() and not drop_blanks:
            advice = "Add these days to the series, or set drop_blanks to leave out and count these cases."
            raise cases.fault(missing, [event], "the date is not a day of the place's daily series", advice)
        return cls(cases, days, row, own)

    def counts(self, outcome: str | None, blanks: bool) -> "Counted":
        events = np.ones(len(self.row)) if outcome is None else Linked.apart(self.table).counts(outcome, blanks=blanks)
        found, known = self.row >= 0, np.nan_to_num(events)
        on_days = np.bincount(self.row[found], known[found], len(self.days)).astype(float)
        return Counted(on_days, known[~found].sum(), int(np.isnan(events).sum()))

    def places(self, layout: Layout) -> Int[np.ndarray, " days"]:
        """The copies of a series have one place."""
        return layout.grouping(self.days, [name for name in layout.stratum if name not in self.own_columns]).group


class Counted(NamedTuple):
    events: np.ndarray
    """For each row."""
    undated: float = 0
    """The events that belong to no row."""
    unknown: int = 0
    """The cases whose outcome is blank. They are left out, and their days are not."""


def _loaded(daily: Daily, layout: Layout, reading: Reading) -> LoadedTable:
    time = str(layout.time)
    if not isinstance(daily, Mapping):
        loaded = load(daily, time, reading)
        return loaded._replace(name="the daily series") if loaded.name == LoadedTable(loaded.frame).name else loaded
    if not layout.stratum or not daily:
        raise InputError("`daily` lists a table for each place. Give some, and name the cases' place as `stratum`.")
    tables = gather(*(partial(load, source, time, reading) for source in daily.values()))
    if len({table.epoch_1904 for table in tables}) > 1 or any(table.frame.columns.has_duplicates for table in tables):
        raise InputError(
            "the daily tables repeat a column's name, or count dates from different years. Make one table."
        )
    frames = [
        _with_columns(_filled_rows(table, time), {layout.key: str(place)})
        for place, table in zip(daily, tables, strict=True)
    ]
    separators = {table.separator for table in tables}
    return LoadedTable(
        pd.concat(frames, ignore_index=True),
        "the daily series",
        separators.pop() if len(separators) == 1 else None,
        dict(ChainMap(*(dict(table.cautions) for table in tables))),
        dict(ChainMap(*(dict(table.units) for table in tables))),
        tables[0].epoch_1904,
    )


def _for_each_group(
    loaded: LoadedTable, cases: Table, layout: Layout, reading: Reading
) -> tuple[Table, tuple[str, ...]]:
    """A column that only the cases have, such as sex, gives each of its levels a copy of the place's series."""
    days = Table(loaded, layout.key, noun=layout.noun, reading=reading)
    for table in (cases, days):
        if not len(table):
            raise InputError(f"{table.name} has no rows.")
    if not (own := [column for column in layout.stratum if not days.has(column)]):
        return days, ()
    shared = replace(layout, stratum=tuple(column for column in layout.stratum if column not in own))
    first_cases = np.unique(layout.grouping(cases, layout.stratum).group, return_index=True)[1]
    groups = pd.DataFrame({"case": first_cases, "place": _places(cases, days, shared)[first_cases]})
    place = layout.grouping(days, shared.stratum).group
    advice = "Check `stratum`: it names places and groups of cases, and no single cases."
    limits.check(np.bincount(place)[groups.place].sum(), limits.PERSON_PERIODS, "days in all the series", advice)
    pairs = groups.merge(pd.DataFrame({"day": np.arange(len(days)), "place": place}))
    columns = {column: cases.levels(column).array[pairs.case.to_numpy()] for column in own}
    frame = _with_columns(loaded.frame.loc[days.source_rows[pairs.day]], columns).reset_index(drop=True)
    return Table(loaded._replace(frame=frame), layout.key, noun=layout.noun, reading=reading), tuple(own)


def _places(cases: Table, days: Table, layout: Layout) -> Int[np.ndarray, " cases"]:
    """Each case's place, numbered as in the daily series."""
    if not layout.stratum:
        return np.zeros(len(cases), np.int64)
    first_days = np.unique(layout.grouping(days, layout.stratum).group, return_index=True)[1]
    place = _named(days, layout.stratum)[first_days].get_indexer(_named(cases, layout.stratum))
    if (place < 0).any():
        advice = "Spell each place alike in both tables, and give it a series or remove its cases."
        raise cases.fault(place < 0, layout.stratum, "the place has no daily series", advice)
    return place


def _named(table: Table, columns: Sequence[str]) -> pd.MultiIndex:
    groups, names = zip(*(levels_of(table, column) for column in columns), strict=True)
    return pd.MultiIndex(names, groups)


def _filled_rows(loaded: LoadedTable, key: str) -> pd.DataFrame:
    """Without the empty rows, which would no longer be so beside their place's name."""
    return loaded.frame.loc[Table(loaded, key).source_rows]


def _with_columns(frame: pd.DataFrame, columns: Mapping[str, object]) -> pd.DataFrame:
    names = [str(name) for name in frame.columns]
    replaced = [frame.columns[k] for column in columns for k in matches(column, names)]
    return frame.drop(columns=replaced).assign(**columns)
