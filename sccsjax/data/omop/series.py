"""`OmopSeries`, the documented front of one outcome's cases in an OMOP database."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, get_args

import pandas as pd

from sccsjax.data.checked_series import SeriesSettings
from sccsjax.data.omop.checked import COLUMNS, OmopCases
from sccsjax.data.omop.reader import OmopReader
from sccsjax.data.omop.rules import (
    CLOCK,
    CaseRules,
    CodeSetting,
    ConditionTable,
    GenderSetting,
    code_of,
    code_words,
    genders_of,
)
from sccsjax.data.restrictions import Exclusion, PeriodSetting, Restrictions
from sccsjax.data.series import CaseSeries, SeriesContents, contents_of, series_with
from sccsjax.errors import InputError, gather
from sccsjax.io.omop.database import Database
from sccsjax.io.omop.rows import Code
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.settings import check_switches, one_of

Read = Callable[[Sequence[CodeSetting]], tuple[OmopReader, list[Code]]]
"""Reads the database for these outcomes, and gives their codes too."""


class OmopSeries(CaseSeries):
    """The cases of one outcome in a database of the OMOP common data model, version 5.3 or 5.4.

    It goes wherever a `CaseSeries` does, with exposures that have `concepts` or `cohorts`. The cases are those of
    OHDSI's SelfControlledCaseSeries: each observation period is one, and so is each piece of it that a range of the
    study period or a row of the nesting cohort makes. It needs the extra `omop`.

    Args:
        omop: A folder of CSV or Parquet tables, a DuckDB or SQLite file, or a database URL without its password.
        outcome: The id of a condition's concept, or `{"cohort": id}`. Only the start of a record is used.
        nesting: The id of a cohort. Only the time in it is observed.
        first_event_only: Keep only the first event of each observation period. A case whose first event is in time
            that is left out goes with it.
        period: The study period, as `[first, last]` dates or a list of such ranges.
        ages: `[youngest, oldest]` in whole years, both included.
        run_in: The days to drop from the start of each observation period: OHDSI's naive period.
        episode_gap: A record at most this many days after the person's last belongs to the same event.
        gender: `"male"`, `"female"`, the id of a concept, or a list of those.
        in_use: A drug's concept, or `{"cohort": id}`. Only the time from its first to its last day in the whole
            database is observed.
        exclude: Periods to leave out: `{"cohort": id}`, or a frame or file with the column `person_id`.
        exclude_start: That table's column with the first day to leave out.
        exclude_end: Its column with the last.
        keep_admissions: As in `CaseSeries`.
        date_format: As in `CaseSeries`, for the table `exclude` alone.
        condition_table: `"condition_era"` or `"condition_occurrence"`, where an outcome's concept is looked up.
        schema: The schema that has the model's tables, if it is not the connection's default.
        cohort_table: The name of the table of cohorts.
        cohort_schema: Its schema, if that is another.

    Raises:
        InputError: The database can't be read, a table, column or concept is missing, or no case is left.
    """

    def __init__(
        self,
        omop: str | os.PathLike[str],
        *,
        outcome: CodeSetting,
        nesting: CodeSetting | None = None,
        first_event_only: bool = False,
        period: PeriodSetting | None = None,
        ages: Sequence[int] | None = None,
        run_in: float | None = None,
        episode_gap: float | None = None,
        gender: GenderSetting | None = None,
        in_use: CodeSetting | None = None,
        exclude: Source | Mapping[str, int] | None = None,
        exclude_start: str = "start",
        exclude_end: str = "end",
        keep_admissions: bool = False,
        date_format: str | None = None,
        condition_table: ConditionTable = "condition_era",
        schema: str | None = None,
        cohort_table: str = "cohort",
        cohort_schema: str | None = None,
    ) -> None:
        one_of(condition_table, get_args(ConditionTable), "condition_table")
        check_switches(first_event_only=first_event_only)
        excluded_cohort = code_of(exclude, "cohort", "exclude").id if isinstance(exclude, Mapping) else None
        exclusion = Exclusion(exclude_start, exclude_end, keep_admissions, excluded_cohort)
        restrictions = Restrictions.checked(period, ages, run_in, episode_gap, exclusion, exclude is not None)
        restrictions.check_against(CLOCK, has_births=True)
        rules = CaseRules(
            restrictions,
            first_event_only,
            nesting=None if nesting is None else code_of(nesting, "cohort", "nesting").id,
            genders=genders_of(gender),
            in_use=None if in_use is None else code_of(in_use, "drug_era", "in_use"),
        )
        database = Database(omop, schema, cohort_table, cohort_schema)
        stays = None if isinstance(exclude, Mapping) else exclude
        if stays is None and (date_format, exclude_start, exclude_end) != (None, "start", "end"):
            raise InputError(
                "date_format, exclude_start and exclude_end describe a table given as `exclude`, and not the "
                "database's own. Leave them out."
            )

        def read(outcomes: Sequence[CodeSetting]) -> tuple[OmopReader, list[Code]]:
            codes = list(gather(*(partial(code_of, one, condition_table, "outcome") for one in outcomes)))
            return OmopReader.read(database, rules, list(dict.fromkeys(codes)), stays, Reading(date_format)), codes

        self._read(read, outcome)

    def _read(self, read: Read, outcome: CodeSetting) -> None:
        reader, (code,) = read([outcome])
        self._contents = _contents(reader, code)

    @property
    def cases(self) -> pd.DataFrame:
        """Who the cases are. Like `events`, these are people's records.

        Returns:
            A row for each `case`, numbered as in a fit's `split_rows`, with its `person_id`, `observation_period_id`,
            `gender` and `birth`, the `start` and `end` of its follow-up, and whether that end is `censored`: neither
            the database's last day nor one that the study set.
        """
        return _checked(self).frame()

    @property
    def events(self) -> pd.DataFrame:
        """The events that count.

        Returns:
            A row for each, with its `case` and the date of the `event`.
        """
        cohort = _checked(self).subjects
        return pd.DataFrame({"case": cohort.cases.id[cohort.events.case], "event": CLOCK.written(cohort.events.day)})

    def __repr__(self) -> str:
        checked = _checked(self)
        return f"OmopSeries({len(checked.subjects):,} cases of {code_words(checked.outcome)})"


def read_together(outcomes: Sequence[CodeSetting], omop: Any, /, **settings: Any) -> tuple[OmopReader, list[Code]]:
    """One pass over the database for all of these outcomes. `series_of` then makes the cases of each."""

    class Unread(OmopSeries):
        def _read(self, read: Read, outcome: CodeSetting) -> None:
            self.read = read

    settings["outcome"] = outcomes[0]
    return Unread(omop, **settings).read(outcomes)


def series_of(reader: OmopReader, outcome: Code) -> CaseSeries:
    return series_with(_contents(reader, outcome), OmopSeries)


def omop_cases_of(series: object) -> OmopCases | None:
    """None for data that are not from an OMOP database."""
    checked = contents_of(series).data if isinstance(series, CaseSeries) else None
    return checked if isinstance(checked, OmopCases) else None


def _checked(series: OmopSeries) -> OmopCases:
    checked = omop_cases_of(series)
    assert checked is not None
    return checked


def _contents(reader: OmopReader, outcome: Code) -> SeriesContents:
    rules = reader.rules
    settings = SeriesSettings("case", COLUMNS, Reading(), rules.first_event_only, False, (), (), rules.restrictions)
    return SeriesContents(settings, OmopCases.of(reader, outcome))
