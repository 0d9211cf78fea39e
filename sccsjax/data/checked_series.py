"""A case series in memory whose observation and events have been checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from sccsjax.data.attrition import EVENTLESS, WEIGHTLESS
from sccsjax.data.cohort import Cohort
from sccsjax.data.exclusions import Excluded
from sccsjax.data.linked import Linked
from sccsjax.data.observation import SeriesColumns, read_clock, within_observation
from sccsjax.data.restricting import in_episodes, restricted
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.series_tables import ExposureColumns, SeriesTables
from sccsjax.errors import InputError, gather
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.io.table import Table


@dataclass(frozen=True)
class SeriesSettings:
    """All that the user said of a case series, apart from the data."""

    identifier: str
    """The column that names the cases."""
    columns: SeriesColumns
    reading: Reading
    first_event_only: bool
    fractional: bool
    exposure_names: Sequence[str | None]
    """One for each table of exposures. A table that is for all exposures has None."""
    exposures_to_check: Sequence[ExposureColumns]
    """If the series has faults, its error lists those of these exposures too."""
    restrictions: Restrictions


@dataclass(frozen=True)
class CheckedSeries:
    tables: SeriesTables
    subjects: Cohort
    """Everybody, with the events that lie within observation as it was given, and without eras."""
    event_column: str
    """Where those events came from. A study of several outcomes puts each in the place of the first."""
    restrictions: Restrictions
    excluded: Excluded | None

    @classmethod
    def read(cls, sources: Sequence[Source], settings: SeriesSettings, *, quiet: bool = False) -> "CheckedSeries":
        """`sources` are the table of cases, then those of the exposures, then any of events, then any of exclusions.

        With `quiet`, the caller warns of events outside observation.
        """
        openers = [partial(Table, source, settings.identifier, reading=settings.reading) for source in sources]
        case_table, *other_tables = gather(*openers)
        if not len(case_table):
            raise InputError(f"{case_table.name} has no rows.")
        restrictions = settings.restrictions
        exclusions = other_tables.pop() if restrictions.exclusion else None
        exposures = dict(zip(settings.exposure_names, other_tables, strict=False))
        events = other_tables[-1] if len(other_tables) > len(exposures) else None
        clock = read_clock(case_table, settings.columns, settings.fractional)

        def read_excluded(cases: Linked) -> Excluded | None:
            if exclusions is None or restrictions.exclusion is None:
                return None
            return Excluded.read(cases.link(exclusions), clock, restrictions.exclusion)

        def checked(cases: Linked) -> CheckedSeries:
            tables = SeriesTables(cases, exposures, events, settings.columns, clock)
            records, excluded, _ = gather(
                lambda: _read_cohort(tables, settings.exposures_to_check),
                lambda: read_excluded(cases),
                lambda: restrictions.check_against(clock, has_births=settings.columns.birth is not None),
            )
            return cls(tables, records, settings.columns.event, restrictions, excluded).with_records(records, quiet)

        try:
            cases = Linked.of(case_table)
        except InputError:
            if len(sources) == 1:
                # The other columns can be checked without their cases, so that all faults are reported at once.
                gather(case_table.ids, lambda: checked(Linked.apart(case_table)))
            raise
        return checked(cases)

    def with_records(self, records: Cohort, quiet: bool = False) -> "CheckedSeries":
        """From everybody's distinct records of events. One outside observation can still open an episode."""
        return replace(self, subjects=within_observation(in_episodes(records, self.restrictions.episode_gap), quiet))

    def with_eras(self, exposures: Sequence[ExposureColumns]) -> tuple[Cohort, list[list[str]]]:
        """The subjects with their eras, and each exposure's `by` levels."""
        read = gather(*(partial(self.tables.read_exposure, exposure) for exposure in exposures))
        return replace(self.subjects, eras=tuple(eras for eras, _ in read)), [levels for _, levels in read]

    def cases_among(self, subjects: Cohort, *, first_event_only: bool) -> Cohort:
        """Of the cohort from `with_eras`, those who are cases, with the events that count."""
        if not len(subjects.events.case):
            self._refuse_blank_events()
        cohort = subjects.with_cases(subjects.cases.weight > 0, WEIGHTLESS)
        cohort = cohort.with_cases(cohort.event_counts() > 0, EVENTLESS)
        return self.restrict(cohort.first_events() if first_event_only else cohort, cases_only=True)

    def restrict(self, cohort: Cohort, *, cases_only: bool) -> Cohort:
        """Some of the subjects, observed only in the time that the restrictions allow."""
        excluded, exclusion = self.excluded, self.restrictions.exclusion
        if excluded and exclusion and exclusion.keep_admissions:
            excluded = excluded.after_admission(self.subjects.events)
        return restricted(cohort, self.restrictions, excluded, cases_only=cases_only)

    def _refuse_blank_events(self) -> None:
        """Not done in reading, since the people of a simulation need no events."""
        table = self.tables.cases.table if self.tables.events is None else self.tables.events
        if table.is_blank(self.event_column):
            raise InputError(
                f"no case is left to analyse, since column {self.event_column!r} of {table.name} is blank in every "
                "row. Name the column that has the times of the events."
            )


def _read_cohort(tables: SeriesTables, exposures_to_check: Sequence[ExposureColumns]) -> Cohort:
    try:
        return tables.read_cohort()
    except InputError:
        if exposures_to_check:
            gather(tables.read_cohort, *(partial(tables.read_exposure, exposure) for exposure in exposures_to_check))
        raise
