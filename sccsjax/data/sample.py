"""The checked rows of a table of strata, in flat arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sccsjax.data.attrition import Attrition
from sccsjax.data.periods import changes, take
from sccsjax.errors import InputError


class Rows(NamedTuple):
    """Sorted by stratum, and by time within each."""

    stratum: np.ndarray
    source: np.ndarray
    """The row's place in the user's table."""
    outcome: np.ndarray
    time_at_risk: np.ndarray
    time: np.ndarray
    exposure: np.ndarray


@dataclass(frozen=True)
class Sample:
    """The strata that are still in the analysis, numbered from 0."""

    rows: Rows
    ids: np.ndarray
    weight: np.ndarray
    attrition: Attrition

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def size(self) -> np.ndarray:
        return np.bincount(self.rows.stratum, minlength=len(self))

    @cached_property
    def first(self) -> np.ndarray:
        return np.cumsum(self.size) - self.size

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each stratum, the sum over its rows."""
        return np.add.reduceat(values, self.first)

    def noted(self, step: str) -> "Sample":
        events = self.weight[self.rows.stratum] @ self.rows.outcome
        return replace(self, attrition=self.attrition.after(step, self.weight.sum(), events))

    def with_rows(self, kept: np.ndarray, step: str) -> "Sample":
        """`step` describes the strata that this leaves with no row."""
        if kept.all():
            return self
        if not kept.any():
            raise InputError(f"no stratum is left to analyse after leaving out {step}. Check the columns named.")
        rows = take(self.rows, kept)
        first = changes(rows.stratum)
        left, rows = rows.stratum[first], rows._replace(stratum=np.cumsum(first) - 1)
        return Sample(rows, self.ids[left], self.weight[left], self.attrition).noted(step)

    def with_strata(self, kept: np.ndarray, step: str) -> "Sample":
        return self.with_rows(kept[self.rows.stratum], step)

    def with_events(self) -> "Sample":
        return self.with_strata(self.totals(self.rows.outcome) > 0, "strata with no events")

    def with_varying(self, binary: np.ndarray, step: str) -> "Sample":
        ones = self.totals(binary)
        return self.with_strata((ones > 0) & (ones < self.size), step)
