"""What the queries need of an open database, whatever its kind."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import ClassVar, NamedTuple

import ibis
import ibis.expr.datatypes as dt
import numpy as np
import pyarrow as pa
from ibis import ir

from sccsjax.errors import InputError, Result, from_data, suggestion
from sccsjax.io.omop.database import Database

PEOPLE = ibis.table({"person": "!int64"}, name="sccsjax_people")
"""The ids last given to `Connection.send_people`."""
_TYPES = {
    r"u?(tiny|small)int|u?integer|bigint": "int64",
    r"ubigint|u?hugeint|(numeric|decimal).*": "decimal",
    r"real|float": "float32",
    r"double.*": "float64",
    r"date": "date",
    r"timestamp.* with time zone|timestamptz.*": "timestamp('UTC')",
    r"timestamp.*": "timestamp",
    r"text|varchar": "string",
}
_BATCH = 100_000


class Stored(NamedTuple):
    """A table, as the database spells it."""

    name: str
    schema: str | None
    columns: Sequence[tuple[str, ibis.DataType]]
    catalog: str | None = None


class Connection(ABC):
    """Ibis writes the SQL. The driver is called directly, so that it reads only and its errors can be explained."""

    dialect: ClassVar[str]
    driver_errors: ClassVar[tuple[type[Exception], ...]]

    def __init__(self, database: Database, cleanup: ExitStack) -> None:
        self.database = database
        self.guarded(lambda: self._open(cleanup))

    @abstractmethod
    def _open(self, cleanup: ExitStack) -> None: ...

    @abstractmethod
    def _run(self, sql: str, schema: pa.Schema) -> pa.Table: ...

    @abstractmethod
    def find(self, table: str, schema: str | None) -> Stored | None:
        """Names match in any case. A schema that is missing is an error."""

    @abstractmethod
    def send_people(self, people: np.ndarray) -> None:
        """Makes these distinct ids the rows of PEOPLE, without writing to the database."""

    @property
    def is_lost(self) -> bool:
        return False

    def kept(self, rows: ir.Table) -> ir.Table:
        """The same rows, for several queries to join by person."""
        return rows

    def fetch(self, query: ir.Table) -> pa.Table:
        return self.guarded(lambda: self._run(self._sql(query), query.schema().to_pyarrow()))

    def guarded(self, step: Callable[[], Result]) -> Result:
        """A driver's error may hold the password, so ours is raised where it is not chained to it."""
        try:
            return step()
        except self.driver_errors as error:
            message = self._explain(error)
        raise InputError(message)

    def _explain(self, error: Exception) -> str:
        return f"cannot read {self.database.description}: {from_data(first_line(error))}"

    def _sql(self, query: ir.Table) -> str:
        return str(ibis.to_sql(query, dialect=self.dialect, pretty=False))

    def _schema_among(self, schema: str, schemas: Sequence[str]) -> str:
        if (found := spelling_of(schema, schemas)) is None:
            raise InputError(f"{self.database.description} has no schema {schema!r}. {suggestion(schema, schemas)}")
        return found


def spelling_of(name: str, names: Iterable[str]) -> str | None:
    """The name itself if it is there, or else the one that differs from it only in case."""
    alike = [other for other in names if other.lower() == name.lower()]
    if len(alike) > 1 and alike.count(name) != 1:
        raise InputError(f"{name} could be {alike[0]} or {alike[1]}. Rename one of them.")
    return name if name in alike else next(iter(alike), None)


def type_named(name: str, nullable: bool = True) -> ibis.DataType:
    """Of DuckDB or PostgreSQL. Any other type is unknown, and is read by way of its text."""
    kind = next((kind for pattern, kind in _TYPES.items() if re.fullmatch(pattern, name.lower())), dt.unknown)
    return ibis.dtype(kind).copy(nullable=nullable)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") + "."


def drained(fetch_many: Callable[[int], list[tuple]], schema: pa.Schema) -> pa.Table:
    """A cursor's rows, of which only a batch at a time is held as Python objects."""
    row = pa.struct([field.with_nullable(True) for field in schema])
    batches = [pa.RecordBatch.from_struct_array(pa.array(rows, row)) for rows in iter(lambda: fetch_many(_BATCH), [])]
    return pa.Table.from_batches(batches, pa.schema(row))
