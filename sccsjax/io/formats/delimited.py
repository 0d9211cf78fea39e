"""Read delimited text in any common dialect. Every column comes back as text, as it was written."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from sccsjax.errors import InputError, warn
from sccsjax.io.cells import MISSING, distinct
from sccsjax.io.reading import header_rank, loose

HEAD_BYTES = 1 << 18
_HEAD_LINES = 120
_SEPARATORS = "\t,;| "
_QUOTED = r'"[^"]*"'
_STRAY = "[\udc80-\udcff]"  # how Python keeps a byte that it can't decode
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Layout(NamedTuple):
    separator: str
    names: list[str]
    width: int  # fields in most rows, which is one more than the names if R wrote row names
    lines: int  # up to and including the header
    offset: int  # the same, in characters
    quoted: bool  # whether the first row starts with a quote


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


def read_in_batches(
    path: Path, key: str, encoding: str | None, size: int, irregular: type[Exception]
) -> Iterator[tuple[pa.Table, str]]:
    """The fast path, `size` bytes at a time. Raises `irregular` where `read_large` would give None."""
    with path.open("rb") as start:
        regular = _regular_layout(path, start.read(HEAD_BYTES), key, encoding)
    if not regular or regular[0].separator == " " or regular[0].width != len(regular[0].names):
        raise irregular
    layout, offset = regular
    reading, *options = _options(layout)
    reading.block_size = size
    try:
        with pa.OSFile(os.fsencode(path)) as file:
            file.seek(offset)
            for batch in arrow_csv.open_csv(file, reading, *options):
                yield _named(pa.Table.from_batches([batch]), layout, path.name), layout.separator
    except pa.ArrowInvalid:
        raise irregular from None


def _regular_layout(path: Path, head: bytes, key: str, encoding: str | None) -> tuple[Layout, int] | None:
    """With the byte at which the rows start."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    if "\0" in text or codecs.lookup(encoding or "utf-8").name not in ("utf-8", "utf-8-sig"):
        return None
    layout = _find_layout(text, key, path.name)
    return (layout, len(text[: layout.offset].encode())) if _squeezed(text, layout.separator) == text else None


def read(content: bytes, name: str, key: str, encoding: str | None) -> tuple[pa.Table, str]:
    """The table, and the separator that it had."""
    text = _decode(content, name, encoding)
    layout = _find_layout(text[:HEAD_BYTES], key, name)
    body = _squeezed(text[layout.offset :], layout.separator)
    ragged: list[Any] = []

    def note(row: Any) -> str:
        if row.text.strip(f' \t\0\x1a"{layout.separator}'):
            ragged.append(row)
        return "skip"

    table = _parse(pa.BufferReader(body.encode() + b"\n"), layout, note)
    if ragged:
        raise _ragged_error(ragged, text, layout, name)
    return _named(table, layout, name), layout.separator


def _decode(content: bytes, name: str, setting: str | None) -> str:
    encoding = next((code for mark, code in _BYTE_ORDER_MARKS if content.startswith(mark)), setting)
    encoding = encoding or _unmarked_utf16(content[:400])
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt)
        except UnicodeError:
            if not encoding and attempt == "utf-8" and (mended := _nearly_utf8(content, name)):
                return mended
            continue
        _refuse_binary(text[:4000], name)
        if attempt == "cp1252" and not encoding:
            warn(
                f"{name} is not UTF-8, so it was read as Western European Windows text. Set encoding = "
                '"cp1252" to confirm this, or name another code page, such as "cp1251" or "gbk".'
            )
        return text
    _refuse_binary(content[:4000].decode(encoding or "latin-1", errors="replace"), name)
    raise InputError(
        f"{name} is not valid {encoding or 'UTF-8'} text. Save it as UTF-8, or set encoding to its code page, "
        'such as "cp1251", "gbk" or "cp932".'
    )


def _nearly_utf8(content: bytes, name: str) -> str | None:
    """UTF-8 with a few stray bytes. Taking it for a code page would garble all of its other accents."""
    text = content.decode(errors="surrogateescape")
    stray = re.findall(_STRAY, text)
    if len(re.findall("[^\0-\x7f]", text)) < 10 * len(stray):
        return None
    _refuse_binary(text[:4000], name)
    line = text.count("\n", 0, text.index(stray[0])) + 1
    warn(f"{name} is UTF-8 but for some bytes, the first on line {line}. They were read as Western European text.")
    return re.sub(_STRAY, lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "backslashreplace"), text)


def _unmarked_utf16(head: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def _refuse_binary(head: str, name: str) -> None:
    if len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", head)) > 2 + 0.04 * len(head):
        raise InputError(f"{name} is neither text nor a known kind of data file. Save it as CSV.")


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line.rstrip("\r\n")
    try:
        return next(csv.reader([line.lstrip("\ufeff")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _head_records(text: str) -> list[str]:
    """The first lines, with those joined that a line break inside quotes has parted."""
    field = r'(?:(?<![^\r\n\t,;| \ufeff])"[^"]{0,2000}"(?![^\r\n\t,;| "])|[^\r\n])'
    if '"' not in text:
        lines = io.StringIO(text, newline="")
        return [line for _, line in zip(range(_HEAD_LINES), lines, strict=False)]
    records = re.finditer(rf"{field}*(?:\r\n|\r|\n|\Z)", text)
    return [record[0] for _, record in zip(range(_HEAD_LINES), records, strict=False)]


def _find_layout(text: str, key: str, name: str) -> Layout:
    """Try each separator with each of the first lines as the header, and keep the pair that fits best."""
    lines = _head_records(text)
    filled = [i for i, line in enumerate(lines) if line.strip(_SEPARATORS + '\r\n"\ufeff')]
    if not filled:
        raise InputError(f"{name} is empty.")
    starts = [i for i in filled if loose(key) in loose(lines[i])][:10] + filled[:10]
    separators = [separator for separator in _SEPARATORS if separator == " " or separator in text]
    rows = {separator: {i: _split(lines[i], separator) for i in filled} for separator in separators}

    def width(separator: str, start: int) -> int:
        counts = Counter([len(rows[separator][i]) for i in filled if i > start] or [len(rows[separator][start])])
        return counts.most_common(1)[0][0]

    def rank(choice: tuple[str, int]) -> tuple[bool | int, ...]:
        separator, start = choice
        cells = rows[separator][start]
        has_key, words = header_rank(cells, key)
        fits = len(cells) > 1 and len(_unpadded(cells, 0)) <= width(*choice) <= len(cells) + 1
        return has_key, len(cells) > 1, fits, separator != " ", words, -start

    separator, start = max(((separator, start) for separator in separators for start in starts), key=rank)
    names = _unpadded(rows[separator][start], width(separator, start))
    fields = len(names) + (width(separator, start) == len(names) + 1)
    if len(names) == 1 and separator == " ":
        separator, fields = ",", 1
    above = "".join(lines[: start + 1])
    quoted = text[len(above) :].lstrip().startswith('"')
    return Layout(separator, names, fields, len(re.findall("\r\n|\r|\n", above)), len(above), quoted)


def _unpadded(names: list[str], width: int) -> list[str]:
    """The header without empty names beyond the width of the rows."""
    return names[: max([width, *(i + 1 for i, name in enumerate(names) if name.strip())])]


def _squeezed(text: str, separator: str) -> str:
    """Remove the spaces that Arrow would misread: those that align columns, and those before an opening quote."""
    if separator != " ":
        if f'{separator} "' not in text and '  "' not in text:
            return text
        return re.sub(rf'({_QUOTED})|(?<=[{separator}]) +(?=")', r"\1", text)
    text = re.sub(rf"({_QUOTED})|(?<![^ \t\r\n])[ \t]+|[ \t]+(?![^ \t\r\n])(?=[\r\n]|\Z)", r"\1", text)
    return text.replace("\t", " ")


def _parse(file: pa.NativeFile, layout: Layout, on_ragged: Any = None) -> pa.Table:
    return arrow_csv.read_csv(file, *_options(layout, on_ragged))


def _options(layout: Layout, on_ragged: Any = None) -> tuple[Any, Any, Any]:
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


def _ragged_error(rows: list[Any], text: str, layout: Layout, name: str) -> InputError:
    shown = []
    lines = re.split("\r\n|\r|\n", _squeezed(text[layout.offset :], layout.separator))
    for row in rows[:3]:
        first = re.split("\r|\n", row.text)[0]
        place = f"line {layout.lines + lines.index(first) + 1}" if first in lines else "a line"
        shown.append(f"{place} has {row.actual_columns} ({first[:60]!r})")
    return InputError(
        f"{name} has {len(rows):,} {'row' if len(rows) == 1 else 'rows'} without the {layout.width} fields "
        f"expected: {', '.join(shown)}{', ...' if len(rows) > 3 else '.'} Give every row a field for each column, put "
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
            raise InputError(
                f"{name} has a quote that is not closed on its line, before {swallowed[0][:40]!r}. Close or remove it."
            )
