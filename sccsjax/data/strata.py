"""`Strata`, the documented front of a `Reader`."""

from sccsjax.data.strata_reader import Reader, Roles
from sccsjax.errors import InputError
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.io.table import Table
from sccsjax.settings import check_names


class Strata:
    """Rows that are compared within strata: the members of matched sets, or the periods of subjects.

    `data` is a frame or a file, and the arguments from `stratum` to `weight` name its columns. `outcome` counts
    events. `time_at_risk` is for `conditional_poisson`, `time` orders a subject's periods, and `exposure` (0 or 1)
    is for `case_time_control`. `weight` is a frequency, the same in all rows of a stratum.

    `date_format`, `encoding`, `decimal` and `sheet` settle what a file leaves ambiguous.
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
        self._reader = Reader.read(table, Roles(outcome, time_at_risk, time, exposure), weight)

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
