"""A SQLite file."""

import itertools
import sqlite3
from contextlib import ExitStack, closing
from functools import lru_cache
from pathlib import Path

import ibis
import numpy as np
import pyarrow as pa
from ibis import ir

from sccsjax.io.omop import spellings
from sccsjax.io.omop.connection import PEOPLE, Connection, Stored, drained, spelling_of

_REMEMBERED = 1 << 16


class SQLiteFile(Connection):
    """Our own tables are in the connection's temporary database, and not in the file."""

    dialect = "sqlite"
    driver_errors = (sqlite3.Error, OSError)

    def _open(self, cleanup: ExitStack) -> None:
        address = f"{Path(self.database.omop).as_uri()}?mode=ro"
        self._driver = cleanup.enter_context(closing(sqlite3.connect(address, uri=True, isolation_level=None)))
        for read in (spellings.whole_number_in, spellings.day_in):
            self._driver.create_function(read.__name__, 1, lru_cache(_REMEMBERED, typed=True)(read), deterministic=True)
        self._driver.execute("BEGIN")  # so that all queries see the same rows
        self._driver.execute(f"CREATE TEMP TABLE {PEOPLE.get_name()} (person INTEGER PRIMARY KEY)")
        self._names = (f"sccsjax_{number}" for number in itertools.count())

    def _run(self, sql: str, schema: pa.Schema) -> pa.Table:
        return drained(self._driver.execute(sql).fetchmany, schema)

    def find(self, table: str, schema: str | None) -> Stored | None:
        """A column's declared type says nothing certain about its cells, so all are given as text."""
        self._schema_among(schema or "main", ["main"])
        tables = self._driver.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
        if (name := spelling_of(table, [name for (name,) in tables])) is None:
            return None
        columns = self._driver.execute("SELECT name FROM pragma_table_xinfo(?)", [name])
        return Stored(name, "main", [(column, ibis.dtype("string")) for (column,) in columns])

    def send_people(self, people: np.ndarray) -> None:
        self._driver.execute(f"DELETE FROM temp.{PEOPLE.get_name()}")
        self._driver.executemany(f"INSERT INTO temp.{PEOPLE.get_name()} VALUES (?)", zip(people.tolist()))

    def kept(self, rows: ir.Table) -> ir.Table:
        """Without an index, SQLite would join by comparing every pair of rows."""
        name = next(self._names)
        self.guarded(lambda: self._driver.execute(f"CREATE TEMP TABLE {name} AS {self._sql(rows)}"))
        self.guarded(lambda: self._driver.execute(f"CREATE INDEX temp.{name}_person ON {name} (person)"))
        return ibis.table(rows.schema(), name=name)
