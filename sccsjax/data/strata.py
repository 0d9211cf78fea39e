"""`Strata`, the documented front of a `Reader`."""

from sccsjax.data.strata_reader import Reader, StrataColumns
from sccsjax.errors import InputError
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.io.table import Table
from sccsjax.settings import check_names


class Strata:
    """Rows that are compared within strata: the members of matched sets, or the periods of subjects.

    These are the data of `conditional_poisson`, `conditional_logit`, `case_crossover` and `case_time_control`. Rows
    may come in any order, and a method's formula may name any other column. No column that is used may have a blank.

    Args:
        data: A pandas, Polars or Arrow table, or the path of a file: delimited text, Parquet (or a folder of it),
            Feather, a workbook, Stata, SAS, SPSS or R. A frame is never changed.
        stratum: The column that identifies the matched set or subject. Integers or text.
        outcome: The column with the number of events in the row. The logistic methods need 0 or 1.
        time_at_risk: The column with the row's time at risk, for `conditional_poisson`. By default each row has 1.
            Rows with none are left out.
        time: The column of numbers or dates that orders a subject's periods, for `case_crossover` and
            `case_time_control`.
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
        stratum: str,
        outcome: str,
        time_at_risk: str | None = None,
        time: str | None = None,
        exposure: str | None = None,
        weight: str | None = None,
        date_format: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        optional = {"time_at_risk": time_at_risk, "time": time, "exposure": exposure, "weight": weight}
        check_names({"stratum": stratum, "outcome": outcome}, optional)
        table = Table(data, stratum, noun="stratum", reading=Reading(date_format, encoding, decimal, sheet))
        self._reader = Reader.read(table, StrataColumns(outcome, time_at_risk, time, exposure), weight)

    def __repr__(self) -> str:
        table = self._reader.table
        return f"Strata({len(self._reader.everything):,} strata, {len(table):,} rows in {table.name})"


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
