"""Fetched rows into the records of `rows`, or an error that says what is wrong with them."""

import numpy as np

from sccsjax.errors import InputError, from_data
from sccsjax.io.omop.rows import ObservationPeriods, Stretches
from sccsjax.io.omop.spellings import BLANK
from sccsjax.io.omop.tables import Columns, Tables, whose

_FIRST_YEAR, _LAST_YEAR = 1, 9999


def check_stretches(tables: Tables, table: str, rows: Columns) -> None:
    tables.refuse_gaps(table, rows)
    if (backward := rows["last"] < rows["first"]).any():
        first, last = (from_data(str(rows[end][backward][0].astype("datetime64[D]"))) for end in ("first", "last"))
        raise InputError(
            f"a row of {tables.name_of(table)} ends before it starts{whose(rows, backward)}: it runs from {first} to "
            f"{last}. Mend or remove it."
        )


def stretches(rows: Columns, code: int) -> Stretches:
    person, first, last = (rows[column][rows["code"] == code] for column in Stretches._fields)
    order = np.lexsort([last, first, person])
    return Stretches(person[order], first[order], last[order])


def observation_periods(tables: Tables, periods: Columns, people: Columns) -> ObservationPeriods:
    check_stretches(tables, "observation_period", periods)
    tables.refuse_gaps("person", people, may_be_blank=("gender", "month", "day"))
    ids, row, rows = np.unique(people["person"], return_index=True, return_counts=True)
    if (rows > 1).any():
        raise InputError(f"the table person has several rows{whose({'person': ids}, rows > 1)}. Keep one of them.")
    order = np.lexsort([periods[column] for column in ("id", "last", "first", "person")])
    owner = row[np.searchsorted(ids, periods["person"][order])]
    return ObservationPeriods(
        **{column: values[order] for column, values in periods.items()},
        birth=_births(people)[owner],
        gender=_filled(people["gender"], 0)[owner],
    )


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
