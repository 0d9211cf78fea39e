"""The checked rows of a table of strata, in flat arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from sccsjax.data.attrition import Attrition
from sccsjax.data.periods import changes, take
from sccsjax.errors import InputError


class Rows(NamedTuple):
    """Sorted by stratum, and by time within each."""

    stratum: Int[np.ndarray, " rows"]
    source: Int[np.ndarray, " rows"]
    """The row's place in the user's table."""
    outcome: Float[np.ndarray, " rows"]
    time_at_risk: Float[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    exposure: Float[np.ndarray, " rows"]


@dataclass(frozen=True)
class Sample:
    """The strata that are still in the analysis, numbered from 0."""

    rows: Rows
    ids: Shaped[np.ndarray, " strata"]
    weight: Float[np.ndarray, " strata"]
    attrition: Attrition

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def size(self) -> Int[np.ndarray, " strata"]:
        """Each stratum's number of rows."""
        return np.bincount(self.rows.stratum, minlength=len(self))

    @cached_property
    def first(self) -> Int[np.ndarray, " strata"]:
        """Each stratum's first row."""
        return np.cumsum(self.size) - self.size

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each stratum, the sum over its rows."""
        return np.add.reduceat(values, self.first)

    def noted(self, step: str) -> "Sample":
        """With what now remains entered in the attrition table."""
        events = self.weight[self.rows.stratum] @ self.rows.outcome
        return replace(self, attrition=self.attrition.after(step, self.weight.sum(), events))

    def with_rows(self, kept: np.ndarray, step: str) -> "Sample":
        """`step` describes the strata that this leaves with no row."""
        if kept.all():
            return self
        if not kept.any():
            raise InputError(f"no stratum is left to analyse after leaving out {step}. Check the columns named.")
        rows = take(self.rows, kept)
        is_first = changes(rows.stratum)
        remaining = rows.stratum[is_first]
        renumbered = rows._replace(stratum=np.cumsum(is_first) - 1)
        return Sample(renumbered, self.ids[remaining], self.weight[remaining], self.attrition).noted(step)

    def without_rows(self, dropped: np.ndarray, step: str) -> "Sample":
        """The attrition has no column for rows, so the step counts them, even if no stratum or event goes with them."""
        if not dropped.any():
            return self
        count = self.weight[self.rows.stratum] @ dropped
        step = f"{count:,.0f} row{'s' * int(count != 1)} {step}"
        kept = self.with_rows(~dropped, step)
        return replace(kept, attrition=kept.attrition.note(step)) if kept.attrition == self.attrition else kept

    def with_strata(self, kept: np.ndarray, step: str) -> "Sample":
        return self.with_rows(kept[self.rows.stratum], step)

    def with_events(self) -> "Sample":
        return self.with_strata(self.totals(self.rows.outcome) > 0, "strata with no events")

    def with_varying(self, binary: np.ndarray, step: str) -> "Sample":
        """The strata in which this column has both 0 and 1."""
        ones = self.totals(binary)
        return self.with_strata((ones > 0) & (ones < self.size), step)
