"""Reading and checking the columns of a table of strata."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.attrition import Attrition
from sccsjax.data.covariates import Codes, Covariate, Dates
from sccsjax.data.linked import Linked
from sccsjax.data.periods import take
from sccsjax.data.sample import Rows, Sample
from sccsjax.errors import InputError, gather
from sccsjax.io import codes
from sccsjax.io.reading import Reading, matches
from sccsjax.io.sources import Source
from sccsjax.io.table import Table


class StrataColumns(NamedTuple):
    """The names of the columns."""

    outcome: str
    time_at_risk: str | None
    time: str | None
    exposure: str | None


@dataclass(frozen=True)
class Reader:
    """What models may ask of a user's `Strata`."""

    linked: Linked
    roles: StrataColumns
    everything: Sample
    weights: np.ndarray
    """Of all the table's strata, even where `everything` is a subgroup."""

    @classmethod
    def read(cls, table: Table, roles: StrataColumns, weight: str | None) -> "Reader":
        """`weight` is the column of frequency weights."""
        if not len(table):
            raise InputError(f"{table.name} has no rows.")
        try:
            linked = Linked.of(table)
        except InputError:
            # The other columns can be checked without their strata, so that all faults are reported at once.
            gather(table.ids, lambda: read_sample(Linked.apart(table), roles, weight))
            raise
        sample = read_sample(linked, roles, weight)
        return cls(linked, roles, sample, sample.weight)

    @classmethod
    def unchecked(cls, data: Source, settings: Mapping[str, Any]) -> "Reader":
        """For reading the covariates of a table that `Strata(data, **settings)` has refused. Its sample is empty."""
        reading = Reading(*(settings.get(setting.name) for setting in fields(Reading)))
        table = Table(data, settings["stratum"], noun="stratum", reading=reading)
        nothing = np.zeros(0, np.int64)
        sample = Sample(Rows._make(nothing for _ in Rows._fields), nothing, nothing, Attrition())
        roles = StrataColumns._make(map(settings.get, StrataColumns._fields))
        return cls(Linked.apart(table), roles, sample, np.ones(len(table)))

    @property
    def table(self) -> Table:
        return self.linked.table

    def sample(self) -> Sample:
        """Without the strata that have no weight, and the rows that have no time at risk."""
        sample = self.everything.with_strata(self.everything.weight > 0, "strata with a weight of 0")
        return sample.with_rows(sample.rows.time_at_risk > 0, "strata with no time at risk")

    def same_column(self, name: str, other: str | None) -> bool:
        return other is not None and matches(name, self.table.columns) == matches(other, self.table.columns)

    def covariate(self, name: str, rows: np.ndarray) -> Covariate:
        """A column's values in these rows of the table."""
        if self.same_column(name, self.roles.time):
            values, has_dates = self.table.times(name)
            return Dates(values[rows].astype(float), None, False) if has_dates else values[rows].astype(float)
        column = self.table.labels(name)
        self.linked.require(name, column.notna().to_numpy())
        if pd.api.types.is_numeric_dtype(column.dtype):
            numbers = column.to_numpy(float)[rows]
            if clashes := codes.clashes([self.table.spellings(name)]):
                written = pd.Categorical(self.table.written(name))[rows].remove_unused_categories()
                return Codes(numbers, written, codes.listed(clashes))
            return numbers
        levels = pd.Categorical(column)[rows].remove_unused_categories()
        if not isinstance(column.dtype, pd.CategoricalDtype) and re.search(r"\d{4}", levels[0]):
            with suppress(InputError):  # text that is not all dates is categories
                values, has_dates = self.table.times(name)
                if has_dates:
                    return Dates(values[rows].astype(float), levels, not self.table.stores_dates(name))
        return levels


def read_sample(linked: Linked, roles: StrataColumns, weight: str | None) -> Sample:
    ones = np.ones(len(linked.case))
    outcome, time_at_risk, time, exposure, weights, _ = gather(
        lambda: linked.counts(roles.outcome),
        lambda: _time_at_risk(linked, roles.time_at_risk, roles.outcome) if roles.time_at_risk else ones,
        lambda: _time(linked, roles.time) if roles.time else ones,
        lambda: linked.counts(roles.exposure, binary=True) if roles.exposure else ones,
        lambda: linked.count_per_case(weight) if weight else np.ones(len(linked.ids)),
        lambda: _check_sizes(linked),
    )
    rows = Rows(linked.case, np.arange(len(ones)), outcome, time_at_risk, time, exposure)
    stratum_step = np.diff(rows.stratum)
    is_in_order = (stratum_step > 0) | ((stratum_step == 0) & (np.diff(time) >= 0))
    if not is_in_order.all():
        rows = take(rows, np.lexsort((time, rows.stratum)))
    return Sample(rows, linked.ids, weights, Attrition(unit="strata")).noted("in the data")


def _check_sizes(linked: Linked) -> None:
    limits.check(np.bincount(linked.case).max(), limits.SEGMENTS, "rows in one stratum", "Check the stratum column.")


def _time(linked: Linked, column: str) -> np.ndarray:
    values = linked.table.times(column).values
    linked.require(column, ~np.isnan(values))
    return values.astype(float)


def _time_at_risk(linked: Linked, column: str, outcome: str) -> np.ndarray:
    table = linked.table
    values = table.numbers(column).astype(float)
    linked.require(column, ~np.isnan(values))
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise table.fault(wrong, [column], f"column {column!r} is negative or infinite", "Correct these values.")
    if not values.all() and (wrong := (values == 0) & (table.numbers(outcome) > 0)).any():
        raise table.fault(wrong, [column, outcome], "there are events in no time at risk", "Correct these rows.")
    return values
