"""The user's table of strata: a table in, checked rows out."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.data.attrition import Attrition
from sccsjax.data.linked import Linked
from sccsjax.data.periods import changes, take
from sccsjax.errors import InputError, gather
from sccsjax.io import codes
from sccsjax.io.reading import Reading, check_names, matches
from sccsjax.io.sources import Source
from sccsjax.io.table import Table


class Rows(NamedTuple):
    """Sorted by stratum, and by time within each."""

    stratum: np.ndarray
    source: np.ndarray
    """The row's place in the user's table."""
    outcome: np.ndarray
    time_at_risk: np.ndarray
    time: np.ndarray
    exposure: np.ndarray


class Roles(NamedTuple):
    """The names of the columns."""

    outcome: str
    time_at_risk: str | None
    time: str | None
    exposure: str | None


class Dates(NamedTuple):
    """A covariate that has dates."""

    days: np.ndarray
    """Since 1970."""
    labels: pd.Categorical | None
    """The dates as levels. The time column has none."""
    is_text: bool


class Codes(NamedTuple):
    """A covariate of numbers that has several spellings of one, such as 250.1 and 250.10."""

    numbers: np.ndarray
    labels: pd.Categorical
    clashes: str


Covariate: TypeAlias = np.ndarray | pd.Categorical | Dates | Codes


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


class Strata:
    """Rows that are compared within strata: the members of matched sets, or the periods of subjects.

    `data` is a frame or a file, and the arguments from `stratum` to `weight` name its columns. `outcome` counts
    events. `time_at_risk` is for `conditional_poisson`, `time` orders a subject's periods, and `exposure` (0 or 1)
    is for `case_time_control`. `weight` is a frequency, the same in all rows of a stratum.

    `date_format`, `encoding`, `decimal` and `sheet` settle what a file leaves ambiguous.
    """

    def __init__(
        self,
        data: Source,
        *,
        stratum: str,
        outcome: str,
        time_at_risk: str | None = None,
        time: str | None = None,
        exposure: str | None = None,
        weight: str | None = None,
        date_format: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        optional = {"time_at_risk": time_at_risk, "time": time, "exposure": exposure, "weight": weight}
        check_names({"stratum": stratum, "outcome": outcome}, optional)
        self._table = Table(data, stratum, noun="stratum", reading=Reading(date_format, encoding, decimal, sheet))
        self._roles = Roles(outcome, time_at_risk, time, exposure)
        if not len(self._table):
            raise InputError(f"{self._table.name} has no rows.")
        try:
            self._linked = Linked.of(self._table)
        except InputError:
            # The other columns can be checked without their strata, so that all faults are reported at once.
            gather(self._table.ids, lambda: read_sample(Linked.apart(self._table), self._roles, weight))
            raise
        self._sample = read_sample(self._linked, self._roles, weight)
        self._weights = self._sample.weight

    def __repr__(self) -> str:
        return f"Strata({len(self._sample):,} strata, {len(self._table):,} rows in {self._table.name})"


@dataclass(frozen=True)
class Reader:
    """What models may ask of a user's `Strata`."""

    linked: Linked
    roles: Roles
    everything: Sample
    weights: np.ndarray
    """Of all the table's strata, even where `everything` is a subgroup."""

    @classmethod
    def of(cls, strata: Strata) -> "Reader":
        if not isinstance(strata, Strata):
            raise InputError(f"this model needs Strata, not {type(strata).__name__}. Call Strata(data, ...).")
        return cls(strata._linked, strata._roles, strata._sample, strata._weights)

    @classmethod
    def unchecked(cls, data: Source, settings: Mapping[str, Any]) -> "Reader":
        """For reading the covariates of a table that `Strata(data, **settings)` has refused. Its sample is empty."""
        reading = Reading(*(settings.get(setting.name) for setting in fields(Reading)))
        table, nothing = Table(data, settings["stratum"], noun="stratum", reading=reading), np.zeros(0, np.int64)
        sample = Sample(Rows._make(nothing for _ in Rows._fields), nothing, nothing, Attrition())
        return cls(Linked.apart(table), Roles._make(map(settings.get, Roles._fields)), sample, np.ones(len(table)))

    @property
    def table(self) -> Table:
        return self.linked.table

    def sample(self) -> Sample:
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


def read_sample(linked: Linked, roles: Roles, weight: str | None) -> Sample:
    ones = np.ones(len(linked.case))
    outcome, time_at_risk, time, exposure, weights, _ = gather(
        lambda: linked.counts(roles.outcome),
        lambda: _time_at_risk(linked, roles.time_at_risk, roles.outcome) if roles.time_at_risk else ones,
        lambda: _time(linked, roles.time) if roles.time else ones,
        lambda: linked.counts(roles.exposure, binary=True) if roles.exposure else ones,
        lambda: linked.per_case(weight, linked.counts(weight)) if weight else np.ones(len(linked.ids)),
        lambda: limits.check(
            np.bincount(linked.case).max(), limits.SEGMENTS, "rows in one stratum", "Check the stratum column."
        ),
    )
    rows = Rows(linked.case, np.arange(len(ones)), outcome, time_at_risk, time, exposure)
    step = np.diff(rows.stratum)
    if not ((step > 0) | ((step == 0) & (np.diff(time) >= 0))).all():
        rows = take(rows, np.lexsort((time, rows.stratum)))
    return Sample(rows, linked.ids, weights, Attrition(unit="strata")).noted("in the data")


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
