"""Time scales, and an effect on one of them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum, auto
from typing import Protocol, cast

import numpy as np

from sccsjax import limits
from sccsjax.data.age_units import DAYS_IN, Unit, age_on, completed, first_day
from sccsjax.data.clock import Clock, date_of, day_of
from sccsjax.data.cohort import Cohort, shifted
from sccsjax.data.periods import Spans, ranges
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.axes import Axis
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.terms import Curve, Term
from sccsjax.errors import InputError
from sccsjax.settings import is_number, number_text, one_of, quoted


@dataclass(frozen=True)
class Scale:
    """Age, calendar or season, observed from `first` up to `stop`."""

    name: str
    clock: Clock
    dates: bool
    first: int
    stop: int
    unit: Unit = "days"
    """In which settings are read, and labels and curves are written. `first` and `stop` are always ticks."""

    @classmethod
    def observed(cls, name: str, cohort: AnyCohort) -> "Scale":
        def extent(part: Cohort) -> tuple[int, int]:
            (case, start, stop), offset = part.spells, part.offset(name)
            return int(shifted(start, case, offset).min()), int(shifted(stop, case, offset).max())

        firsts, stops = zip(*cohort.per_part(extent), strict=True)
        if not cohort.clock.fractional:
            limits.check(max(stops) - min(firsts), 2 * limits.SPAN, f"days of {name}", "Correct any mistyped time.")
        return cls(name, cohort.clock, name != "age" and cohort.has_dates, min(firsts), max(stops))

    def in_unit(self, unit: Unit) -> "Scale":
        one_of(unit, DAYS_IN, "unit")
        if unit != "days" and self.name != "age":
            raise InputError(f"only age can be in {unit}, and this effect is of {self.name}. Leave `unit` out.")
        if unit != "days" and self.clock.fractional:
            raise InputError(f"age cannot be in {unit}, since fractional times have their own unit. Leave `unit` out.")
        return replace(self, unit=unit)

    def tick(self, value: object, setting: str) -> int:
        setting = f"{self.name} {setting}"
        if self.dates == is_number(value):
            expected = "dates, such as 2021-03-04" if self.dates else "numbers"
            raise InputError(f"{setting} has {quoted(value)}, but this study's {self.name} is in {expected}.")
        if self.unit != "days":
            return int(first_day(cast(float, value), self.unit))
        return day_of(value, setting) if self.dates else self.clock.tick(cast(float, value), setting)

    def day(self, reference: object) -> int:
        """The tick of a reference time, which has to be observed. Part of the youngest year or month is enough."""
        day = self.tick(reference, "reference")
        if self.unit != "days" and reference == completed(self.first, self.unit):
            return self.first
        if not self.first <= day < self.stop:
            observed = self.exact_label(self.first, self.stop)
            raise InputError(f"{self.name} reference is {reference}, but must be a day observed: {observed}.")
        return day

    def event_quantiles(self, cohort: AnyCohort, shares: np.ndarray) -> np.ndarray:
        def counted(part: Cohort) -> tuple[np.ndarray, np.ndarray]:
            case, day = part.events
            days, weight = shifted(day, case, part.offset(self.name)) - self.first, part.cases.weight[case]
            # Counting whole days spares the sort.
            return (days, weight) if self.clock.fractional else (np.arange(days.max() + 1), np.bincount(days, weight))

        days, weight = map(np.concatenate, zip(*cohort.per_part(counted), strict=True))
        return self.first + np.quantile(days, shares, weights=weight, method="inverted_cdf").astype(np.int64)

    def values(self, ticks: np.ndarray) -> np.ndarray:
        if self.unit != "days":
            return age_on(ticks, self.unit)
        return replace(self.clock, dates=self.dates).written(ticks)

    def label(self, start: int, stop: int) -> str:
        if self.unit != "days":
            return self._ages(*completed([start, stop - 1], self.unit))
        if self.clock.fractional:
            return f"({number_text((start - 1) / self.clock.ticks)}, {number_text((stop - 1) / self.clock.ticks)}]"
        return f"{date_of(start)} to {date_of(stop - 1)}" if self.dates else f"days {start} to {stop - 1}"

    def exact_label(self, start: int, stop: int) -> str:
        """As `label`, but ages in years or months are not rounded."""
        return self.label(start, stop) if self.unit == "days" else self._ages(*age_on([start, stop - 1], self.unit))

    def labels(self, edges: Sequence[int]) -> list[str]:
        """Of the groups between each edge and the next. The outer edges are wherever observation starts and stops."""
        ages = self.values(np.array(edges)) if self.unit != "days" else np.zeros(0)
        if not (ages[1:-1] % 1).any():
            return list(itertools.starmap(self.label, itertools.pairwise(edges)))
        ages = np.r_[np.floor(ages[0]), ages[1:-1], np.ceil(ages[-1])]
        return [self._ages(low, high, "to under") for low, high in itertools.pairwise(ages)]

    def _ages(self, low: float, high: float, joint: str = "to") -> str:
        ages = f" {joint} ".join(dict.fromkeys(map(number_text, (low, high))))
        return f"{ages} {self.unit[:-1] if ages == '1' else self.unit}"

    def calendar_starts(self, unit: str) -> np.ndarray:
        """The first days of the months or years that begin during observation."""
        if not self.dates:
            advice = "Give a number of days" + f', or a number with unit = "{unit}s"' * (self.name == "age")
            raise InputError(f"{self.name} is counted in days, not dates, so it has no {unit}s. {advice}.")
        first, last = np.array([self.first, self.stop - 1], "M8[D]").astype(f"M8[{unit[0].upper()}]")
        return np.arange(first + 1, last + 1).astype("M8[D]").astype(np.int64)


@dataclass(frozen=True)
class TimeEffect:
    """A step function: between `cuts` the log effect is a row of `basis`, the one in `level`, times the parameters."""

    scale: Scale
    cuts: np.ndarray
    level: np.ndarray
    basis: np.ndarray
    terms: list[Term]
    reference: str = ""
    penalties: Sequence[Shrinkage] = ()
    shift: np.ndarray | None = None
    """For each subject of the series, a move past `scale.stop` to a stretch that only like cases use."""
    subgroups: tuple["TimeEffect", Sequence[str]] | None = None
    """If each subgroup has a stretch: the effect that each has a copy of, and their names."""
    by: str | None = None
    """The column of those subgroups."""
    reduction: np.ndarray | None = None
    """If the trend has been taken out: from the terms to the coefficients of the whole spline."""

    @classmethod
    def constant(cls, scale: Scale) -> "TimeEffect":
        return cls(scale, np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros((1, 0)), [])

    @property
    def axis(self) -> Axis:
        return Axis(self.scale.name == "age", self.by)

    def plus(self, other: "TimeEffect") -> "TimeEffect":
        """The sum with an effect on the same axis, as far as packing needs it."""
        starts = np.union1d(self.starts, other.starts)
        basis = np.hstack([effect.basis[effect.level_at(starts)] for effect in (self, other)])
        return replace(self, cuts=starts[1:], level=np.arange(len(starts)), basis=basis, terms=self.terms + other.terms)

    def level_at(self, time: np.ndarray) -> np.ndarray:
        return self.level[np.searchsorted(self.cuts, time, "right")]

    def crossings(self, cohort: Cohort) -> int:
        """How often this effect changes during observation, over all cases."""
        periods, offset = cohort.spells, self.offset(cohort)
        start, stop = (shifted(time, periods.case, offset) for time in periods[1:])
        return int((np.searchsorted(self.cuts, stop) - np.searchsorted(self.cuts, start, "right")).sum())

    @property
    def stop(self) -> int:
        stretches = 1 if self.subgroups is None else len(self.subgroups[1])
        return self.scale.first + stretches * (self.scale.stop - self.scale.first)

    @property
    def starts(self) -> np.ndarray:
        """Of the steps that are observed."""
        return np.r_[self.scale.first, self.cuts[(self.cuts > self.scale.first) & (self.cuts < self.stop)]]

    def subgroup_of(self, subject: np.ndarray) -> np.ndarray:
        assert self.shift is not None
        return self.shift[subject] // (self.scale.stop - self.scale.first)

    def offset(self, cohort: Cohort) -> np.ndarray | None:
        offset = cohort.offset(self.scale.name)
        return offset if self.shift is None else self.shift[cohort.cases.subject] + (0 if offset is None else offset)

    @property
    def curve(self) -> Curve:
        """At the first time of each step. A season's has one year."""
        if self.subgroups is not None:
            (axes, basis), names = self.subgroups[0].curve, self.subgroups[1]
            axes = {name: np.tile(times, len(names)) for name, times in axes.items()}
            labels, basis = np.repeat(names, len(basis)), np.kron(np.eye(len(names)), basis)
            return Curve(axes | {"label": labels}, basis if self.reduction is None else basis @ self.reduction)
        if self.scale.name == "season":
            days, first = np.unique([date_of(cut)[5:] for cut in self.cuts], return_index=True)
            return Curve({"season": days}, self.basis[self.level_at(self.cuts[first])])
        times = self.scale.values(self.starts - self.scale.clock.opening)
        return Curve({self.scale.name: times}, self.basis[self.level_at(self.starts)])

    def spans(self, cohort: Cohort) -> Spans:
        """Observation, cut wherever this effect changes."""
        periods, offset = cohort.spells, self.offset(cohort)
        start, stop = (shifted(time, periods.case, offset) for time in periods[1:])
        first = np.searchsorted(self.cuts, start, "right")
        source, step = ranges(first, np.searchsorted(self.cuts, stop) - first + 1)
        edges = np.r_[self.scale.first, self.cuts, self.stop]
        back = (periods.start - start)[source]
        start, stop = np.maximum(start[source], edges[step]), np.minimum(stop[source], edges[step + 1])
        return Spans(periods.case[source], start + back, stop + back, self.level[step])


def by_subgroup(effect: TimeEffect, cohort: AnyCohort, column: str | None) -> TimeEffect:
    """A copy of the effect for each level of a column, laid end to end on its scale."""
    if column is None:
        return effect
    level, names = cohort.levels(column)
    limits.check(len(names) * len(effect.terms), limits.PARAMETERS, f"{effect.scale.name} terms", "Check `by`.")
    copies, period, names = (
        np.arange(len(names))[:, None],
        effect.stop - effect.scale.first,
        [f"{column} {name}" for name in names],
    )
    identity = np.eye(len(names))

    def repeated(shrinkage: Shrinkage) -> Shrinkage:
        rough = None if shrinkage.roughness is None else np.kron(identity, shrinkage.roughness)
        return shrinkage._replace(terms=np.arange(len(names) * len(effect.terms)), roughness=rough)

    return replace(
        effect,
        cuts=(effect.starts + copies * period).ravel()[1:],
        level=(effect.level_at(effect.starts) + copies * len(effect.basis)).ravel(),
        basis=np.kron(identity, effect.basis),
        terms=[replace(term, label=f"{name}, {term.label}") for name in names for term in effect.terms],
        penalties=list(map(repeated, effect.penalties)),
        shift=level * period,
        subgroups=(effect, names),
        by=column,
    )


def day_of_year(text: object) -> tuple[int, int]:
    try:
        day = date.fromisoformat(f"2001-{text}")
    except ValueError:
        raise InputError(
            f'season has {text!r}, which is not a day of every year written "MM-DD", month first.'
        ) from None
    return day.month, day.day


def days_into_year(text: object) -> int:
    """From 1 January, in a year with no leap day."""
    return (date(2001, *day_of_year(text)) - date(2001, 1, 1)).days


class Role(Enum):
    """What a time effect does to a case's time line, and so how long its steps can afford to be."""

    TABLED = auto()
    """It is on the cumulative table, where steps cost nothing."""
    BESIDE_TABLE = auto()
    """Each step is a segment."""
    COSTLY = auto()
    """Each step is a segment, in a method whose segments cost several times as much."""


class TimeSetting(Protocol):
    """What a user passes as `age`, `calendar` or `season`."""

    def resolve(self, scale: Scale, cohort: AnyCohort, role: Role) -> TimeEffect: ...
