"""A table of terms with each effect's reference among them, as a paper shows it."""

import numpy as np
import pandas as pd

REFERENCE = "reference"
"""The `status` of such a row."""


def with_references(terms: pd.DataFrame, references: pd.DataFrame | None) -> pd.DataFrame:
    """Each comes before the first term of its effect. It has a ratio of 1, and no interval."""
    if references is None or references.empty:
        return terms.copy()
    rows = references.assign(estimate=0.0, ratio=1.0, status=REFERENCE)
    first_row = [np.argmax(terms.effect.to_numpy() == effect) for effect in rows.effect]
    order = np.argsort(np.r_[first_row, np.arange(len(terms))], kind="stable")
    return pd.concat([rows, terms], ignore_index=True)[terms.columns].iloc[order].reset_index(drop=True)
