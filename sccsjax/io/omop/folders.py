"""Find the files of each table in a folder, and how they are laid out."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sccsjax.errors import InputError

_SUFFIX = re.compile(r"\.(parquet|pq|(csv|tsv)(\.gz)?)$", re.IGNORECASE)
GZIP = b"\x1f\x8b"
_LONGEST_HEADER = 1 << 16


class TextLayout(NamedTuple):
    names: list[str]
    separator: str
    is_quoted: bool
    """Whether the header is."""
    is_compressed: bool


def entries_of(folder: Path, table: str) -> list[Path]:
    """The files and folders named as this table, in any case."""
    return [
        entry
        for entry in sorted(folder.iterdir())
        if _SUFFIX.sub("", entry.name).lower() == table.lower() and (entry.is_dir() or _SUFFIX.search(entry.name))
    ]


def numbered_beside(entry: Path, table: str) -> list[Path]:
    """Files such as drug_era_2.csv, which may be further parts of the table."""
    numbered = re.compile(rf"{re.escape(table)}[ _.-]*(part[_-]?)?\(?\d+\)?", re.IGNORECASE)
    return [file for file in sorted(entry.parent.iterdir()) if numbered.fullmatch(_SUFFIX.sub("", file.name))]


def has_quotes(file: Path) -> bool:
    with file.open("rb") as stream:
        return any(b'"' in block for block in iter(lambda: stream.read(1 << 24), b""))


def files_of(folder: Path, tables: Iterable[str]) -> tuple[Path, ...]:
    try:
        entries = {entry for table in tables for entry in entries_of(folder, table)}
        return tuple(sorted(file for entry in entries for file in (entry, *entry.rglob("*")) if file.is_file()))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}.") from None


def head_of(file: Path, size: int) -> bytes:
    with file.open("rb") as stream:
        return stream.read(size)


def text_layout(file: Path) -> TextLayout:
    """From the header alone. No cell is used to guess a type."""
    is_compressed = head_of(file, len(GZIP)) == GZIP
    try:
        with gzip.open(file) if is_compressed else file.open("rb") as stream:
            lines = stream.readline(_LONGEST_HEADER).decode("utf-8-sig").splitlines()
    except (UnicodeDecodeError, EOFError, zlib.error):
        raise InputError(f"{file} is not text in UTF-8, or is damaged. Export it again.") from None
    if not lines or not lines[0].strip():
        raise InputError(f"{file} has no header. Its first line must name the columns.")
    separator = max(",\t;|", key=lines[0].count)
    names = [name.strip() for name in next(csv.reader(lines[:1], delimiter=separator))]
    return TextLayout(names, separator, '"' in lines[0], is_compressed)
