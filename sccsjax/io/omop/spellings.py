"""What a cell may hold. The patterns mean the same to Python, DuckDB and PostgreSQL."""

import re
from datetime import date

BLANK = -(2**63) + 1
UNREADABLE = BLANK + 1
"""These two stand for a cell that has no value. They are below every id and day."""
LARGEST_ID = 2**63 - 1
EXACT_IN_FLOAT = {32: 2**24, 64: 2**53}
"""By its bits. From here on, a float may be another whole number that was rounded."""
EXACT_IN_SCIENTIFIC = 10**11
"""R writes 100000 as 1e+05, which is exact. From here on, spreadsheets write numbers that way, and round them."""
EPOCH = date(1970, 1, 1)
SECONDS_A_DAY = 86_400

BLANKS = ("", "NA", "NULL", "null", "NaN", "nan")
WHOLE = "^[+-]?[0-9]{1,19}([.]0*)?$"
SCIENTIFIC = "^[0-9]([.][0-9]+)?[eE][+]?[0-9]{1,2}$"
_YEAR = "([1-9][0-9]{3}|0[1-9][0-9]{2}|00[1-9][0-9]|000[1-9])"
_BY_FOUR = "(0[48]|[2468][048]|[13579][26])"
_MONTH_AND_DAY = "((0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
_DAY = f"{_YEAR}-{_MONTH_AND_DAY}|([0-9]{{2}}{_BY_FOUR}|{_BY_FOUR}00)-02-29"
_COMPACT_DAY = re.sub(r"-(?![^[]*\])", "", _DAY)
_TIME = "[ T]([01][0-9]|2[0-3]):[0-5][0-9](:[0-6][0-9]([.][0-9]+)?)? ?(Z|UTC|[+-][0-9]{2}(:?[0-9]{2})?)?"
DATE = f"^({_DAY}|{_COMPACT_DAY})({_TIME})?$"
"""Only days that the calendar has, since PostgreSQL has no cast that may fail. A time and its zone are passed over."""

Cell = int | float | str | bytes | None


def whole_number_in(cell: Cell) -> int:
    """For SQLite, where each cell has a type of its own."""
    if cell is None or (isinstance(cell, str) and (cell := cell.strip(" ")) in BLANKS):
        return BLANK
    if isinstance(cell, str) and re.fullmatch(WHOLE, cell):
        cell = int(cell.partition(".")[0])
    elif isinstance(cell, str) and re.fullmatch(SCIENTIFIC, cell) and float(cell) < EXACT_IN_SCIENTIFIC:
        cell = float(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_IN_FLOAT[64]:
        return int(cell)
    return cell if isinstance(cell, int) and UNREADABLE < cell <= LARGEST_ID else UNREADABLE


def day_in(cell: Cell) -> int:
    """For SQLite. Seconds since 1970 must be a midnight, which no date written like 20200131 is.

    Any other number might count days, milliseconds, or seconds to a midnight in an unknown time zone.
    """
    number = whole_number_in(cell)
    if number == BLANK:
        return BLANK
    if not isinstance(cell, str) and number != UNREADABLE and number % SECONDS_A_DAY == 0:
        day = number // SECONDS_A_DAY
        return day if (date.min - EPOCH).days <= day <= (date.max - EPOCH).days else UNREADABLE
    text = cell.strip(" ") if isinstance(cell, str) else str(number)
    return (date.fromisoformat(text.replace("-", "")[:8]) - EPOCH).days if re.fullmatch(DATE, text) else UNREADABLE
