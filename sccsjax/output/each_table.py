"""The table of many outcomes or subgroups, as text."""

import pandas as pd

from sccsjax.output.number_text import total_text
from sccsjax.output.table_text import aligned, mask_note, term_cells

_APART = "Each fit is masked on its own. Beside the whole study's counts, these may give a hidden one by subtraction."


def each_text(table: pd.DataFrame, level: float, mask: int | None) -> str:
    keys = {f"{key} ": list(map(str, table[key])) for key in table.columns[: table.columns.get_loc("effect")]}
    fitted = table.effect != ""
    cases = [total_text(count) if was_fitted else "" for count, was_fitted in zip(table.n_cases, fitted, strict=True)]
    cells = keys | {"cases": cases} | term_cells(table, level)
    lines = aligned(cells, (*keys, "effect", "term", f"{100 * level:g}% interval", "note"))
    notes = [] if mask is None else [*mask_note(mask), _APART]
    return "\n".join([*lines, "", *notes]).rstrip()
