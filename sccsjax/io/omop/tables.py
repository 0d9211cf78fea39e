"""The model's tables in an open database, with every id and date as a whole number."""

from collections.abc import Iterable, Sequence

import ibis
import numpy as np
import pandas as pd
from ibis import ir

from sccsjax.errors import InputError, from_data, gather
from sccsjax.io.midnights import check_timestamps
from sccsjax.io.omop import cells
from sccsjax.io.omop.columns import COLUMNS, DATES, OPTIONAL, TEXTS
from sccsjax.io.omop.connection import PEOPLE, Connection, Stored, spelling_of
from sccsjax.io.omop.spellings import BLANK, UNREADABLE

Columns = dict[str, np.ndarray]
_SAMPLE = 1000
_HOW_TO_WRITE = {
    "date": "Dates are written like 2020-01-31 or 20200131, and in SQLite also as the seconds from 1970 to a midnight.",
    "number": "It must be a whole number of 64 bits at most, and below 2**53 if it is stored as a float.",
}


class Tables:
    """A cell with no value is BLANK or UNREADABLE, and never null, so that no join or filter loses its row unseen."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self.database = connection, connection.database
        self._found: dict[str, Stored | None] = {}

    def name_of(self, table: str) -> str:
        return self.database.cohort_table if table == "cohort" else table

    def has(self, table: str) -> bool:
        if table not in self._found:
            find = self.connection.find
            self._found[table] = self.connection.guarded(lambda: find(self.name_of(table), self._schema_of(table)))
        return self._found[table] is not None

    def require(self, wanted: Iterable[tuple[str, Sequence[str]]]) -> None:
        """Reports all missing tables and columns together, before anything is read."""
        gather(*(lambda want=want: self._stored(*want) for want in wanted))

    def read(self, table: str, columns: Sequence[str] = (), codes: Sequence[int] = ()) -> ir.Table:
        """With `codes`, only their rows, and those whose code is unreadable. A blank code is none, as 0 is."""
        stored = self._stored(table, columns or [*COLUMNS[table]])
        for column in stored.columns:
            if stored[column].type().is_timestamp():
                self._warn_of_midnights(stored[column], COLUMNS[table][column])
        stored = self._of_codes(stored, codes)
        return stored.select(**{column: self._value(stored, column) for column in stored.columns})

    def fetch(self, query: ir.Table) -> Columns:
        rows = self.connection.fetch(query)
        return {name: np.array(rows[name].cast("int64")) for name in rows.column_names}

    def choose(self, people: np.ndarray) -> None:
        distinct = pd.unique(np.r_[people, BLANK, UNREADABLE])
        self.connection.guarded(lambda: self.connection.send_people(distinct))

    def of_chosen(self, rows: ir.Table) -> ir.Table:
        """The rows of the people last chosen, and those that could be anybody's."""
        return rows.filter(rows.person.isin(PEOPLE.person))

    def refuse_gaps(self, table: str, rows: Columns, may_be_blank: Sequence[str] = ()) -> None:
        """Raises if any of these rows, which came from `table`, has a cell with no value."""
        faults = []
        for column in (column for column in COLUMNS[table] if column in rows):
            where = f"{COLUMNS[table][column]} in {self.name_of(table)}"
            if (blank := rows[column] <= BLANK).any() and column not in may_be_blank:
                faults.append(f"{where} is blank{whose(rows, blank)}. Fill it in, or remove the row.")
            if (unreadable := rows[column] == UNREADABLE).any():
                cell = self._unreadable_cell(table, column, rows, int(unreadable.argmax()))
                advice = _HOW_TO_WRITE["date" if column in DATES else "number"]
                faults.append(f"{where} cannot be read{whose(rows, unreadable)}: it has {from_data(cell)}. {advice}")
        if faults:
            raise InputError(*faults)

    def _unreadable_cell(self, table: str, column: str, rows: Columns, row: int) -> str:
        keys = [key for key in dict.fromkeys([column, "code", "person"]) if key in rows]
        stored = self._stored(table, keys)
        found = stored.filter([self._value(stored, key) == int(rows[key][row]) for key in keys])
        cell = self.connection.fetch(found.select(cell=self._text(found[column])).limit(1))["cell"]
        return ", ".join(repr(text[:40]) for text in cell.to_pylist())

    def _warn_of_midnights(self, stamps: ir.Value, name: str) -> None:
        """From the times of day of the first rows, without their days."""
        clock = cells.wall_clock(stamps)
        seconds = 3600 * clock.hour().cast("int64") + 60 * clock.minute() + clock.second()
        sample = self.fetch(seconds.fill_null(0).name("seconds").as_table().limit(_SAMPLE))["seconds"]
        check_timestamps(pd.Series(sample.astype("datetime64[s]")), name)

    def _schema_of(self, table: str) -> str | None:
        return (table == "cohort" and self.database.cohort_schema) or self.database.schema

    def _stored(self, table: str, columns: Sequence[str]) -> ir.Table:
        """The cells as they are, under our short names."""
        stored = self._found[table] if self.has(table) else None
        if stored is None:
            schema = self._schema_of(table)
            place = f" in the schema {schema}" if schema else ""
            raise InputError(f"{self.database.description} has no table {self.name_of(table)}{place}.")
        types = dict(stored.columns)
        names = {column: spelling_of(COLUMNS[table][column], types) for column in columns}
        if missing := [COLUMNS[table][column] for column in names if not names[column] and column not in OPTIONAL]:
            raise InputError(*(f"the table {self.name_of(table)} has no column {column}." for column in missing))
        schema_read = {name: types[name] for name in names.values() if name}
        rows = ibis.table(schema_read, name=stored.name, database=stored.schema, catalog=stored.catalog)
        return rows.select(**{column: rows[name] if name else ibis.literal("") for column, name in names.items()})

    def _of_codes(self, stored: ir.Table, codes: Sequence[int]) -> ir.Table:
        if not codes:
            return stored
        if stored.code.type().is_integer():  # The bare column lets the database use its indexes and statistics.
            return stored.filter(stored.code.isin(codes))
        return stored.filter(self._value(stored, "code").isin([*codes, UNREADABLE]))

    def _value(self, stored: ir.Table, column: str) -> ir.Value:
        if column in TEXTS:
            return self._text(stored[column])
        is_date, values = column in DATES, stored[column]
        if not (values.type().is_numeric() or (is_date and values.type().is_temporal())):
            values = values.cast("string")
        return (cells.days if is_date else cells.whole_numbers)(values, self.connection.dialect)

    def _text(self, values: ir.Value) -> ir.Value:
        """Joining makes text of it even in SQLite, where Ibis takes it to be text already."""
        return values.cast("string") + ""


def whose(rows: Columns, faulty: np.ndarray) -> str:
    """Words that lead to the first faulty row."""
    person = rows["person"][faulty.argmax()] if "person" in rows else BLANK
    return f" for person {from_data(str(person))}" if person > UNREADABLE else ""
