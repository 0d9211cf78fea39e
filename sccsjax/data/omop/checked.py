"""One outcome's cases, as a checked series whose eras come from the database."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sccsjax.data.checked_series import CheckedSeries
from sccsjax.data.cohort import Cohort, Eras
from sccsjax.data.linked import Linked
from sccsjax.data.observation import SeriesColumns
from sccsjax.data.omop.cases import cohort_from
from sccsjax.data.omop.pieces import candidates
from sccsjax.data.omop.reader import OmopReader
from sccsjax.data.omop.rules import CLOCK, GENDERS, code_words
from sccsjax.data.periods import changes, concatenate, distinct, rank, rows_of_cases, take
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.series_tables import ExposureColumns, SeriesTables
from sccsjax.errors import InputError
from sccsjax.io.omop.rows import Code, ObservationPeriods
from sccsjax.io.reading import loose
from sccsjax.io.table import Table

COLUMNS = SeriesColumns("start", "end", "event", "birth", None, "censored")
_BY_CODE = ("concept", "cohort")
"""As `by`, either gives each of an exposure's concepts or cohorts its own terms."""


@dataclass(frozen=True)
class OmopCases(CheckedSeries):
    """Its `subjects` are the cases, with every limit applied."""

    reader: OmopReader
    outcome: Code
    periods: ObservationPeriods
    """For each subject."""

    @classmethod
    def of(cls, reader: OmopReader, outcome: Code) -> "OmopCases":
        rows = reader.rows.outcomes[outcome]
        if not len(rows.day):
            _refuse_absent(outcome, sum(lost.people for lost in rows.funnel), reader)
        found = candidates(reader.rows, rows, reader.rules)
        cohort = cohort_from(found, reader.rules, reader.surroundings)
        periods = take(found.periods, cohort.cases.subject)
        number = np.arange(len(cohort))
        gender = _genders(periods.gender)
        linked = Linked(Table(pd.DataFrame({"case": number + 1, "gender": gender}), "case"), number + 1, number)
        cases = cohort.cases._replace(id=linked.ids, subject=number)
        subjects = replace(cohort, cases=cases, levels=partial(_levels, gender))
        tables = SeriesTables(linked, {}, None, COLUMNS, CLOCK)
        return cls(tables, subjects, COLUMNS.event, Restrictions(), None, reader, outcome, periods)

    def with_eras(self, exposures: Sequence[ExposureColumns]) -> tuple[Cohort, list[list[str]]]:
        if from_columns := [exposure.name for exposure in exposures if not exposure.codes]:
            raise InputError(
                f"exposure {from_columns[0]!r} names columns, but the study is on an OMOP database. Give it `concepts` "
                "or `cohorts` in place of `start` and `end`."
            )
        self.reader.eras(code for exposure in exposures for code in exposure.codes)
        read = [self._eras(exposure) for exposure in exposures]
        return replace(self.subjects, eras=tuple(eras for eras, _ in read)), [levels for _, levels in read]

    def frame(self) -> pd.DataFrame:
        cases, spells = self.subjects.cases, self.subjects.spells
        assert cases.birth is not None and cases.censored is not None
        periods = take(self.periods, cases.subject)
        days = {"birth": cases.birth, "start": spells.start[changes(spells.case)], "end": self.subjects.last_days()}
        return pd.DataFrame(
            {"case": cases.id, "person_id": periods.person, "observation_period_id": periods.id}
            | {"gender": _genders(periods.gender)}
            | {name: CLOCK.written(day) for name, day in days.items()}
            | {"censored": cases.censored.astype(int)}
        )

    def _eras(self, exposure: ExposureColumns) -> tuple[Eras, list[str]]:
        """Each case has all of its person's. `Cases.eras_seen` says which of them count."""
        subject, parts = self.subjects.cases.subject, []
        for place, stretches in enumerate(self.reader.eras(exposure.codes).values()):
            case, row = rows_of_cases(stretches.person, self.periods.person[subject])
            parts.append(Eras(case, stretches.first[row], stretches.last[row], case, np.full(len(case), place)))
        eras, names = concatenate(parts), [str(code.id) for code in exposure.codes]
        if not (columns := exposure.columns[2]):
            eras, names = eras._replace(level=None), []
        elif loose(columns[0]) not in _BY_CODE:
            level, names = self.subjects.levels(columns[0])
            eras = eras._replace(level=level[subject][eras.case])
        others = [column for column in (eras.last, eras.level) if column is not None]
        eras = take(eras, distinct(eras.case, eras.start, *others))
        return eras._replace(dose=rank(eras.case)), names


def _genders(concepts: np.ndarray) -> pd.Categorical:
    known = [concepts == GENDERS["female"], concepts == GENDERS["male"]]
    return pd.Categorical.from_codes(np.select(known, [0, 1], 2), ["female", "male", "other"])


def _levels(gender: pd.Categorical, column: str) -> tuple[np.ndarray, list[str]]:
    if loose(column) != "gender":
        raise InputError(
            f'the cases of an OMOP database have no column {column!r}. They have "gender", and the `by` of an '
            'exposure may also be "concept".'
        )
    present = gender.remove_unused_categories()
    return present.codes.astype(np.int64), list(present.categories)


def _refuse_absent(outcome: Code, people: int, reader: OmopReader) -> None:
    if people:
        raise InputError(
            f"no case is left to analyse: nobody has {code_words(outcome)} while observed and within the study's "
            "gender, period and nesting cohort."
        )
    table = reader.database.cohort_table if outcome.table == "cohort" else outcome.table
    advice = "Check the id." if outcome.table == "cohort" else "Check the id. Its descendants are not looked up."
    unknown = ", nor is it in the table concept" * (outcome in reader.rows.unknown)
    raise InputError(f"the table {table} has no record of {code_words(outcome)}{unknown}. {advice}")
