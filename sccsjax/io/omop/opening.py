"""Open a database by what it holds, not by its name."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sccsjax.errors import InputError
from sccsjax.io.omop.database import Database
from sccsjax.io.omop.folders import head_of

if TYPE_CHECKING:
    from sccsjax.io.omop.connection import Connection
    from sccsjax.io.omop.tables import Tables


@contextmanager
def opened(database: Database) -> Iterator["Tables"]:
    """The packages of the extra `omop` are first imported here."""
    try:
        from sccsjax.io.omop.tables import Tables

        kind = _kind_of(database.path)
    except ImportError as error:
        raise InputError(
            f"reading an OMOP database needs the package {error.name or 'psycopg[binary]'}. Install it with: pip "
            'install "duckdb>=2.0.1" "ibis-framework[duckdb]" "psycopg[binary]" (or, in a checkout of sccsjax: pip '
            'install ".[omop]").'
        ) from None
    with ExitStack() as cleanup:
        yield Tables(kind(database, cleanup))


def _kind_of(path: Path | None) -> type["Connection"]:
    if path is None:
        from sccsjax.io.omop.postgres import PostgreSQL

        return PostgreSQL
    try:
        if not path.exists():
            raise InputError(f"there is no folder or file {path}.")
        is_folder, head = path.is_dir(), head_of(path, 16) if path.is_file() else b""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if head == b"SQLite format 3\0":
        from sccsjax.io.omop.sqlite_file import SQLiteFile

        return SQLiteFile
    if is_folder or head[8:12] == b"DUCK":
        from sccsjax.io.omop.duckdb_files import DuckDBFile, Folder

        return Folder if is_folder else DuckDBFile
    raise InputError(f"{path} is not a DuckDB or SQLite file. For CSV or Parquet tables, name their folder.")
