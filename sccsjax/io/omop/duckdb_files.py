"""A DuckDB file, and a folder of tables, both read by a DuckDB of our own in memory."""

import glob
import itertools
import re
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import reduce
from operator import or_
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import ibis
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from ibis import ir
from sqlglot import exp

from sccsjax.errors import InputError, from_data, warn
from sccsjax.io.formats.parquet_folders import MAGIC, Part, parts_in
from sccsjax.io.omop.connection import PEOPLE, Connection, Stored, spelling_of, type_named
from sccsjax.io.omop.folders import TextLayout, entries_of, has_quotes, head_of, numbered_beside, text_layout
from sccsjax.io.omop.tidying import tidied

_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_CATALOG = "omop_file"


class _InMemory(Connection):
    dialect = "duckdb"
    driver_errors = (duckdb.Error, OSError, pa.ArrowException, UnicodeError)

    def _open(self, cleanup: ExitStack) -> None:
        spill = cleanup.enter_context(TemporaryDirectory(prefix="sccsjax-"))
        self._scratch = Path(spill)
        self._driver = cleanup.enter_context(duckdb.connect(config={**_OFFLINE, "temp_directory": spill}))
        self._driver.execute("SET TimeZone = 'UTC'")
        with suppress(duckdb.InvalidInputException):  # a notebook without ipywidgets has no bar, and refuses this
            self._driver.execute("SET enable_progress_bar = false")
        self._names = (f"sccsjax_{number}" for number in itertools.count())
        self._path = Path(self.database.omop)

    def _run(self, sql: str, schema: pa.Schema) -> pa.Table:
        return self._driver.sql(sql).to_arrow_table()

    def send_people(self, people: np.ndarray) -> None:
        self._driver.register(PEOPLE.get_name(), pa.table({"person": people}))


class DuckDBFile(_InMemory):
    def _open(self, cleanup: ExitStack) -> None:
        super()._open(cleanup)
        path = exp.Literal.string(str(self._path)).sql("duckdb")  # ATTACH takes no parameter
        self._driver.execute(f"ATTACH {path} AS {_CATALOG} (TYPE duckdb, READ_ONLY)")

    def find(self, table: str, schema: str | None) -> Stored | None:
        schemas = self._catalog("SELECT schema_name FROM duckdb_schemas() WHERE database_name = ?")
        schema = self._schema_among(schema or "main", [name for (name,) in schemas])
        columns = self._catalog(
            "SELECT table_name, column_name, data_type, is_nullable FROM duckdb_columns() "
            "WHERE database_name = ? AND schema_name = ?",
            schema,
        )
        if (name := spelling_of(table, {column[0] for column in columns})) is None:
            return None
        types = [(column, type_named(kind, nullable)) for owner, column, kind, nullable in columns if owner == name]
        return Stored(name, schema, types, _CATALOG)

    def _catalog(self, sql: str, *parameters: str) -> list[tuple]:
        return self._driver.execute(sql, [_CATALOG, *parameters]).fetchall()

    def _explain(self, error: Exception) -> str:
        if re.search("Could not set lock|file handle conflict|already open|used by another process", str(error)):
            return f"{self._path} is locked, since it is open for writing. Close it there, or open it read-only."
        return super()._explain(error)


class Folder(_InMemory):
    def _open(self, cleanup: ExitStack) -> None:
        super()._open(cleanup)
        self._has_text = False

    def find(self, table: str, schema: str | None) -> Stored | None:
        if schema is not None:
            raise InputError(f"{self._path} is a folder, which has no schemas. Leave out schema and cohort_schema.")
        entries = entries_of(self._path, table)
        if len(entries) > 1:
            raise InputError(f"{self._path} has both {entries[0].name} and {entries[1].name}. Keep one of them.")
        if not entries:
            return None
        if others := numbered_beside(entries[0], table):
            warn(f"{entries[0].name} is read, and {others[0].name} is not. If both are parts of {table}, join them.")
        if (entry := entries[0]).is_dir():
            return self._parquet(parts_in(entry))
        if head_of(entry, len(MAGIC)) == MAGIC or entry.suffix.lower() in (".parquet", ".pq"):
            return self._parquet([Part(entry, entry.name, {})])
        return self._text(tidied(entry, self._scratch), table)

    def kept(self, rows: ir.Table) -> ir.Table:
        """Text is parsed once."""
        if not self._has_text:
            return rows
        name = next(self._names)
        self.guarded(lambda: self._driver.execute(f"CREATE TABLE {name} AS {self._sql(rows)}"))
        return ibis.table(rows.schema(), name=name)

    def _text(self, file: Path, table: str) -> Stored:
        layout, self._has_text = text_layout(file), True
        names = [name or f"unnamed_{place}" for place, name in enumerate(layout.names)]
        _refuse_repeats(names, file)
        # OHDSI's vocabulary comes with tabs and no quoting, and some of its names start with a quotation mark.
        quote = "" if table == "concept" and layout.separator == "\t" and not layout.is_quoted else '"'
        rows = self._driver.read_csv(
            glob.escape(str(file)),
            auto_detect=False,
            header=True,
            columns=dict.fromkeys(names, "VARCHAR"),
            sep=layout.separator,
            quotechar=quote,
            escapechar=quote,
            na_values=["", "\\N"],
            compression="gzip" if layout.is_compressed else "none",
            hive_partitioning=False,
        )
        if quote and (layout.is_compressed or has_quotes(file)):
            _refuse_swallowed_rows(rows, layout, file)
        return self._viewed(rows, {})

    def _parquet(self, parts: list[Part]) -> Stored:
        zones = _zones_of(parts[0])
        if odd := next((part for part in parts[1:] if _zones_of(part) != zones), None):
            raise InputError(f"{odd.path} and {parts[0].path} differ in their columns or time zones. Write them again.")
        files = [glob.escape(str(part.path)) for part in parts]
        rows = self._driver.read_parquet(files, union_by_name=True, hive_partitioning=bool(parts[0].partition))
        return self._viewed(rows, zones)

    def _viewed(self, rows: duckdb.DuckDBPyRelation, zones: Mapping[str, str | None]) -> Stored:
        rows.create_view(name := next(self._names))
        columns = [
            (
                column,
                ibis.dtype("timestamp").copy(timezone=zone) if (zone := zones.get(column)) else type_named(str(kind)),
            )
            for column, kind in zip(rows.columns, rows.types, strict=True)
        ]
        return Stored(name, None, columns)

    def _explain(self, error: Exception) -> str:
        if place := re.search(r"CSV Error on Line: (\d+).*?\n\s*file = ([^\n]*)", str(error), re.DOTALL):
            return (
                f"line {from_data(place[1])} of {Path(place[2]).name} cannot be read. Each line needs as many cells "
                "as the header, in UTF-8, with every quotation closed."
            )
        if "CSV Parser state machine" in str(error):
            return f"a table in {self._path} cannot be read. Its lines may end in more than one way. Export it again."
        return super()._explain(error)


def _refuse_swallowed_rows(rows: duckdb.DuckDBPyRelation, layout: TextLayout, file: Path) -> None:
    """In a file that was written without quoting, two stray quotation marks make one cell of all between them."""
    cells = [duckdb.SQLExpression(f"#{place}") for place in range(1, len(layout.names) + 1)]
    separators = duckdb.ConstantExpression(f"(?s)(.*?[{layout.separator}]){{{len(cells) - 1}}}")
    has_rows = (
        duckdb.FunctionExpression("contains", cell, duckdb.ConstantExpression("\n"))
        & duckdb.FunctionExpression("regexp_matches", cell, separators)
        for cell in cells
    )
    if rows.filter(reduce(or_, has_rows)).limit(1).fetchall():
        raise InputError(
            f"{file.name} has a cell that opens with a quotation mark and runs on over whole rows, which would be "
            "lost. Export it with quoting, or without its columns of free text."
        )


def _zones_of(part: Part) -> dict[str, str | None]:
    """Of every column. DuckDB does not read them, and would fill a column that one part lacks with blanks."""
    try:
        schema = pq.read_schema(part.path)
    except pa.ArrowInvalid:
        raise InputError(f"{part.path} is not a Parquet file, or is cut short. Copy or write it again.") from None
    _refuse_repeats(schema.names, part.path)
    return dict.fromkeys(part.partition) | {field.name: getattr(field.type, "tz", None) for field in schema}


def _refuse_repeats(names: list[str], file: Path) -> None:
    lowered = [name.lower() for name in names]
    if repeated := [name for name in lowered if lowered.count(name) > 1]:
        raise InputError(f"{file} has two columns named {from_data(repeated[0])}. Keep one, or give it a header.")
