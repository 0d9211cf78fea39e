"""What `sccsjax check` finds in a study that has no faults."""

from typing import TypedDict

import pandas as pd

from sccsjax.output.text import TITLES, aligned, count_text, mask_note, starred, total_text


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
    attrition, terms = record["attrition"], record["terms"]
    first, *later = attrition.step
    remaining = {"": [first, *(f"without {step}" for step in later)]}
    remaining |= {name: list(map(total_text, attrition[name])) for name in attrition.columns[1:3]}
    counts = {
        "effect": list(terms.effect),
        "term": list(terms.label.where(terms.label != terms.effect, "")),
        "events": starred(terms, list(map(count_text, terms.events))),
        "time at risk": starred(terms, list(map(count_text, terms.time_at_risk))),
        "note": list(terms.note),
    }
    lines = [f"{TITLES[record['method']]}: no faults found", "", *aligned(remaining, ("",)), ""]
    lines += [*aligned(counts, ("effect", "term", "note")), ""]
    lines += [f"No events in the reference group for {name}." for name in record["empty_references"]]
    if (terms.note != "").any():
        lines.append("A term with a note may have no finite estimate. Consider wider windows or groups.")
    return "\n".join(lines + mask_note(record["mask"])).rstrip()
