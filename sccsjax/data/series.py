"""`CaseSeries`, the documented front of a `SeriesContents`, and the cohorts that the package takes from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sccsjax.data.batched_series import BatchedSeries
from sccsjax.data.checked_series import CheckedSeries, SeriesSettings
from sccsjax.data.cohort import Cohort
from sccsjax.data.observation import Columns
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
    """Cases, with their observation periods and events.

    `data` is a frame or a file, and the arguments from `case` to `censored` name its columns. A case may have
    several rows, one for each event, exposure or spell of observation. Events and exposures may instead come in
    tables of their own: `events`, and `exposures` (one table, or one for each exposure's name).

    Times are whole days or dates, both ends included. With `fractional` they are real numbers and every period is
    (start, end]. `date_format`, `encoding`, `decimal` and `sheet` settle what a file leaves ambiguous.

    A folder of Parquet files, or a large file, is read in batches and checked when it is first fitted.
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
        columns = Columns(start, end, event, birth, weight, censored)
        exposure_sources = _by_name(exposures)
        settings = SeriesSettings(
            case, columns, reading, first_event_only, fractional, list(exposure_sources), self._exposures_to_check
        )
        sources = [data, *exposure_sources.values()]
        if events is not None:
            sources.append(events)
        if any(map(is_large, sources)):
            self._contents = SeriesContents(settings, BatchedSeries(Partitions(sources, case, reading), settings))
        else:
            self._contents = SeriesContents(settings, CheckedSeries.read(sources, settings))

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out and why, with the cases and events that remain after each step."""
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
        return {name: source for name, source in exposures.items()}  # noqa: C416
    return {} if exposures is None else {None: exposures}


def contents_of(series: CaseSeries) -> SeriesContents:
    """The package's one way into a user's series."""
    if not isinstance(series, CaseSeries):
        raise InputError(f"a CaseSeries is needed here, not {type(series).__name__}. Call CaseSeries(data, ...).")
    return series._contents  # noqa: SLF001


def series_with(contents: SeriesContents) -> CaseSeries:
    """The reverse of `contents_of`. Nothing is read."""
    series = CaseSeries.__new__(CaseSeries)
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
    """Everybody, with or without an event, with their eras; and each exposure's `by` levels."""
    return contents_of(series).in_memory().with_eras(exposures)


def cohort_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[Cohort, list[list[str]]]:
    """The cases that have an event, with their eras; and each exposure's `by` levels."""
    subjects, levels = subjects_of(series, exposures)
    return contents_of(series).settings.analysed(subjects), levels


def parts_of(series: CaseSeries, exposures: Sequence[ExposureColumns] = ()) -> tuple[AnyCohort, list[list[str]]]:
    """As `cohort_of`, but a series that is read in batches stays on disk."""
    contents = contents_of(series)
    # The tick of fractional times depends on the largest time of all, which no batch knows.
    if isinstance(contents.data, BatchedSeries) and not contents.settings.fractional:
        return contents.data.stored_cohort(exposures)
    return cohort_of(series, exposures)
