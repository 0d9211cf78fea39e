"""`CaseSeries`, the documented front of a `SeriesContents`, and the cohorts that the package takes from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sccsjax.data.batched_series import BatchedSeries
from sccsjax.data.checked_series import CheckedSeries, SeriesSettings
from sccsjax.data.cohort import Cohort
from sccsjax.data.observation import SeriesColumns
from sccsjax.data.restrictions import Exclusion, PeriodSetting, Restrictions
from sccsjax.data.series_tables import ExposureColumns
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.errors import InputError
from sccsjax.io.batches import Partitions, is_large
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.settings import check_names, check_switches


@dataclass
class SeriesContents:
    settings: SeriesSettings
    data: CheckedSeries | BatchedSeries

    def in_memory(self) -> CheckedSeries:
        """For the work that needs all cases at once. Batches are joined, and stay so."""
        if isinstance(self.data, BatchedSeries):
            self.data = self.data.whole()
        return self.data


class CaseSeries:
    """Cases, with their observation periods and events: the data of every case series method.

    A case may have several rows, one for each event, exposure or spell of observation, with its own columns
    repeated. Times are whole days or dates, and both ends of a period are included. Column names are matched
    exactly, or else ignoring stray spaces and letter case. Each `Exposure` names its own columns.

    A folder of Parquet files, or a large file, is read in batches, and most of its faults show when it is first used.

    Args:
        data: A pandas, Polars or Arrow table, or the path of a file: delimited text, Parquet (or a folder of it),
            Feather, a workbook, Stata, SAS, SPSS or R. A frame is never changed.
        case: The column that identifies the case, in every table. Integers or text: 007 and 7 are different cases.
        start: The column with the first day of observation.
        end: The column with the last day of observation. A case's spells may not overlap, and the time between them
            does not count.
        event: The column with the day of an event, or blank for none. Rows with the same case and day are one event.
            Events outside observation are left out with a warning.
        birth: The column with the day of birth. It is needed for age if the times are dates, and for season if they
            are ages.
        weight: The column with a whole number of cases that this one stands for. By default each counts once.
        censored: The column that is 1 if observation ended early and 0 if not, for `event_dependent_observation`.
        events: A frame or file with the `case` and `event` columns, if the events are not in `data`.
        exposures: A frame or file with the `case` column and the exposures' columns, if they are not in `data`; or a
            mapping from each exposure's name to a table of its own.
        first_event_only: Keep only each case's first event within observation. It is found before `period`, `ages`,
            `run_in` and `exclude` cut observation, so a case whose first event they leave out is left out.
        period: The study period, as `[first, last]` or a list of such ranges: dates, or day numbers if the study has
            no dates. Other time is not observed. Doses given in it still count, as with each of these limits.
        ages: `[youngest, oldest]` in whole years, both included. Year k begins round(365.25 k) days after birth.
        run_in: The days to drop from the start of each case's observation, before any other limit applies.
        episode_gap: A record at most this many days after the one before it belongs to the same event, which is
            dated by its first record. The days between them stay in observation.
        exclude: A frame or file of periods to leave out, such as hospital stays, with the `case` column.
        exclude_start: Its column with the first day to leave out.
        exclude_end: Its column with the last.
        keep_admissions: For an event that is itself an admission: the first day of each excluded period stays in
            observation, and so does all of a period that begins on the day of an event.
        fractional: Times are real numbers, in any unit. Observation, windows and groups are then (start, end].
        date_format: For dates that do not show their order, or are stored as numbers: a pattern such as
            `"%d/%m/%Y"` or `"%Y%m%d"`, or `"excel"`, `"excel1904"`, `"sas"`, `"stata"`, `"r"` or `"spss"`.
        encoding: The code page of a file that is not in Unicode, such as `"cp1251"`.
        decimal: `"."` or `","`, where the table's numbers do not show which is the decimal mark.
        sheet: The sheet, SAS data set or R object to read, if several have the identifier column.

    Raises:
        InputError: A table can't be read, a column is missing, or values are ambiguous or contradict each other. It
            lists the faults together, each with its column, its first cases and what to do.

    Example:
        >>> frame = pd.DataFrame({"case": [1, 2], "start": 366, "end": 730, "itp": [412, 655], "mmr": [401, 390]})
        >>> CaseSeries(frame, event="itp")
        CaseSeries(2 cases in the data)
    """

    _exposures_to_check: Sequence[ExposureColumns] = ()

    def __init__(
        self,
        data: Source,
        *,
        case: str = "case",
        start: str = "start",
        end: str = "end",
        event: str = "event",
        birth: str | None = None,
        weight: str | None = None,
        censored: str | None = None,
        events: Source | None = None,
        exposures: Source | Mapping[str, Source] | None = None,
        first_event_only: bool = False,
        period: PeriodSetting | None = None,
        ages: Sequence[int] | None = None,
        run_in: float | None = None,
        episode_gap: float | None = None,
        exclude: Source | None = None,
        exclude_start: str = "start",
        exclude_end: str = "end",
        keep_admissions: bool = False,
        fractional: bool = False,
        date_format: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        required = {"case": case, "start": start, "end": end, "event": event}
        check_names(required, {"birth": birth, "weight": weight, "censored": censored})
        check_switches(first_event_only=first_event_only, fractional=fractional)
        reading = Reading(date_format, encoding, decimal, sheet)
        columns = SeriesColumns(start, end, event, birth, weight, censored)
        exposure_sources = _by_name(exposures)
        exclusion = Exclusion(exclude_start, exclude_end, keep_admissions)
        restrictions = Restrictions.checked(period, ages, run_in, episode_gap, exclusion, exclude is not None)
        names, to_check = list(exposure_sources), self._exposures_to_check
        settings = SeriesSettings(case, columns, reading, first_event_only, fractional, names, to_check, restrictions)
        sources = [data, *exposure_sources.values(), *(table for table in (events, exclude) if table is not None)]
        if any(map(is_large, sources)):
            self._contents = SeriesContents(settings, BatchedSeries(Partitions(sources, case, reading), settings))
        else:
            self._contents = SeriesContents(settings, CheckedSeries.read(sources, settings))

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out in reading, and why. A fit's `attrition` goes on with what its method left out.

        Returns:
            A row for the data as given, and one for each limit and each other step that left something out:
            `step`, the `cases` and `events` that remain, `cases_left_out` and `events_left_out`. A case counts as
            often as its weight says.

        Raises:
            InputError: No case is left, or a series that is read in batches has faults.
        """
        cohort, _ = parts_of(self)
        return cohort.attrition.table()

    def __repr__(self) -> str:
        data = self._contents.data
        if isinstance(data, BatchedSeries):
            return "CaseSeries(read in batches)"
        return f"CaseSeries({len(data.subjects):,} cases in {data.tables.cases.table.name})"


def _by_name(exposures: Source | Mapping[str, Source] | None) -> dict[str | None, Source]:
    """A table that is for all exposures has the name None."""
    if isinstance(exposures, Mapping):
        return dict(exposures.items())
    return {} if exposures is None else {None: exposures}


def contents_of(series: CaseSeries) -> SeriesContents:
    """The package's one way into a user's series."""
    if not isinstance(series, CaseSeries):
        raise InputError(f"a CaseSeries is needed here, not {type(series).__name__}. Call CaseSeries(data, ...).")
    return series._contents  # noqa: SLF001


def restrictions_of(series: CaseSeries) -> Restrictions:
    return contents_of(series).settings.restrictions


def series_with(contents: SeriesContents, kind: type[CaseSeries] = CaseSeries) -> CaseSeries:
    """The reverse of `contents_of`. Nothing is read."""
    series = kind.__new__(kind)
    series._contents = contents  # noqa: SLF001
    return series


def series_for(exposures: Sequence[ExposureColumns], data: Source, /, **settings: Any) -> CaseSeries:
    """A CaseSeries whose error, if it has faults, lists those of the exposures too."""

    class Checked(CaseSeries):
        _exposures_to_check = exposures

    return Checked(data, **settings)


def in_memory(series: CaseSeries) -> CaseSeries:
    """The same series, which is no longer read in batches."""
    contents_of(series).in_memory()
    return series


def subjects_of(series: CaseSeries, exposures: Sequence[ExposureColumns]) -> tuple[Cohort, list[list[str]]]:
    """Everybody who is observed, with or without an event, with their eras; and each exposure's `by` levels."""
    checked = contents_of(series).in_memory()
    subjects, levels = checked.with_eras(exposures)
    return checked.restrict(subjects, cases_only=False), levels


def cohort_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[Cohort, list[list[str]]]:
    """The cases that have an event, with their eras; and each exposure's `by` levels."""
    contents = contents_of(series)
    checked = contents.in_memory()
    subjects, levels = checked.with_eras(exposures)
    return checked.cases_among(subjects, first_event_only=contents.settings.first_event_only), levels


def parts_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[AnyCohort, list[list[str]]]:
    """As `cohort_of`, but a series that is read in batches stays on disk."""
    contents = contents_of(series)
    # The tick of fractional times depends on the largest time of all, which no batch knows.
    if isinstance(contents.data, BatchedSeries) and not contents.settings.fractional:
        return contents.data.stored_cohort(exposures)
    return cohort_of(series, exposures)
