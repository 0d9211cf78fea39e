"""A PostgreSQL server, read in one read-only transaction."""

import os
from contextlib import ExitStack, closing

import numpy as np
import psycopg
import pyarrow as pa
from psycopg.conninfo import conninfo_to_dict

from sccsjax.errors import from_data
from sccsjax.io.omop.connection import PEOPLE, Connection, Stored, drained, first_line, spelling_of, type_named
from sccsjax.io.omop.database import PASSWORD_VARIABLE

# Without these, a server that vanishes would be waited for for hours.
_PATIENCE = {"keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}
_SECONDS_TO_CONNECT = 20
_COLUMNS = """
    SELECT relname, attname, format_type(atttypid, atttypmod), NOT attnotnull
    FROM pg_catalog.pg_attribute
    JOIN pg_catalog.pg_class ON pg_class.oid = attrelid
    JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
    WHERE nspname = $1 AND lower(relname) = lower($2) AND relkind IN ('r', 'p', 'v', 'm', 'f')
        AND attnum > 0 AND NOT attisdropped
"""


class PostgreSQL(Connection):
    dialect = "postgres"
    driver_errors = (psycopg.Error, UnicodeError)

    def _open(self, cleanup: ExitStack) -> None:
        self._people, self._is_open = "{}", False
        _, colon, rest = str(self.database.omop).partition(":")
        settings: dict = {
            "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", _SECONDS_TO_CONNECT),
            "fallback_application_name": "sccsjax",
            "client_encoding": "utf8",
            **_PATIENCE,
            **conninfo_to_dict(f"postgresql{colon}{rest}"),
            "password": os.environ.get(PASSWORD_VARIABLE) or None,
        }
        self._driver = cleanup.enter_context(closing(psycopg.connect(**settings, cursor_factory=psycopg.RawCursor)))
        self._is_open = True
        self._driver.read_only = True
        self._driver.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ  # so that all queries see the same rows
        self._driver.execute("SET LOCAL TimeZone = 'UTC'; SET LOCAL standard_conforming_strings = on")

    def _run(self, sql: str, schema: pa.Schema) -> pa.Table:
        people = f"WITH {PEOPLE.get_name()} AS (SELECT unnest($1::bigint[]) AS person)"
        sql = f"{people}, {sql.removeprefix('WITH ')}" if sql.startswith("WITH ") else f"{people} {sql}"
        cursor = self._driver.execute(sql, [self._people], prepare=False)
        return drained(cursor.fetchmany, schema)

    def find(self, table: str, schema: str | None) -> Stored | None:
        if schema is None:
            searched = self._texts("SELECT unnest(current_schemas(false))")
        else:
            searched = [self._schema_among(schema, self._texts("SELECT nspname FROM pg_catalog.pg_namespace"))]
        for place in searched:
            columns = self._driver.execute(_COLUMNS, [place, table]).fetchall()
            if name := spelling_of(table, {column[0] for column in columns}):
                types = [(column, type_named(kind, null)) for owner, column, kind, null in columns if owner == name]
                return Stored(name, place, types)
        return None

    def send_people(self, people: np.ndarray) -> None:
        self._people = "{" + ",".join(map(str, people.tolist())) + "}"

    @property
    def is_lost(self) -> bool:
        return self._driver.closed

    def _texts(self, sql: str) -> list[str]:
        return [text for (text,) in self._driver.execute(sql)]

    def _explain(self, error: Exception) -> str:
        server = self.database.description
        if isinstance(error, UnicodeError):
            return f"cannot connect to {server}: the URL or the password is not valid UTF-8."
        if not self._is_open:
            advice = "Check the URL, and that the server is running."
            if "password" in str(error):
                advice = f"Check the user, and the password in the environment variable {PASSWORD_VARIABLE}."
            return f"cannot connect to {server}: {first_line(error)} {advice}"
        if self.is_lost:
            return f"the connection to {server} was lost: {from_data(first_line(error))} Run the study again."
        return super()._explain(error)
