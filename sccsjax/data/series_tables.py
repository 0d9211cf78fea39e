"""The open tables of a case series, from which its cohort and each exposure's eras are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from sccsjax.data.attrition import Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cases, Cohort, Eras
from sccsjax.data.eras import DoseColumns, read_eras, read_levels
from sccsjax.data.event_doses import warn_if_doses_follow_events
from sccsjax.data.linked import Linked
from sccsjax.data.observation import SeriesColumns, read_birth, read_events, read_spells, with_distinct_events
from sccsjax.data.repeats import RepeatedRows
from sccsjax.errors import InputError, gather, suggestion
from sccsjax.io.omop.rows import Code
from sccsjax.io.table import Table


class ExposureColumns(Protocol):
    """What reading needs to know of an exposure."""

    @property
    def name(self) -> str: ...
    @property
    def columns(self) -> DoseColumns: ...
    @property
    def value(self) -> str | Sequence[str] | None: ...
    @property
    def adds_quantities(self) -> bool: ...
    @property
    def overlap(self) -> str | None: ...
    @property
    def codes(self) -> Sequence[Code]: ...


@dataclass(frozen=True)
class SeriesTables:
    cases: Linked
    exposures: Mapping[str | None, Table]
    """By the exposure's name. A table that is for all exposures has None."""
    events: Table | None
    columns: SeriesColumns
    clock: Clock

    def event_rows(self) -> Linked:
        return self.cases if self.events is None else self.cases.link(self.events)

    def exposure_table(self, name: str) -> Table | None:
        return self.exposures.get(name, self.exposures.get(None))

    def read_cohort(self) -> Cohort:
        """Everybody, with all their events and without eras."""
        rows, clock, columns = self.cases, self.clock, self.columns
        spells, events, weight, birth, censored = gather(
            lambda: read_spells(rows, clock, columns),
            lambda: read_events(self.event_rows(), clock, columns.event),
            lambda: rows.count_per_case(columns.weight) if columns.weight else np.ones(len(rows.ids)),
            lambda: read_birth(rows, clock, columns.birth, columns.start) if columns.birth else None,
            lambda: rows.count_per_case(columns.censored, binary=True) if columns.censored else None,
        )
        cases = Cases(rows.ids, weight, birth, censored, subject=np.arange(len(rows.ids)))
        cohort = Cohort(cases, spells, events, clock, Attrition(), levels=partial(_levels_per_case, rows))
        return with_distinct_events(cohort)

    def read_exposure(self, exposure: ExposureColumns) -> tuple[Eras, list[str]]:
        """Its eras, and the names of its `by` levels."""
        if exposure.codes:
            raise InputError(
                f"exposure {exposure.name!r} has concepts or cohorts, which are for an OMOP database. Name its "
                "columns as `start` and `end`, or give the database as `omop`."
            )
        starts, ends, level_columns = exposure.columns
        rows = self._dose_rows(exposure)
        among_cases = rows is self.cases
        levels, level_names = read_levels(rows, self.cases, level_columns, quantities=bool(exposure.value))
        eras = read_eras(rows, self.clock, exposure.columns, levels, open_end=self.columns.end if among_cases else "")
        if among_cases and self.events is None and len(starts) == 1:
            warn_if_doses_follow_events(rows, self.clock, self.columns, starts[0])
        if levels and len(starts) == 1 and exposure.overlap == "multiply":
            event = self.columns.event if among_cases and self.events is None else None
            repeats = RepeatedRows.of(rows, self.clock, starts[0], ends[0] if ends else None, levels[0], event)
            if exposure.adds_quantities:
                eras = repeats.added_to(eras, exposure.name, spell_start=self.columns.start if among_cases else None)
            else:
                repeats.warn_if_levels_describe_events(level_columns[0])
        return eras, level_names

    def _dose_rows(self, exposure: ExposureColumns) -> Linked:
        """The exposure's table, or else the table of cases."""
        first_start = exposure.columns[0][0]
        table = self.exposure_table(exposure.name)
        if table is None:
            if self.exposures and not self.cases.table.has(first_start):
                known = suggestion(exposure.name, map(str, self.exposures))
                raise InputError(
                    f"exposure {exposure.name!r} has no table, and no column {first_start!r} among the cases. {known}"
                )
            return self.cases
        is_for_all = None in self.exposures
        if is_for_all and not table.has(first_start) and self.cases.table.has(first_start):
            return self.cases
        return self.cases.link(table)


def _levels_per_case(rows: Linked, column: str) -> tuple[np.ndarray, list[str]]:
    (level,), names = read_levels(rows, rows, [column])
    return rows.per_case(column, level, given=level >= 0), names
