"""Tables as people read them: their cells, and those as aligned lines."""

import math
from collections.abc import Callable

import pandas as pd

from sccsjax.data.attrition import KEPT
from sccsjax.output.number_text import HIDDEN, count_text, figure_texts, p_text, total_text

_LARGEST_LOG = 700


def term_figures(table: pd.DataFrame) -> list[tuple[str, str]]:
    """`figure_texts` for each row. A ratio per unit of a minute quantity is beyond floating point, but not its log."""
    estimates = table.get("estimate", [math.nan] * len(table))
    return [
        (f"exp({estimate:.3g})", "") if _LARGEST_LOG < abs(estimate) < math.inf else figure_texts(*figures)
        for estimate, *figures in zip(estimates, table.ratio, table.lower, table.upper, strict=True)
    ]


def starred(table: pd.DataFrame, cells: list[str]) -> list[str]:
    """The cells of a column that masking hides."""
    if "masked" not in table or not cells:
        return cells
    return [cell or HIDDEN * masked for cell, masked in zip(cells, table.masked, strict=True)]


def mask_note(mask: int | None) -> list[str]:
    return [] if mask is None else [f"{HIDDEN} Masked: under {mask}, or it would give away a count that is."]


def aligned(columns: dict[str, list[str]], left: tuple[str, ...]) -> list[str]:
    """Lines of a table. Empty columns are left out."""
    cells = []
    for header, values in columns.items():
        if any(values):
            width = max(map(len, [header, *values]))
            cells.append([cell.ljust(width) if header in left else cell.rjust(width) for cell in [header, *values]])
    return ["  ".join(row).rstrip() for row in zip(*cells, strict=True)]


def count_cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """The name of each term, with its events and time at risk if the table has them."""
    return {
        "effect": list(table.effect),
        "term": list(table.label.where(table.label != table.effect, "")),
        "events": starred(table, list(map(count_text, table.get("events", [])))),
        "time at risk": starred(table, list(map(count_text, table.get("time_at_risk", [])))),
    }


def term_cells(table: pd.DataFrame, level: float) -> dict[str, list[str]]:
    """A fit's or a bootstrap's table as people read it."""

    def cells(column: str, text: Callable[[float], str]) -> list[str]:
        return list(map(text, table[column])) if column in table else []

    def blank_if_zero(count: float) -> str:
        return count_text(count) if count else ""

    figures = term_figures(table)
    columns = count_cells(table) | {
        "ratio": [ratio for ratio, _ in figures],
        f"{100 * level:g}% interval": [interval for _, interval in figures],
        "p": cells("p_value", p_text),
        "infinite": starred(table, cells("infinite", blank_if_zero)),
        "missing": starred(table, cells("missing", blank_if_zero)),
        "note": ["" if status == "ok" else status for status in table.get("status", [])],
    }
    return {header: values for header, values in columns.items() if any(values)}


def remaining_cells(attrition: pd.DataFrame) -> dict[str, list[str]]:
    """Each step, with the cases and events that remain after it."""
    first, *later = attrition.step
    steps = {"": [first, *(step if step.startswith(KEPT) else f"without {step}" for step in later)]}
    return steps | {name: list(map(total_text, attrition[name])) for name in attrition.columns[1:3]}
