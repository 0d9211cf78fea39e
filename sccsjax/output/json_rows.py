"""What the JSON of every command shares."""

import math

import pandas as pd

FORMAT_VERSION = 1


def records(table: pd.DataFrame) -> list[dict[str, object]]:
    """Rows for JSON, which has no infinity and no NaN: both become null."""
    return [
        {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()}
        for row in table.to_dict("records")
    ]
