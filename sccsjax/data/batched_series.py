"""A case series that is too large for memory, checked one batch of whole cases at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sccsjax.data.attrition import OUTSIDE
from sccsjax.data.checked_series import CheckedSeries, SeriesSettings
from sccsjax.data.cohort import Cohort
from sccsjax.data.series_tables import ExposureColumns
from sccsjax.data.stored_cohort import StoredCohort, merged_levels
from sccsjax.errors import InputError, warn
from sccsjax.io.batches import Partitions
from sccsjax.io.sources import Source


@dataclass(frozen=True)
class BatchedSeries:
    partitions: Partitions
    settings: SeriesSettings

    def whole(self) -> CheckedSeries:
        return CheckedSeries.read(self.partitions.whole(), self.settings)

    def stored_cohort(self, exposures: Sequence[ExposureColumns]) -> tuple[StoredCohort, list[list[str]]]:
        """The cases that have an event, with their eras, on disk; and each exposure's `by` levels."""
        levels_by_part: list[list[list[str]]] = []
        earlier_subjects = 0

        def read_part(sources: Sequence[Source]) -> Cohort:
            nonlocal earlier_subjects
            batch = self._checked(sources)
            subjects, levels = batch.with_eras(exposures)
            first_subject, earlier_subjects = earlier_subjects, earlier_subjects + len(subjects)
            part = batch.cases_among(subjects, first_event_only=self.settings.first_event_only)
            levels_by_part.append(levels)
            return replace(part, cases=part.cases._replace(subject=part.cases.subject + first_subject))

        readers = (partial(read_part, sources) for sources in self.partitions)
        stored = StoredCohort.of(readers, None, self._levels)
        if outside := stored.attrition.events_left_out(OUTSIDE):
            warn(f"Events outside observation are left out: {outside:,} in all.")
        return stored.with_common_levels(levels_by_part)

    def _levels(self, column: str) -> tuple[np.ndarray, list[str]]:
        """As `Cohort.levels`, over all batches."""
        by_batch = [self._checked(sources).subjects.levels(column) for sources in self.partitions]
        places, all_names = merged_levels([names for _, names in by_batch])
        renumbered = [place[level] for place, (level, _) in zip(places, by_batch, strict=True)]
        return np.concatenate(renumbered), all_names

    def _checked(self, sources: Sequence[Source]) -> CheckedSeries:
        try:
            return CheckedSeries.read(sources, self.settings, quiet=True)
        except InputError as error:
            caution = "The counts are of one batch of cases. Others may have more faults."
            raise InputError(*error.faults, caution) from None
