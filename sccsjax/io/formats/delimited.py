"""Read delimited text in any common dialect. Every column comes back as text, as it was written."""

import codecs
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from sccsjax.errors import InputError, from_data
from sccsjax.io.cells import MISSING, distinct
from sccsjax.io.formats.text_encoding import decoded_text
from sccsjax.io.formats.text_layout import Layout, find_layout

HEAD_BYTES = 1 << 18
_QUOTED = r'"[^"]*"'
_OnRagged = Callable[[arrow_csv.InvalidRow], str]
"""Is given each row that has too few or too many fields, and says what Arrow is to do with it."""


class NotRegularError(Exception):
    """A text file turned out to need the careful reader, which takes it whole."""


def read_large(path: Path, head: bytes, key: str, encoding: str | None) -> tuple[pa.Table, str] | None:
    """The fast path: stream a regular UTF-8 file from disk. None if the file needs more care."""
    if not (regular := _regular_layout(path, head, key, encoding)):
        return None
    layout, offset = regular
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            file.seek(offset)
            table = _parse(file, layout)
    except pa.ArrowInvalid:
        return None
    # Uneven spacing further down would show as empty fields.
    if layout.separator == " " and any(pc.any(pc.equal(column, "")).as_py() for column in table.columns):
        return None
    return _named(table, layout, path.name), layout.separator


def read_in_batches(path: Path, key: str, encoding: str | None, size: int) -> Iterator[tuple[pa.Table, str]]:
    """The fast path, `size` bytes at a time. Raises `NotRegularError` where `read_large` would give None."""
    with path.open("rb") as start:
        regular = _regular_layout(path, start.read(HEAD_BYTES), key, encoding)
    if not regular:
        raise NotRegularError
    layout, offset = regular
    if layout.separator == " " or layout.width != len(layout.names):
        raise NotRegularError
    reading, *options = _options(layout)
    reading.block_size = size
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            file.seek(offset)
            for batch in arrow_csv.open_csv(file, reading, *options):
                yield _named(pa.Table.from_batches([batch]), layout, path.name), layout.separator
    except pa.ArrowInvalid:
        raise NotRegularError from None


def _regular_layout(path: Path, head: bytes, key: str, encoding: str | None) -> tuple[Layout, int] | None:
    """With the byte at which the rows start."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    if "\0" in text or codecs.lookup(encoding or "utf-8").name not in ("utf-8", "utf-8-sig"):
        return None
    layout = find_layout(text, key, path.name)
    if _squeezed(text, layout.separator) != text:
        return None
    return layout, len(text[: layout.offset].encode())


def read(content: bytes, name: str, key: str, encoding: str | None) -> tuple[pa.Table, str]:
    """The table, and the separator that it had."""
    text = decoded_text(content, name, encoding)
    layout = find_layout(text[:HEAD_BYTES], key, name)
    body = _squeezed(text[layout.offset :], layout.separator)
    ragged: list[arrow_csv.InvalidRow] = []

    def note_ragged(row: arrow_csv.InvalidRow) -> str:
        if row.text.strip(f' \t\0\x1a"{layout.separator}'):
            ragged.append(row)
        return "skip"

    table = _parse(pa.BufferReader(body.encode() + b"\n"), layout, note_ragged)
    if ragged:
        raise _ragged_error(ragged, text, layout, name)
    return _named(table, layout, name), layout.separator


def _squeezed(text: str, separator: str) -> str:
    """Remove the spaces that Arrow would misread: those that align columns, and those before an opening quote."""
    if separator != " ":
        if f'{separator} "' not in text and '  "' not in text:
            return text
        return re.sub(rf'({_QUOTED})|(?<=[{separator}]) +(?=")', r"\1", text)
    text = re.sub(rf"({_QUOTED})|(?<![^ \t\r\n])[ \t]+|[ \t]+(?![^ \t\r\n])(?=[\r\n]|\Z)", r"\1", text)
    return text.replace("\t", " ")


def _parse(file: pa.NativeFile, layout: Layout, on_ragged: _OnRagged | None = None) -> pa.Table:
    return arrow_csv.read_csv(file, *_options(layout, on_ragged))


def _options(
    layout: Layout, on_ragged: _OnRagged | None = None
) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions, arrow_csv.ConvertOptions]:
    names = [str(i) for i in range(layout.width)]
    # Between spaces, an empty field is a sign of uneven spacing, which the fast path has to see.
    missing = [word for word in MISSING if word or layout.separator != " "]
    return (
        arrow_csv.ReadOptions(column_names=names, use_threads=on_ragged is None),
        arrow_csv.ParseOptions(delimiter=layout.separator, newlines_in_values=True, invalid_row_handler=on_ragged),
        # Arrow's own guesses would drop leading zeros, round long identifiers and move timestamps to UTC.
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=missing, strings_can_be_null=True
        ),
    )


def _ragged_error(rows: list[arrow_csv.InvalidRow], text: str, layout: Layout, name: str) -> InputError:
    shown = []
    lines = re.split("\r\n|\r|\n", _squeezed(text[layout.offset :], layout.separator))
    for row in rows[:3]:
        first = re.split("\r|\n", row.text)[0]
        place = f"line {layout.lines + lines.index(first) + 1}" if first in lines else "a line"
        shown.append(f"{place} has {row.actual_columns} ({first[:60]!r})")
    return InputError(
        f"{name} has {len(rows):,} {'row' if len(rows) == 1 else 'rows'} without the {layout.width} fields "
        f"expected: {from_data(', '.join(shown))}{', ...' if len(rows) > 3 else '.'} "
        "Give every row a field for each column, put "
        f"quotes around text that contains {layout.separator!r}, and remove notes below the table."
    )


def _named(table: pa.Table, layout: Layout, name: str) -> pa.Table:
    _refuse_open_quote(table, layout, name)
    if layout.width == len(layout.names):
        return table.rename_columns(layout.names)
    last = distinct(table.columns[-1]).words
    if last.null_count == len(last) and layout.separator != " ":
        return table.remove_column(layout.width - 1).rename_columns(layout.names)
    first = table.column(0).drop_null()
    # In a comma-separated file, a bare extra field is more likely a decimal comma than a row name.
    if len(pc.unique(first)) == len(first) and (layout.quoted or layout.separator != ","):
        return table.remove_column(0).rename_columns(layout.names)
    raise InputError(
        f"the rows of {name} have {layout.width} fields, but its header has {len(layout.names)} names. "
        f"Name every column, and put quotes around values that contain {layout.separator!r}."
    )


def _refuse_open_quote(table: pa.Table, layout: Layout, name: str) -> None:
    """A quote that is never closed swallows the rows below it, and Arrow does not object."""
    whole_row = rf"[\r\n](?:[^\r\n{layout.separator}]*[{layout.separator}]){{{min(layout.width - 1, 100)}}}"
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        content = bytes(chunk.buffers()[2] or b"")
        if b"\n" not in content and b"\r" not in content:
            continue
        if swallowed := chunk.filter(pc.match_substring_regex(chunk, whole_row)).to_pylist():
            start = from_data(repr(swallowed[0][:40]))
            raise InputError(f"{name} has a quote that is not closed on its line, before {start}. Close or remove it.")
