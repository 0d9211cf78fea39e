"""Numbers and tables as text."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import pandas as pd

FORMAT_VERSION = 1
HIDDEN = "*"
FLATTENED_PEAK = "A penalised spline flattens a sharp peak, and its band does not allow for that."
_STEPS_APART = 5
"""Of the last digit, between a ratio and its bounds."""
_LARGEST_LOG = 700

TITLES = {
    "standard": "Self-controlled case series",
    "scri": "Self-controlled risk interval",
    "semiparametric": "Semiparametric case series",
    "event_dependent_exposure": "Case series with event-dependent exposure",
    "event_dependent_observation": "Case series with event-dependent observation",
    "diagonal_dependence": "Case series with diagonal dependence",
    "conditional_dependence": "Case series with dependence, conditional method",
    "conditional_poisson": "Conditional Poisson regression",
    "conditional_logit": "Exact conditional logistic regression",
    "case_crossover": "Case-crossover",
    "case_time_control": "Case-time-control",
}


def ratio_text(ratio: float, resolution: float = math.inf) -> str:
    """Two decimals, or two digits if it is very small or large; and more where they are coarser than `resolution`."""
    if not math.isfinite(ratio):
        return "-" if math.isnan(ratio) else "inf"
    if ratio <= 0:
        return f"{ratio:.2g}"
    magnitude = math.floor(math.log10(ratio))
    decimals = math.ceil(-math.log10(min(max(resolution, 1e-15 * ratio, 1e-300), 1e300)) - 1e-9)
    if 0.095 <= ratio < 1e4:
        return f"{ratio:.{max(decimals, 2)}f}"
    return f"{ratio:.{max(decimals + magnitude + 1, 2)}g}"


def figure_texts(ratio: float, lower: float, upper: float) -> tuple[str, str]:
    """A ratio and its interval, with the digits that tell the three apart, and that show which side of 1 a bound is."""
    figures = sorted({figure for figure in (ratio, lower, upper) if 0 < figure < math.inf})
    if math.isnan(lower) and math.isnan(upper):
        distance = abs(ratio - 1)
        return ratio_text(ratio, distance if distance > 1e-12 else math.inf), ""
    # Relative gaps, since the smallest of three figures far apart says nothing about the digits of the largest.
    gap = min((1 - smaller / larger for smaller, larger in pairwise(figures)), default=math.inf)
    resolution = gap * figures[0] / _STEPS_APART if gap < 0.5 else math.inf

    def bound_text(bound: float) -> str:
        written = ratio_text(bound, resolution)
        rounds_to_1 = math.isfinite(bound) and bound != 1 and float(written) == 1
        return ratio_text(bound, abs(bound - 1)) if rounds_to_1 else written

    return ratio_text(ratio, resolution), f"({bound_text(lower)}, {bound_text(upper)})"


def term_figures(table: pd.DataFrame) -> list[tuple[str, str]]:
    """`figure_texts` for each row. A ratio per unit of a minute quantity is beyond floating point, but not its log."""
    estimates = table.get("estimate", [math.nan] * len(table))
    return [
        (f"exp({estimate:.3g})", "") if _LARGEST_LOG < abs(estimate) < math.inf else figure_texts(*figures)
        for estimate, *figures in zip(estimates, table.ratio, table.lower, table.upper, strict=True)
    ]


def count_text(count: float) -> str:
    if math.isnan(count):
        return ""
    return f"{count:,.0f}" if count == round(count) or count >= 1000 else f"{count:.4g}"


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def interval_text(lower: float, upper: float) -> str:
    return figure_texts(math.nan, lower, upper)[1]


def total_text(count: float | None) -> str:
    """A count that is missing only if it is masked."""
    return HIDDEN if count is None or math.isnan(count) else count_text(count)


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


def term_cells(table: pd.DataFrame, level: float) -> dict[str, list[str]]:
    """A fit's or a bootstrap's table as people read it."""

    def cells(column: str, text: Callable[[Any], str]) -> list[str]:
        return list(map(text, table[column])) if column in table else []

    figures = term_figures(table)
    columns = {
        "effect": list(table.effect),
        "term": list(table.label.where(table.label != table.effect, "")),
        "events": starred(table, cells("events", count_text)),
        "time at risk": starred(table, cells("time_at_risk", count_text)),
        "ratio": [ratio for ratio, _ in figures],
        f"{100 * level:g}% interval": [interval for _, interval in figures],
        "p": cells("p_value", p_text),
        "infinite": starred(table, cells("infinite", lambda count: count_text(count) if count else "")),
        "missing": starred(table, cells("missing", lambda count: count_text(count) if count else "")),
        "note": cells("status", lambda status: "" if status == "ok" else status),
    }
    return {header: values for header, values in columns.items() if any(values)}


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, which has no infinity and no NaN: both become null."""
    return [
        {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()}
        for row in table.to_dict("records")
    ]
