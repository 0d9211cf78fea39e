"""A copy that DuckDB can read, of a text file as spreadsheets and Windows write them."""

import re
from pathlib import Path

from sccsjax.io.formats.text_encoding import marked_encoding
from sccsjax.io.omop.folders import GZIP

_LOOKED_AT = 1 << 26
"""The bytes that are searched for untidiness. A file that a spreadsheet or a hand has been at is smaller."""
_EMPTY_ROW = r"[ \t,;|]+\r?$"
_HINT = re.compile(r"\ufeff?sep=.\s*$")


def tidied(file: Path, folder: Path) -> Path:
    """The file itself, or else a copy in `folder`: in UTF-8, with one kind of line end, and without empty rows.

    Only ids and dates are read, but for concepts' names, so the letters of other code pages may be replaced.
    """
    with file.open("rb") as stream:
        head = stream.read(_LOOKED_AT)
    encoding = marked_encoding(head) or "utf-8"
    if head.startswith(GZIP) or (encoding == "utf-8" and _is_tidy(head)):
        return file
    is_empty, copy = re.compile(_EMPTY_ROW).match, folder / file.name
    with file.open(encoding=encoding, errors="replace") as lines, copy.open("w", encoding="utf-8", newline="") as out:
        first = next(lines, "")
        out.write("" if _HINT.match(first) else first)
        out.writelines("\n" if is_empty(line) else line for line in lines)
    return copy


def _is_tidy(head: bytes) -> bool:
    whole_lines = head[: head.rfind(b"\n") + 1] if len(head) == _LOOKED_AT else head
    try:
        text = whole_lines.decode()
    except UnicodeDecodeError:
        return False
    has_one_line_end = text.count("\r") in (0, text.count("\n")) or "\n" not in text
    has_hint = _HINT.match(text[:20].partition("\n")[0])
    return has_one_line_end and not has_hint and not re.search(rf"\n{_EMPTY_ROW}", text, re.MULTILINE)
