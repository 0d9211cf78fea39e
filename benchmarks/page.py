"""Writes a suite's measurements into the performance page. Targets are for the terminal, and never go there."""

import re
from collections.abc import Sequence

from benchmarks.measure import Row

OPENING = "Which tool is quicker"
OPENING_HEADER = ("Study", "Quicker", "Time taken", "Suite")
SUITE_HEADER = ("What", "Measured")

Cells = Sequence[str]


def table(header: Cells, rows: Sequence[Cells]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines)


def find_section(page: str, heading: str) -> re.Match[str] | None:
    return re.search(rf"^## {re.escape(heading)}\n.*?(?=^## |\Z)", page, flags=re.S | re.M)


def with_section(page: str, heading: str, body: str) -> str:
    """The page with this section replaced, or added at its end."""
    found = find_section(page, heading)
    above, below = (page[: found.start()], page[found.end() :]) if found else (page, "")
    return f"{above.rstrip()}\n\n## {heading}\n\n{body}\n\n{below}".rstrip() + "\n"


def with_opening_rows(page: str, suite: str, rows: Sequence[Row]) -> str:
    """The page with these rows where the suite's stood in the opening table. Other rows, and the prose, stay."""
    section = find_section(page, OPENING)
    found = re.search(r"^\|.*(\n\|.*)*", section[0], flags=re.M) if section else None
    if not section or not found:
        raise ValueError(f"The page has no table under the heading '{OPENING}'.")
    standing = [line.strip("| ").split(" | ") for line in found[0].splitlines()[2:]]
    label = f"`{suite}`"
    place = next((index for index, cells in enumerate(standing) if cells[-1] == label), len(standing))
    others = [cells for cells in standing if cells[-1] != label]
    measured = [[row.what, row.quicker, row.measured, label] for row in rows]
    return page.replace(found[0], table(OPENING_HEADER, others[:place] + measured + others[place:]), 1)


def with_suite(page: str, suite: str, heading: str, rows: Sequence[Row]) -> str:
    """Each row stands once: in the opening table if it names the quicker tool, and otherwise in the suite's section."""
    page = with_opening_rows(page, suite, [row for row in rows if row.quicker])
    details = table(SUITE_HEADER, [(row.what, row.measured) for row in rows if not row.quicker])
    return with_section(page, heading, f"`python -m benchmarks {suite}`\n\n{details}")
