"""Find the separator and the header of delimited text, from its first lines."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from sccsjax.errors import InputError
from sccsjax.io.reading import header_rank, loose

_HEAD_LINES = 120
_SEPARATORS = "\t,;| "


class Layout(NamedTuple):
    separator: str
    names: list[str]
    width: int  # fields in most rows, which is one more than the names if R wrote row names
    lines: int  # up to and including the header
    offset: int  # the same, in characters
    quoted: bool  # whether the first row starts with a quote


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
        return list(islice(io.StringIO(text, newline=""), _HEAD_LINES))
    records = re.finditer(rf"{field}*(?:\r\n|\r|\n|\Z)", text)
    return [record[0] for record in islice(records, _HEAD_LINES)]


def find_layout(text: str, key: str, name: str) -> Layout:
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
