"""Fetched rows into the records of `rows`, or an error that says what is wrong with them."""

import numpy as np

from sccsjax.errors import InputError, from_data
from sccsjax.io.omop.rows import ObservationPeriods, Stretches
from sccsjax.io.omop.spellings import BLANK
from sccsjax.io.omop.tables import Columns, Tables, whose

_FIRST_YEAR, _LAST_YEAR = 1800, 9999


def check_stretches(tables: Tables, table: str, rows: Columns) -> None:
    tables.refuse_gaps(table, rows)
    if (backward := rows["last"] < rows["first"]).any():
        first, last = (from_data(str(rows[end][backward][0].astype("datetime64[D]"))) for end in ("first", "last"))
        raise InputError(
            f"a row of {tables.name_of(table)} ends before it starts{whose(rows, backward)}: it runs from {first} to "
            f"{last}. Mend or remove it."
        )


def stretches(rows: Columns, code: int) -> Stretches:
    return Stretches(*(rows[column][rows["code"] == code] for column in Stretches._fields))


def observation_periods(tables: Tables, periods: Columns, people: Columns) -> ObservationPeriods:
    """Both are sorted by person."""
    check_stretches(tables, "observation_period", periods)
    tables.refuse_gaps("person", people, may_be_blank=("gender", "month", "day"))
    if (repeated := people["person"][:-1] == people["person"][1:]).any():
        raise InputError(f"the table person has several rows{whose(people, repeated)}. Keep one of them.")
    owner = np.searchsorted(people["person"], periods["person"])
    return ObservationPeriods(**periods, birth=_births(people)[owner], gender=_filled(people["gender"], 0)[owner])


def _births(people: Columns) -> np.ndarray:
    year, month, day = people["year"], _filled(people["month"], 1), _filled(people["day"], 1)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(np.int64) for start in (months, months + np.timedelta64(1, "M"))
    )
    limits = ((year, _FIRST_YEAR, _LAST_YEAR), (month, 1, 12), (day, 1, following - first))
    impossible = np.any([(part < least) | (part > most) for part, least, most in limits], axis=0)
    if impossible.any():
        cells = from_data(f"year {year[impossible][0]}, month {month[impossible][0]}, day {day[impossible][0]}")
        raise InputError(
            f"the table person has an impossible date of birth{whose(people, impossible)}: {cells}. Mend it, or leave "
            "an unknown month or day blank."
        )
    return first + day - 1


def _filled(values: np.ndarray, default: int) -> np.ndarray:
    return np.where(values == BLANK, default, values)
