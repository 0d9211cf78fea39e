"""Read Stata, SAS and SPSS files with pyreadstat.

Its own conversion of dates is turned off: it knows only some display formats, and fails on a far date in any column.
It gives Stata's .a to .z, SAS's special missing values and SPSS's user-missing values as blank.
"""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from sccsjax.errors import InputError
from sccsjax.io.formats import display_formats
from sccsjax.io.formats.display_formats import Meaning
from sccsjax.io.formats.extras import require
from sccsjax.io.formats.stored_columns import decoded, frame_of, with_unreadable
from sccsjax.io.formats.table_choice import chosen_table
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading

_BYTES = "ISO-8859-1"  # one character for each byte, so it never fails
_RECORD = 80  # bytes in a line of a SAS transport file
_MEMBER = rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}"


class _Metadata(Protocol):
    file_encoding: str | None
    table_name: str | None
    column_names: list[str]
    original_variable_types: dict[str, str | None]
    readstat_variable_types: dict[str, str]
    variable_storage_width: dict[str, int]


@dataclass(frozen=True)
class Format:
    function: str
    extra: str
    meaning: Callable[[str], Meaning]
    exponent_bits: int | None = None
    """SAS can store a number in fewer than 8 bytes. All but this many of their bits hold its digits."""

    def __call__(self, path: Path, key: str, reading: Reading) -> LoadedTable:
        read = partial(
            getattr(require("pyreadstat", self.extra, path), self.function), disable_datetime_conversion=True
        )
        sources = _data_sets(path, read) if self is TRANSPORT else {}
        if len(sources) > 1:
            header = {name: _parsed(read, part, None, row_limit=1)[1].column_names for name, part in sources.items()}
            source: Path | bytes = sources[
                chosen_table(list(sources), header.__getitem__, path.name, key, reading.sheet)
            ]
        else:
            source = path
        frame, metadata, encoding = _parsed(read, source, None if self is PORTABLE else reading.encoding)
        names, columns, units = [], [], {}
        for stored, column in frame.items():
            # The reader renames a repeated name. Put back, it is refused if the study uses it.
            name = str(stored).removesuffix("_duplicated1")
            names.append(name.encode(_BYTES).decode(encoding, "replace") if encoding else name)
            if metadata.readstat_variable_types[stored] == "string":
                columns.append(_text(column, encoding))
                continue
            meaning = self.meaning(metadata.original_variable_types[stored] or "")
            columns.append(self._numbers(column, stored, metadata, meaning))
            if meaning.unit:
                units[names[-1]] = meaning.unit
        return LoadedTable(frame_of(names, columns), path.name, units=units)

    def _numbers(self, column: pd.Series, name: str, metadata: _Metadata, meaning: Meaning) -> pd.Series:
        values = pd.to_numeric(column).to_numpy()
        if metadata.readstat_variable_types[name] == "float":
            values = values.astype(np.float32)  # the reader widens it, which would hide that digits were lost
        converted, width = meaning.convert(values), metadata.variable_storage_width[name]
        if self.exponent_bits is None or not 0 < width < 8:
            return converted
        cut = np.abs(values) >= 2.0 ** (8 * width - self.exponent_bits)
        problem = f"has lost digits, since it is stored in {width} bytes,"
        return with_unreadable(converted, cut, values, problem, "Make it again from its source, with a length of 8.")


STATA = Format("read_dta", "stata", display_formats.stata)
SAS = Format("read_sas7bdat", "sas", display_formats.sas, 11)
TRANSPORT = Format("read_xport", "sas", display_formats.sas, 8)
SPSS = Format("read_sav", "spss", display_formats.spss)
PORTABLE = Format("read_por", "spss", display_formats.spss)

_Read = Callable[..., tuple[pd.DataFrame, _Metadata]]


def _parsed(
    read: _Read, source: Path | bytes, encoding: str | None, **options: int
) -> tuple[pd.DataFrame, _Metadata, str | None]:
    """With the encoding in which the text has still to be decoded, if the reader failed on any of it."""

    def attempt(**more: str) -> tuple[pd.DataFrame, _Metadata]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "column .* is duplicated")
            return read(str(source) if isinstance(source, Path) else io.BytesIO(source), **options, **more)

    try:
        return *(attempt(encoding=encoding) if encoding else attempt()), None
    except Exception as error:
        if "version of the file format is not supported" in str(error) or "unsupported compression" in str(error):
            name = source.name if isinstance(source, Path) else "the file"
            advice = "Save it in an earlier version of the format without compression, or as CSV."
            raise InputError(f"{name} can't be read: {str(error).lower()}. {advice}") from error
        if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error)):
            raise
    frame, metadata = attempt(encoding=_BYTES)
    declared = metadata.file_encoding if metadata.file_encoding != _BYTES else None
    return frame, metadata, encoding or declared or "utf-8"


def _text(column: pd.Series, encoding: str | None) -> pd.Series:
    if encoding is None:
        return column
    words = [cell.encode(_BYTES) if isinstance(cell, str) else None for cell in column]
    return pd.Series(decoded(words, encoding), dtype=object)


def _data_sets(path: Path, read: _Read) -> dict[str, bytes]:
    """Each data set of a transport file as a file of its own. The reader would take the later ones for rows."""
    content = path.read_bytes()
    starts = [found.start() for found in re.finditer(_MEMBER, content) if found.start() % _RECORD == 0]
    if len(starts) < 2:
        return {}
    parts = [
        content[: starts[0]] + content[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)
    ]
    return {str(_parsed(read, part, None, row_limit=1)[1].table_name): part for part in parts}
