"""Find the Parquet files of a folder that are its table, as Spark, Hive, Arrow, Polars and DuckDB write them."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from sccsjax.errors import InputError, from_data, warn

MAGIC, ENCRYPTED = b"PAR1", b"PARE"
_LOGS = {
    "_delta_log": "a Delta Lake table",
    ".hoodie": "an Apache Hudi table",
    "metadata/*.metadata.json*": "an Apache Iceberg table",
    "metadata/snap-*.avro": "an Apache Iceberg table",
    "manifest/manifest-list-*": "an Apache Paimon table",
    "_spark_metadata": "the output of a Spark stream",
}
"""By what is in the top folder of a table, or of a copy of one."""
_EXPORT = "Read it with its own library, and pass that table or save it as plain Parquet."
_UNFINISHED = re.compile(r"_temporary|\.(spark|hive)-staging.*")
_NAMED_AS_PART = re.compile(r".*\.(parquet|parq|pq)|part[-._]\d[^.]*|\d{6}_\d+", re.IGNORECASE)
_NO_DATA = re.compile(
    r"(readme|licen[sc]e|manifest).*|thumbs\.db|desktop\.ini|.*\.(md|rst|txt|pdf|html|json|toml|ya?ml|log|crc|md5|sha256)",
    re.IGNORECASE,
)
_SUMMARIES = ("_metadata", "_common_metadata")


class Part(NamedTuple):
    path: Path
    name: str
    """Within the table's folder."""
    partition: dict[str, str | None]
    """From folders named column=value. Values stay text, since 007 and 7 may be different codes."""


def signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(MAGIC))


def parts_in(folder: Path) -> list[Part]:
    """Files count by their content, since Hive and Athena give them no suffix."""
    parts, left_out, empty = [], [], []
    for path in _files(folder, set()):
        place = path.relative_to(folder)
        is_parquet = signature(path) in (MAGIC, ENCRYPTED)
        if any(map(_is_set_aside, place.parts)):
            if is_parquet and path.name not in _SUMMARIES:
                left_out.append(place)
        elif is_parquet:
            parts.append(Part(path, place.as_posix(), _partition(place)))
        elif _NAMED_AS_PART.fullmatch(path.name) and (path.suffix or path.stat().st_size):  # Hive leaves empty buckets
            raise InputError(f"{place} in {folder} is not a Parquet file, or is cut short. Copy or write it again.")
        elif path.stat().st_size and not _NO_DATA.fullmatch(path.name):
            left_out.append(place)
        elif not path.suffix and not _NO_DATA.fullmatch(path.name) and not path.name.endswith("$folder$"):
            empty.append(place)
    if not parts:
        raise InputError(f"{folder} is a folder, and has no Parquet files. Name a data file in it.")
    if log := _log_above(part.path for part in parts):
        raise _superseded(folder, log)
    if left_out:
        warn(
            f"Files in {folder} that are not Parquet, or are set aside by a leading _, are not read: {_first(left_out)}"
        )
    if empty:
        warn(
            f"Files in {folder} have no bytes, so rows may be missing: {_first(empty)}. Copy them again, or remove "
            "them if they are Hive's empty buckets."
        )
    return parts


def _first(places: list[Path]) -> str:
    return from_data(", ".join(map(str, places[:3])) + (", ..." if len(places) > 3 else ""))


def warn_if_logged(file: Path) -> None:
    if log := _log_above([file]):
        warn(f"{file.name} is one file of {log}, and may be superseded or have deleted rows. {_EXPORT}")


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """In a fixed order, and each once, even if a link leads to it too."""
    if log := _log_in(folder):
        raise _superseded(folder, log)
    for path in sorted(folder.iterdir(), key=lambda path: (path.is_symlink(), path.name)):
        if _UNFINISHED.fullmatch(path.name) and any(files for _, _, files in os.walk(path)):
            raise InputError(f"{folder} has {path.name}: it is still being written, or that failed. Write it again.")
        if path.name.startswith(".") or (real := Path(os.path.realpath(path))) in seen:
            continue
        seen.add(real)
        if path.is_dir():
            yield from _files(path, seen)
        elif path.is_file():
            yield path
        elif _NAMED_AS_PART.fullmatch(path.name) or "=" in path.name:
            raise InputError(f"{path} is a link that leads nowhere, or is not a file. Restore or remove it.")


def _is_set_aside(name: str) -> bool:
    return name.startswith("_") and "=" not in name


def _partition(place: Path) -> dict[str, str | None]:
    pairs = (name.split("=", 1) for name in place.parts[:-1] if "=" in name[1:])
    return {
        unquote(column): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value, errors="backslashreplace")
        for column, value in pairs
    }


def _superseded(folder: Path, log: str) -> InputError:
    return InputError(f"{folder} holds files of {log}, and only its log says which are superseded. {_EXPORT}")


def _log_above(files: Iterable[Path]) -> str | None:
    folders = {folder for file in files for folder in file.resolve().parents}
    return next(filter(None, map(_log_in, sorted(folders))), None)


def _log_in(folder: Path) -> str | None:
    """The kind of table with a transaction log that this is the top folder of."""
    if folder.name.endswith(".ducklake.files"):
        return f"a DuckLake table ({folder})"
    with suppress(OSError):  # a folder above the data need not be readable
        marks = [*folder.glob("_started_[0-9]*"), *folder.glob("_committed_[0-9]*")]
        if len({mark.name.rpartition("_")[2] for mark in marks}) > 1:
            return f"several writes by Databricks ({folder})"
        return next((f"{kind} ({folder})" for pattern, kind in _LOGS.items() if any(folder.glob(pattern))), None)
    return None
