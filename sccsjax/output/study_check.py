"""What `sccsjax check` finds in a study that has no faults."""

from typing import TypedDict

import pandas as pd

from sccsjax.output.method_words import TITLES
from sccsjax.output.table_text import aligned, count_cells, mask_note, remaining_cells


class StudyCheck(TypedDict):
    """The keys are those that `--json` prints."""

    format_version: int
    faults: list[str]
    method: str
    mask: int | None
    n_cases: int | None
    n_events: int | None
    terms: pd.DataFrame
    empty_references: list[str]
    attrition: pd.DataFrame


def check_text(record: StudyCheck) -> str:
    terms = record["terms"]
    remaining, counts = remaining_cells(record["attrition"]), count_cells(terms) | {"note": list(terms.note)}
    lines = [f"{TITLES[record['method']]}: no faults found", "", *aligned(remaining, ("",)), ""]
    lines += [*aligned(counts, ("effect", "term", "note")), ""]
    lines += [f"No events in the reference group for {name}." for name in record["empty_references"]]
    if (terms.note != "").any():
        lines.append("A term with a note may have no finite estimate. Consider wider windows or groups.")
    return "\n".join(lines + mask_note(record["mask"])).rstrip()
