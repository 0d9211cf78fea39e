"""The table of many outcomes or subgroups, as text."""

import pandas as pd

from sccsjax.output.number_text import HIDDEN, count_text
from sccsjax.output.table_text import aligned, mask_note, term_cells

_APART = "Each fit is masked on its own. Beside the whole study's counts, these may give a hidden one by subtraction."


def each_text(table: pd.DataFrame, level: float, mask: int | None) -> str:
    keys = {f"{key} ": list(map(str, table[key])) for key in table.columns[: table.columns.get_loc("effect")]}
    fitted = table.effect != ""
    cases = [count_text(count) or HIDDEN * known for count, known in zip(table.n_cases, fitted, strict=True)]
    cells = keys | {"cases": cases} | term_cells(table, level)
    lines = aligned(cells, (*keys, "effect", "term", f"{100 * level:g}% interval", "note"))
    return "\n".join([*lines, "", *mask_note(mask), *[_APART] * (mask is not None)]).rstrip()
