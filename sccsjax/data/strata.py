"""`Strata`, the documented front of a `Reader`."""

from collections.abc import Sequence

from sccsjax.data.restrictions import PeriodSetting
from sccsjax.data.strata_cases import CaseDates, Daily
from sccsjax.data.strata_layout import Layout
from sccsjax.data.strata_reader import Reader, StrataColumns
from sccsjax.errors import InputError, gather
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.io.table import Table
from sccsjax.settings import check_names, check_switches


class Strata:
    """Rows that are compared within strata: the members of matched sets, subjects' periods, or places' days.

    These are the data of `conditional_poisson`, `conditional_logit`, `case_crossover` and `case_time_control`. Rows
    may come in any order, and a method's formula may name any other column.

    Args:
        data: A pandas, Polars or Arrow table, or the path of a file: delimited text, Parquet (or a folder of it),
            Feather, a workbook, Stata, SAS, SPSS or R. A frame is never changed.
        stratum: The column that identifies the matched set or subject, in integers or text; or several columns, whose
            combinations do. With `stratify` it is the place, and is left out if there is only one.
        outcome: The column with the number of events in the row. The logistic methods need 0 or 1. With `daily`, each
            row is by default one event.
        time_at_risk: The column with the row's time at risk, for `conditional_poisson`. By default each row has 1.
            Rows with none are left out.
        time: The column of numbers or dates that orders a subject's periods, for `case_crossover` and
            `case_time_control`; or that has each row's day, for `stratify` and for lags.
        stratify: The parts of the date that the days of a stratum share, as in `"year month weekday"`.
        place: The column or columns whose rows are one series, within which lags are taken. By default `stratum`.
        daily: With `stratify`, a table with a row for each place and day, or a dict with a table for each place. It has
            the covariates, and `data` has a row for each case.
        event: With `daily`, the column of `data` that has the case's date. By default it is named as `time` is.
        period: With `stratify`, the (first, last) dates of the study, or a list of such ranges. Other days only give
            their values to lags.
        drop_blanks: Whether to leave out and count the rows that have a blank outcome, time at risk, exposure or
            covariate, and the cases on no day of `daily`. By default these are errors.
        exposure: The column that is 1 in an exposed period and 0 in another, for `case_time_control`.
        weight: The column with a whole number of strata that this one stands for, the same in all its rows.
        date_format: For dates that do not show their order, or are stored as numbers: a pattern such as
            `"%d/%m/%Y"` or `"%Y%m%d"`, or `"excel"`, `"excel1904"`, `"sas"`, `"stata"`, `"r"` or `"spss"`.
        encoding: The code page of a file that is not in Unicode, such as `"cp1251"`.
        decimal: `"."` or `","`, where the table's numbers do not show which is the decimal mark.
        sheet: The sheet, SAS data set or R object to read, if several have the identifier column.

    Raises:
        InputError: The table can't be read, or a named column is missing, has blanks or has values of the wrong kind.
            It lists the faults together, each with its column, its first strata and what to do.

    Example:
        >>> frame = pd.DataFrame({"set": [1, 1, 2, 2], "is_case": [1, 0, 1, 0], "smokes": [1, 0, 0, 1]})
        >>> Strata(frame, stratum="set", outcome="is_case")
        Strata(2 strata, 4 rows in the data)
    """

    def __init__(
        self,
        data: Source,
        *,
        stratum: str | Sequence[str] | None = None,
        outcome: str | None = None,
        time_at_risk: str | None = None,
        time: str | None = None,
        stratify: str | None = None,
        place: str | Sequence[str] | None = None,
        daily: Daily | None = None,
        event: str | None = None,
        period: PeriodSetting | None = None,
        drop_blanks: bool = False,
        exposure: str | None = None,
        weight: str | None = None,
        date_format: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        roles = StrataColumns(outcome, time_at_risk, time, exposure, weight)
        layout, _, _, _ = gather(
            lambda: Layout.of(stratum, stratify, place, time, period),
            lambda: check_names({}, roles._asdict() | {"event": event}),
            lambda: check_switches(drop_blanks=drop_blanks),
            lambda: _check_source_of_events(roles, daily is not None, stratify is not None, event),
        )
        reading = Reading(date_format, encoding, decimal, sheet)
        rows = (
            Table(data, layout.key, noun=layout.noun, reading=reading)
            if daily is None
            else CaseDates.read(data, daily, layout, event or str(time), reading, drop_blanks)
        )
        self._reader = Reader.read(rows, roles, layout, bool(drop_blanks))

    def __repr__(self) -> str:
        table = self._reader.table
        return f"Strata({len(self._reader.everything):,} strata, {len(table):,} rows in {table.name})"


def _check_source_of_events(roles: StrataColumns, has_daily: bool, has_stratify: bool, event: str | None) -> None:
    if not has_daily and roles.outcome is None:
        raise InputError("the strata need the key 'outcome', to name the column of counts; or 'daily', for case dates.")
    if not has_daily and event is not None:
        raise InputError("`event` is the column of case dates, which need a daily series. Give that as `daily`.")
    if has_daily and not has_stratify:
        raise InputError('a daily series needs its strata. Add stratify = "year month weekday".')
    if has_daily and roles.weight is not None:
        raise InputError("case dates take no `weight`. If a row stands for several cases, name that as `outcome`.")


def reader_of(strata: Strata) -> Reader:
    """The package's one way into a user's strata."""
    if not isinstance(strata, Strata):
        raise InputError(f"this model needs Strata, not {type(strata).__name__}. Call Strata(data, ...).")
    return strata._reader  # noqa: SLF001


def strata_with(reader: Reader) -> Strata:
    """The reverse of `reader_of`. Nothing is read."""
    strata = Strata.__new__(Strata)
    strata._reader = reader  # noqa: SLF001
    return strata
