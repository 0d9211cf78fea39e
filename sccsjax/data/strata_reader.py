"""Reading and checking the columns of a table of strata."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from sccsjax import limits
from sccsjax.data.attrition import Attrition
from sccsjax.data.covariates import Codes, Covariate, Dates
from sccsjax.data.linked import Linked
from sccsjax.data.periods import take
from sccsjax.data.sample import Rows, Sample
from sccsjax.data.strata_cases import CaseDates, Counted
from sccsjax.data.strata_days import DailyRows
from sccsjax.data.strata_layout import Layout
from sccsjax.data.strata_period import outside_period, warn_of_unrecorded_days
from sccsjax.errors import InputError, gather
from sccsjax.io import codes
from sccsjax.io.reading import Reading, matches
from sccsjax.io.sources import Source
from sccsjax.io.table import Table

RowMask = Bool[np.ndarray, " table_rows"] | bool
"""False stands for no row."""


class StrataColumns(NamedTuple):
    """The names of the columns."""

    outcome: str | None
    """None if each row of a table of cases is one event."""
    time_at_risk: str | None
    time: str | None
    exposure: str | None
    weight: str | None


@dataclass(frozen=True)
class Reader:
    """What models may ask of a user's `Strata`."""

    linked: Linked
    roles: StrataColumns
    layout: Layout
    drop_blanks: bool
    cases: CaseDates | None
    everything: Sample
    weights: np.ndarray
    """Of all the table's strata, even where `everything` is a subgroup."""
    blank: RowMask = False
    """The rows that lack an outcome, a time at risk or an exposure."""

    @classmethod
    def read(cls, rows: Table | CaseDates, roles: StrataColumns, layout: Layout, drop_blanks: bool) -> "Reader":
        table, cases = (rows, None) if isinstance(rows, Table) else (rows.days, rows)
        if not len(table):
            raise InputError(f"{table.name} has no rows.")
        unread = cls._unread(table, roles, layout, drop_blanks, cases)
        try:
            linked = layout.strata(table)
        except InputError:
            # The other columns can be checked without their strata, so that all faults are reported at once.
            gather(lambda: layout.strata(table), unread.with_sample)
            raise
        reader = replace(unread, linked=linked).with_sample()
        if layout.stratify:
            reader.days.warn_of_gaps(table.name)
        if cases:
            warn_of_unrecorded_days(reader.sample(), cases.places(layout))
        return reader

    @classmethod
    def unchecked(cls, data: Source, settings: Mapping[str, Any]) -> "Reader":
        """For reading the covariates of a table that `Strata(data, **settings)` has refused. Its sample is empty."""
        if settings.get("daily") is not None:
            raise InputError("the covariates are in the daily series, which is read only together with the cases.")
        reading = Reading(*(settings.get(setting.name) for setting in fields(Reading)))
        layout = Layout.of(
            settings.get("stratum"), settings.get("stratify"), settings.get("place"), settings.get("time")
        )
        table = Table(data, layout.key, noun=layout.noun, reading=reading)
        roles = StrataColumns._make(map(settings.get, StrataColumns._fields))
        return cls._unread(table, roles, layout, settings.get("drop_blanks", False), None)

    @classmethod
    def _unread(
        cls, table: Table, roles: StrataColumns, layout: Layout, drop_blanks: bool, cases: CaseDates | None
    ) -> "Reader":
        nothing = np.zeros(0, np.int64)
        sample = Sample(Rows._make(nothing for _ in Rows._fields), nothing, nothing, Attrition())
        return cls(Linked.apart(table), roles, layout, drop_blanks, cases, sample, np.ones(len(table)))

    @property
    def table(self) -> Table:
        return self.linked.table

    @cached_property
    def days(self) -> DailyRows:
        return DailyRows.read(self.table, self.layout)

    @cached_property
    def unstudied(self) -> RowMask:
        """The rows outside `period`."""
        return bool(self.layout.period.period) and outside_period(self.layout.period, self.days.day)

    def counted_rows(self, columns: Sequence[str]) -> RowMask:
        """Those that a mean or knot of these columns is taken from: the days studied, and a shared series once."""
        counted = ~self.unstudied if isinstance(self.unstudied, np.ndarray) else True
        own = self.cases.own_columns if self.cases else ()
        if self.cases is None or not own or any(self.same_column(name, other) for name in columns for other in own):
            return counted
        return counted & ~pd.MultiIndex.from_arrays([self.cases.places(self.layout), self.days.day]).duplicated()

    def with_outcome(self, outcome: str) -> "Reader":
        return replace(self, roles=self.roles._replace(outcome=outcome)).with_sample()

    def sample(self, lagless: RowMask = False, blank: RowMask = False) -> Sample:
        """Without the strata that have no weight, and the rows that have a blank or no time at risk.

        A formula adds the rows that are `lagless`, for want of an earlier row, and those that it finds `blank`.
        """
        sample = self.everything.with_strata(self.everything.weight > 0, "strata with a weight of 0")
        left_out = {"outside the study period": self.unstudied, "that a lag leaves blank": lagless}
        for step, rows in (left_out | {"with a blank value": blank | self.blank}).items():
            if isinstance(rows, np.ndarray):
                sample = sample.without_rows(rows[sample.rows.source], step)
        return sample.with_rows(sample.rows.time_at_risk > 0, "strata with no time at risk")

    def same_column(self, name: str, other: str | None) -> bool:
        return other is not None and matches(name, self.table.columns) == matches(other, self.table.columns) != []

    def require_of_days(self, name: str) -> None:
        if self.cases and not self.table.has(name) and self.cases.table.has(name):
            raise InputError(
                f"column {name!r} describes cases, and the study compares days. If it has a few levels, add it to "
                "`stratum`: it can then modify an effect, or make subgroups."
            )

    def covariate(self, name: str, rows: np.ndarray) -> Covariate:
        """A column's values in these rows of the table."""
        self.require_of_days(name)
        if self.same_column(name, self.roles.time):
            values, has_dates = self.table.times(name)
            return Dates(values[rows].astype(float), None, False) if has_dates else values[rows].astype(float)
        column = self.table.labels(name)
        self._require(name, column.notna().to_numpy())
        if pd.api.types.is_numeric_dtype(column.dtype):
            numbers = column.to_numpy(float, na_value=np.nan)[rows]
            if clashes := codes.clashes([self.table.spellings(name)]):
                written = pd.Categorical(self.table.written(name))[rows].remove_unused_categories()
                return Codes(numbers, written, codes.listed(clashes))
            return numbers
        levels = pd.Categorical(column)[rows].remove_unused_categories()
        if not isinstance(column.dtype, pd.CategoricalDtype) and re.search(
            r"\d{4}", str(levels[levels.codes.argmax()])
        ):
            with suppress(InputError):  # text that is not all dates is categories
                values, has_dates = self.table.times(name)
                if has_dates:
                    return Dates(values[rows].astype(float), levels, not self.table.stores_dates(name))
        return levels

    def counts(self, column: str, *, binary: bool = False) -> np.ndarray:
        values = self.linked.counts(column, binary=binary, blanks=True)
        self._require(column, ~np.isnan(values))
        return values

    def _require(self, column: str, given: np.ndarray) -> None:
        if not given.all() and not (self.drop_blanks and given.any()):
            advice = "Fill in or remove these rows." + " Or set drop_blanks to leave them out." * bool(given.any())
            raise self.table.fault(~given, [column], f"column {column!r} is blank", advice)

    def with_sample(self) -> "Reader":
        """With the columns of its roles read and checked."""
        linked, roles, ones = self.linked, self.roles, np.ones(len(self.table))
        (outcome, undated, unknown), time_at_risk, time, exposure, weights, _ = gather(
            self._outcome,
            lambda: self._time_at_risk(roles.time_at_risk) if roles.time_at_risk else ones,
            lambda: _time(linked, roles.time) if roles.time else ones,
            lambda: self.counts(roles.exposure, binary=True) if roles.exposure else ones,
            lambda: linked.count_per_case(roles.weight) if roles.weight else np.ones(len(linked.ids)),
            lambda: _check_sizes(linked),
        )
        blank = self.drop_blanks and np.isnan(outcome + time_at_risk + exposure)
        outcome = np.nan_to_num(outcome) if self.drop_blanks else outcome
        rows = _in_order(Rows(linked.case, np.arange(len(ones)), outcome, time_at_risk, time, exposure))
        sample = Sample(rows, linked.ids, weights, Attrition(unit="strata"))
        if undated:
            opening = sample.attrition.after("in the data", len(sample), outcome.sum() + undated)
            sample = replace(sample, attrition=opening)
        sample = sample.noted("cases on no day of the daily series" if undated else "in the data")
        if unknown:
            sample = replace(sample, attrition=sample.attrition.note(f"{unknown:,} cases with a blank outcome"))
        return replace(self, everything=sample, weights=weights, blank=blank)

    def _outcome(self) -> Counted:
        if self.cases:
            return self.cases.counts(self.roles.outcome, self.drop_blanks)
        return Counted(self.counts(str(self.roles.outcome)))

    def _time_at_risk(self, column: str) -> np.ndarray:
        values = self.table.numbers(column).astype(float)
        self._require(column, ~np.isnan(values))
        if (wrong := (values < 0) | np.isinf(values)).any():
            problem = f"column {column!r} is negative or infinite"
            raise self.table.fault(wrong, [column], problem, "Correct these values.")
        if not values.all():
            beside = str(self.roles.time if self.cases else self.roles.outcome)
            events = self._outcome().events if self.cases else self.table.numbers(beside)
            if (wrong := (values == 0) & (events > 0)).any():
                problem = "there are events in no time at risk"
                raise self.table.fault(wrong, [column, beside], problem, "Correct these rows.")
        return values


def _in_order(rows: Rows) -> Rows:
    stratum_step = np.diff(rows.stratum)
    is_in_order = (stratum_step > 0) | ((stratum_step == 0) & (np.diff(rows.time) >= 0))
    return rows if is_in_order.all() else take(rows, np.lexsort((rows.time, rows.stratum)))


def _check_sizes(linked: Linked) -> None:
    limits.check(np.bincount(linked.case).max(), limits.SEGMENTS, "rows in one stratum", "Check the stratum column.")


def _time(linked: Linked, column: str) -> np.ndarray:
    values = linked.table.times(column).values
    linked.require(column, ~np.isnan(values))
    return values.astype(float)
