"""The layout of a study's sensitivity analyses: one table, and the rows of one forest plot."""

import pandas as pd

from sccsjax.output.blocks import Block, Grid, Heading, Lines
from sccsjax.output.number_text import total_text
from sccsjax.output.summary import Summary
from sccsjax.output.table_text import term_cells


def sensitivity(summary: Summary) -> list[Block]:
    if (table := summary.sensitivity) is None:
        return []
    opens = table.variant != table.variant.shift()
    was_fitted = table.method != ""

    def once(cells: pd.Series, *, if_they_differ: bool = False) -> list[str]:
        is_needed = not if_they_differ or cells[was_fitted].nunique() > 1
        return list(cells.where(opens & was_fitted, "")) if is_needed else []

    about = {
        "analysis": list(table.variant.where(opens, "")),
        "method": once(table.method, if_they_differ=True),
        "intervals": once(table.interval, if_they_differ=True),
        summary.unit: once(table.n_cases.map(total_text)),
    }
    words = ("analysis", "method", "intervals", "effect", "term", f"{100 * summary.level:g}% interval", "note")
    return [Heading("Sensitivity analyses"), Grid(about | term_cells(table, summary.level), words)]


def differences(summary: Summary) -> list[Block]:
    """How each variant's design differs from the main one."""
    variants = (summary.variants or {}).items()
    return [block for name, words in variants if words for block in (Heading(name), Lines(words))]


def forest_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """With their names. A forest plot sets each `effect` apart, so here that column has the variant."""
    is_lone = table.effect[table.effect != ""].nunique() == 1
    terms = (
        table.label if is_lone else table.label.where(table.label == table.effect, table.effect + ", " + table.label)
    )
    names = [f"{variant}: {term}".removesuffix(": ") for variant, term in zip(table.variant, terms, strict=True)]
    return table.assign(effect=table.variant), names
