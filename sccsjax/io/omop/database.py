"""Where an OMOP database is. It holds no connection and no password."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from sccsjax.errors import InputError
from sccsjax.io.omop.columns import COLUMNS
from sccsjax.io.omop.folders import files_of
from sccsjax.io.writing import PathLike, expanded

PASSWORD_VARIABLE = "SCCSJAX_OMOP_PASSWORD"
_SCHEME = re.compile(r"\s*([a-z][a-z0-9+.:_-]+)://", re.IGNORECASE)
_FILE_SCHEMES = ("duckdb", "sqlite")
_SERVER_SCHEMES = ("postgresql", "postgres")
_AS_SETTING = re.compile(r"(password|passwd|pwd|secret|token)\s*=", re.IGNORECASE)
_BEFORE_HOST = re.compile(r":(?![/\\]).*@|:/.*:.*@|^\w+/[^/]+@", re.DOTALL)


def is_url(text: object) -> bool:
    """Whether this is a URL, and so not a path."""
    return isinstance(text, str) and _SCHEME.match(text) is not None


def relative_to(folder: Path, omop: str) -> str:
    """`omop` as a study file in `folder` means it: a relative path starts there, also one in a URL."""
    _refuse_password(omop)
    path = _local_path(omop)
    return omop if path is None else str(folder / path)


@dataclass(frozen=True)
class Database:
    """The tables of the OMOP common data model. Nothing is opened until they are read.

    Args:
        omop: A folder of CSV or Parquet tables, a DuckDB or SQLite file, or a URL.
        schema: The schema of the model's tables. By default, the database's own default.
        cohort_table: The name of the table of cohorts.
        cohort_schema: The schema of that table. By default, `schema`.

    Raises:
        InputError: A name is not text, or the URL holds a password or is of a kind that is not read.
    """

    omop: PathLike
    schema: str | None = None
    cohort_table: str = "cohort"
    cohort_schema: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.omop, str | os.PathLike):
            _refuse_password(str(self.omop))
        if (path := _local_path(self.omop)) is not None:
            object.__setattr__(self, "omop", path.absolute())  # so that it outlives a change of directory
        for setting in ("schema", "cohort_table", "cohort_schema"):
            name = getattr(self, setting)
            is_name = isinstance(name, str) and name and name.isprintable()
            if not is_name and (name is not None or setting == "cohort_table"):
                raise InputError(f"{setting} must be a name, not {name!r}.")

    @property
    def path(self) -> Path | None:
        """The folder or file, or None for a server."""
        return self.omop if isinstance(self.omop, Path) else None

    @property
    def description(self) -> str:
        """The path, or the URL without its user and parameters."""
        if self.path is not None:
            return str(self.path)
        url = urlsplit(str(self.omop))
        return f"postgresql://{url.netloc.rpartition('@')[2]}{url.path}"

    @property
    def files(self) -> tuple[Path, ...]:
        """The local files that a study may read."""
        if self.path is None:
            return ()
        return files_of(self.path, [*COLUMNS, self.cohort_table]) if os.path.isdir(self.path) else (self.path,)


def _refuse_password(omop: str) -> None:
    """A path is searched too, since a mistyped URL is taken for one, and would be shown as not found."""
    if (_BEFORE_HOST.search(omop) or _AS_SETTING.search(unquote(omop))) and not os.path.exists(omop):
        raise InputError(
            f"omop must not hold a password. Take it out, and put it in the environment variable {PASSWORD_VARIABLE}. "
            "Any other @ after a colon is written %40."
        )


def _local_path(omop: PathLike) -> Path | None:
    if omop == "":
        raise InputError('omop is empty. Name a folder, a file or a URL: "." is this folder.')
    if not isinstance(omop, str) or not (start := _SCHEME.match(omop)):
        return expanded(omop, "omop")
    scheme, rest = start[1].lower(), omop[start.end() :]
    if scheme in _SERVER_SCHEMES:
        _check_server_url(omop)
        return None
    if scheme not in _FILE_SCHEMES:
        raise InputError(
            f"omop cannot be a {scheme}:// URL. Use postgresql://, duckdb:// or sqlite://, or export the tables to a "
            "folder as Parquet."
        )
    if not rest or "?" in rest:
        raise InputError(f"a {scheme}:// URL takes the path of a file and nothing else.")
    return expanded(unquote(rest), "omop")


def _check_server_url(omop: str) -> None:
    """What is wrong is not quoted, since it may be a password in the wrong place."""
    try:
        url = urlsplit(omop)
        parse_qsl(url.query, strict_parsing=True)
        is_sound = url.port != 0 and not url.fragment and omop.isprintable() and ":" not in unquote(url.username or "")
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InputError("the URL in omop cannot be read. Write it as postgresql://user@host:5432/database.")
