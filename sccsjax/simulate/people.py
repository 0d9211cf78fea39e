"""A user's people as one table of clean columns, to which simulated events are added."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from pandas.api.extensions import ExtensionArray

from sccsjax.data.attrition import WEIGHTLESS
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.linked import Linked
from sccsjax.data.periods import Days, ranges, rank
from sccsjax.data.series import CaseSeries, contents_of, subjects_of
from sccsjax.design.exposure import Exposure
from sccsjax.io import codes
from sccsjax.io.table import Table

_WRITTEN = ("case", "start", "end", "event", "birth", "censored", "planned_end")


def people_of(series: CaseSeries, exposures: Sequence[Exposure]) -> tuple[Cohort, list[list[str]]]:
    """Everybody, with or without an event, and each exposure's `by` levels."""
    cohort, levels = subjects_of(series, exposures)
    return cohort.with_cases(cohort.cases.weight > 0, WEIGHTLESS), levels


def _rows_of(series: CaseSeries, exposure: Exposure) -> Linked:
    tables = contents_of(series).in_memory().tables
    table = tables.exposure_table(exposure.name)
    return tables.cases.link(table) if table is not None and table.has(exposure.columns.starts[0]) else tables.cases


@dataclass(frozen=True)
class People:
    """Rows sorted by person. Times are ticks, as floats with NaN for blank."""

    rows: pd.DataFrame
    first_row: Int[np.ndarray, " people+1"]
    """For each person, the first row, which has the earliest spell; then the number of rows."""
    exposures: list[Exposure]
    """With the names of their columns here. A column is renamed only if another has its name."""

    @classmethod
    def of(cls, series: CaseSeries, exposures: Sequence[Exposure], ids: np.ndarray) -> "People":
        """The people `ids`. The rows of an exposure's own table come after those of the main one."""
        checked = contents_of(series).in_memory()
        main, roles, clock = checked.tables.cases, checked.tables.columns, checked.tables.clock
        names = {(main.table, roles.start): "start", (main.table, roles.end): "end"}
        tables: dict[Table, dict[str, np.ndarray | ExtensionArray]] = {}

        def add(rows: Linked, column: str, exposure: str, is_time: bool) -> str:
            """Copies a column, and gives its name here."""
            # A `by` column may be among the cases while the doses are not.
            rows = rows if rows.table.has(column) else main
            if (rows.table, column) not in names:
                taken = column.strip().lower() in [name.strip().lower() for name in (*_WRITTEN, *names.values())]
                names[rows.table, column] = f"{exposure} {column}" if taken else column
            values = _ticks(clock, rows.table, column) if is_time else _labels(rows.table, column).array
            tables.setdefault(rows.table, {"case": rows.case})[names[rows.table, column]] = values
            return names[rows.table, column]

        add(main, roles.start, "", is_time=True)
        add(main, roles.end, "", is_time=True)
        renamed, inherited = [], ["start", "end"]
        for exposure in exposures:
            rows = _rows_of(series, exposure)
            start = [add(rows, column, exposure.name, is_time=True) for column in exposure.columns.starts]
            end = [add(rows, column, exposure.name, is_time=True) for column in exposure.columns.ends]
            by = [add(rows, column, exposure.name, is_time=False) for column in exposure.columns.levels]
            inherited += [name for name in by if rows is not main and name in tables[main.table]]
            timed = partial(replace, exposure, start=start, end=end or None)
            renamed.append(timed(value=by or None) if exposure.value else timed(by=by or None))
        frames = [pd.DataFrame(columns) for columns in tables.values()]
        table = pd.concat([frames[0].sort_values("start", kind="stable"), *frames[1:]], ignore_index=True)
        for name in inherited:
            table[name] = table[name].fillna(table.groupby("case")[name].transform("first"))
        if (birth := checked.subjects.cases.birth) is not None:
            table["birth"] = birth[table["case"]].astype(float)
        table["case"] = pd.Index(ids).get_indexer(main.ids)[table["case"]]
        table = table[table["case"] >= 0].sort_values("case", kind="stable")
        if any(exposure.adds_quantities for exposure in exposures):
            # Rows that differed only in their events would now be equal, and count as further prescriptions.
            table = table.drop_duplicates()
        return cls(table, np.searchsorted(table["case"], np.arange(len(ids) + 1)), renamed)

    @property
    def time_columns(self) -> list[str]:
        """Those of the exposures."""
        columns = [exposure.columns for exposure in self.exposures]
        return list(dict.fromkeys(name for starts, ends, _ in columns for name in (*starts, *ends)))

    def with_events(self, person: Int[np.ndarray, " cases"], events: Days) -> pd.DataFrame:
        """Case i is `person[i]`, with as many rows as that person has or, by repeating them, one for each event."""
        row_count = np.diff(self.first_row)[person]
        event_count = np.bincount(events.case, minlength=len(person))
        case, place = ranges(np.zeros_like(row_count), np.maximum(row_count, event_count))
        source_row = self.first_row[person][case] + place % row_count[case]
        frame = self.rows.take(source_row).reset_index(drop=True)
        for exposure in self.exposures:
            if exposure.adds_quantities:
                # A repeated row would count as a further prescription.
                starts, ends, _ = exposure.columns
                frame.loc[place >= row_count[case], list({*starts, *ends} - {"end"})] = np.nan
        event = np.full(len(case), np.nan)
        event[np.flatnonzero(place == 0)[events.case] + rank(events.case)] = events.day
        return frame.assign(case=case, event=event)

    def stop_doses(self, frame: pd.DataFrame, opening: int) -> None:
        """Blanks the doses that would have begun after each case's first event."""
        first_event = frame.groupby("case")["event"].transform("min")
        for exposure in self.exposures:
            starts, ends, _ = exposure.columns
            later = {start: frame[start] + opening > first_event for start in starts}
            for start in starts:
                frame[start] = frame[start].mask(later[start])
            for end in set(ends) - {"end"}:
                eras = [start for start, its_end in zip(starts, ends, strict=True) if its_end == end]
                frame[end] = frame[end].mask(frame[eras].isna().all(axis=1))


def _labels(table: Table, column: str) -> pd.Series:
    """Codes such as 250.1 and 250.10 stay as they were written."""
    return table.written(column) if codes.clashes([table.spellings(column)]) else table.labels(column)


def _ticks(clock: Clock, table: Table, column: str) -> Float[np.ndarray, " rows"]:
    ticks, given = clock.read(table, column)
    return np.where(True if given is None else given, ticks, np.nan)


def end_observation(frame: pd.DataFrame, last_day: Float[np.ndarray, " cases"], opening: int) -> None:
    """Ends each case's observation on `last_day`, if that is sooner. Spells that then never begin repeat its first."""
    cases = frame.groupby("case")
    last = last_day[frame["case"]]
    frame["planned_end"] = cases["end"].transform("max")
    frame["censored"] = (last < frame["planned_end"]).astype(np.int64)
    spell = ["start", "end"]
    never_begins = frame["start"] + opening > last
    frame[spell] = frame[spell].mask(never_begins, cases[spell].transform("first"), axis=0)
    frame["end"] = np.minimum(frame["end"], last)
    frame["event"] = frame["event"].mask(frame["event"] > last)
