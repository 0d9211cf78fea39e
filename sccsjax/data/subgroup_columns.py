"""What a column describes in a table of repeated rows. A subgroup is chosen by cases or events, never by doses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from sccsjax.data.linked import Linked
from sccsjax.data.periods import changes
from sccsjax.errors import InputError, warn

Codes = Int[np.ndarray, " rows"]
"""-1 for a blank."""


def filled_from_first_rows(rows: Linked, column: str, level: Codes) -> Codes:
    """If the column is given on first rows alone, it describes cases, and their other rows take its value."""
    order = np.argsort(rows.case, kind="stable")
    is_first = np.zeros(len(level), bool)
    is_first[order] = changes(rows.case[order])
    of_case = np.full(len(rows.ids), -1)
    of_case[rows.case[is_first]] = level[is_first]
    filled = of_case[rows.case]
    if (level[~is_first] >= 0).any() or len(np.unique(rows.case[filled != level])) < 2:
        return level
    warn(f"Column {column!r} is filled in on each case's first row alone, so it is taken to describe the whole case.")
    return filled


def refuse_levels_of_doses(rows: Linked, column: str, level: Codes, event: str, starts: Sequence[str]) -> None:
    """`starts` are the columns that begin a spell or a dose. The column is refused if it goes with one of those."""
    table, given = rows.table, level >= 0
    records = pd.DataFrame({"case": rows.case, "level": level, "event": table.times(event).values})[given]

    def decides_level(*keys: str) -> bool:
        return not records.drop_duplicates([*keys, "level"]).duplicated(list(keys)).any()

    if decides_level("case"):
        return
    varies = records.groupby("case")["level"].transform("nunique") > 1
    if decides_level("case", "event") and not records.event[varies].isna().any():
        return
    for start in filter(table.has, starts):
        records["start"] = table.times(start).values[given]
        if decides_level("case", "start"):
            raise InputError(
                f"column {column!r} changes with {start!r}, so it describes doses or spells, and a subgroup is made of "
                "cases or events. For an effect of each brand, name it as the exposure's `by`."
            )
