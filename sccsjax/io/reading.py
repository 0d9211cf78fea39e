"""The settings that settle an ambiguous file, and how column names are matched."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sccsjax.errors import InputError
from sccsjax.settings import quoted


class DayCount(NamedTuple):
    """How a program stores a date as a number."""

    origin: int
    """The date of 0, in days since 1970."""
    per_day: int = 1


DAY_COUNTS = {
    "excel": DayCount(-25_569),
    "excel1904": DayCount(-24_107),
    "sas": DayCount(-3_653),
    "stata": DayCount(-3_653),
    "r": DayCount(0),
    "spss": DayCount(-141_428, 86_400),
}
"""The values of `date_format` that are not patterns."""


@dataclass(frozen=True)
class Reading:
    """Settings that are needed only where a file does not speak for itself."""

    date_format: str | None = None  # a strftime pattern, or one of DAY_COUNTS
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None  # a workbook's sheet, or an object in an R file

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be text, not {quoted(value)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise InputError(f'encoding {self.encoding!r} is unknown. Give a name such as "utf-8" or "cp1252".')
        if self.date_format not in (None, *DAY_COUNTS) and not _fixes_a_day(str(self.date_format)):
            raise InputError(
                f"date_format {self.date_format!r} does not give a day, a month and a year. "
                f'Write a pattern such as "%d/%m/%Y", or for dates stored as numbers one of {", ".join(DAY_COUNTS)}.'
            )


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _fixes_a_day(pattern: str) -> bool:
    def has(letters: str) -> bool:
        return any(f"%{letter}" in pattern for letter in letters)

    return has("Yy") and (has("j") or (has("d") and has("mbB")))


def loose(name: str) -> str:
    """A name without the differences that people don't see or don't mean: spaces, letter case, composed accents."""
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").split()).casefold()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions of `name`: exact matches if there are any, else loose ones."""
    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if loose(other) == loose(name)]


def header_rank(cells: Sequence[str], key: str) -> tuple[bool, int]:
    """How much a row looks like the header: whether it names the identifier, and how many words it has."""
    return bool(matches(key, cells)), sum(cell.strip()[:1].isalpha() for cell in cells)
