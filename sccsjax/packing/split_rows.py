"""A case series as split rows, for other programs."""

import re

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.design.design import Design
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut

_LONGEST_STEM = 26
"""With its number, a column's name is then within the 32 characters of SAS and Stata."""


def split_rows(design: Design, cohort: Cohort) -> pd.DataFrame:
    """A row for each stretch of a case's observation in which no term changes, and a column for each term."""
    layout, clock = Layout.flat(design, cohort), cohort.clock
    layout.count_cuts(cohort)
    cut = Cut(layout, cohort)
    row, (case, start, stop) = cut.observed()
    limits.check(len(row) * len(design.terms), limits.FILE_CELLS, "cells in the split rows", "Use wider groups.")
    columns = {
        "case": cohort.cases.id[case],
        "start": clock.written(start - clock.opening),
        "end": clock.written(stop - 1),
        "time_at_risk": (stop - start) / clock.ticks,
        "events": np.bincount(cut.segments.event_row, minlength=len(cut.segments.time))[row],
        "weight": cohort.cases.weight[case].astype(np.int64),
    }
    pattern = cut.segments.pattern[row]
    for number, (term, values) in enumerate(zip(design.terms, cut.matrices.dense_pattern.T, strict=True), 1):
        in_pattern = values.astype(np.int8) if term.is_indicator else values
        columns[f"{_stem(term.effect)}_{number}"] = in_pattern[pattern]
    return pd.DataFrame(columns)


def _stem(effect: str) -> str:
    word = re.sub(r"\W+", "_", effect, flags=re.ASCII)
    return re.sub(r"^(?![A-Za-z])", "x", word)[:_LONGEST_STEM]
