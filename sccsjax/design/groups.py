"""Age, calendar and season groups."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from typing import Literal

import numpy as np

from sccsjax import limits
from sccsjax.data.age_units import DAYS_IN, Unit, completed, first_day
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.scales import Role, Scale, TimeEffect, by_subgroup, day_of_year
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, warn
from sccsjax.settings import listed, one_of, positive, whole_number


@dataclass(frozen=True)
class Groups:
    """A step function of age, calendar time or season. Give one of `cuts`, `every` and `quantiles`.

    Pass it to a method as `age`, `season` or `calendar`. `Groups([457, 548])` gives three groups, and so two terms,
    each a ratio to the reference group.

    Attributes:
        cuts: The first day of each group after the first: ages, or dates. For seasons, the first day of every
            group as "MM-DD". With fractional times a cut closes the group before it.
        every: Groups of this many days from the first day observed. For calendar time in dates, also `"month"` or
            `"year"`. Seasons take only `"month"`.
        quantiles: This many groups, with about as many events in each. Not for seasons.
        reference: Any day in the reference group. By default that is the first group.
        by: A column with separate effects for each level.
        unit: For age, `"years"` or `"months"`: the unit of `cuts`, `every`, `reference`, the labels and the curve.
            `every` then counts from birth, and `quantiles` cuts at whole years or months.

    Raises:
        InputError: Not exactly one of `cuts`, `every` and `quantiles` is given, `every` is not positive, or `quantiles`
            is below 2. Cuts that do not increase, or do not suit the time scale, are refused by the fit.
    """

    cuts: Sequence[float | date | str] | None = None
    _: KW_ONLY
    every: float | Literal["month", "year"] | None = None
    quantiles: int | None = None
    reference: float | date | str | None = None
    by: str | None = None
    unit: Unit = "days"

    def __post_init__(self) -> None:
        one_of(self.unit, DAYS_IN, "unit")
        if sum(setting is not None for setting in (self.cuts, self.every, self.quantiles)) != 1:
            raise InputError("groups need exactly one of `cuts`, `every` and `quantiles`.")
        if self.cuts is not None:
            object.__setattr__(self, "cuts", listed(self.cuts))
        if isinstance(self.every, str):
            one_of(self.every, ("month", "year"), "every")
        elif self.every is not None:
            positive(self.every, "every")
        if self.quantiles is not None:
            whole_number(self.quantiles, 2, "quantiles")

    def resolve(self, scale: Scale, cohort: AnyCohort, role: Role) -> TimeEffect:
        """For the package's models: these groups on one time scale.

        Args:
            scale: Age, season or calendar time, with its range in the data.
            cohort: The checked cases.
            role: Groups are the same in any.

        Returns:
            The effect's terms, and their values at each time.

        Raises:
            InputError: The settings do not suit this scale or these data.
        """
        scale = scale.in_unit(self.unit)
        return by_subgroup(
            self._seasons(scale) if scale.name == "season" else self._groups(scale, cohort), cohort, self.by
        )

    def _groups(self, scale: Scale, cohort: AnyCohort) -> TimeEffect:
        cuts = self._cuts(scale, cohort)
        if scale.unit != "days":
            cuts = cuts[cuts > scale.first]  # as in [18, 30, 50] for adults, where the first names the first group
        _check_count(len(cuts), scale)
        reference = 0 if self.reference is None else int(np.searchsorted(cuts, scale.day(self.reference), "right"))
        edges = [min(scale.first, cuts[0] - 1), *cuts, max(scale.stop, cuts[-1] + 1)] if len(cuts) else []
        labels = scale.labels(edges) or ["all"]
        return _indicators(scale, cuts, np.arange(len(labels)), labels, reference)

    def _cuts(self, scale: Scale, cohort: AnyCohort) -> np.ndarray:
        if self.quantiles is not None:
            _check_count(self.quantiles, scale)
            *inner, last = scale.event_quantiles(cohort, np.arange(1, self.quantiles + 1) / self.quantiles)
            return np.setdiff1d(inner, last) + 1 if scale.unit == "days" else _after_whole_ages(inner, last, scale.unit)
        if isinstance(self.every, str):
            return scale.calendar_starts(self.every)
        if self.every is not None and scale.unit != "days":
            return _multiples(self.every, scale)
        if self.every is not None:
            width = max(scale.clock.tick(self.every, f"{scale.name} every"), 1)
            _check_count((scale.stop - scale.first) / width, scale)
            return np.arange(scale.first + width, scale.stop, width)
        cuts = np.array([scale.tick(cut, "cuts") + scale.clock.opening for cut in listed(self.cuts)], np.int64)
        if len(wrong := np.flatnonzero(np.diff(cuts) <= 0)):
            earlier, later = listed(self.cuts)[wrong[0] : wrong[0] + 2]
            raise InputError(f"{scale.name} cuts must increase, but {later} follows {earlier}.")
        return cuts

    def _seasons(self, scale: Scale) -> TimeEffect:
        if self.cuts is None and self.every != "month":
            raise InputError('season groups need cuts, such as ["01-01", "07-01"], or every = "month".')
        starts = [day_of_year(cut) for cut in listed(self.cuts) or [f"{month:02}-01" for month in range(1, 13)]]
        if len(set(starts)) < len(starts) or not starts:
            raise InputError(f"season cuts must be different days, not {list(listed(self.cuts))}.")
        _warn_if_day_first(starts)
        years = np.arange(
            np.datetime64(scale.first, "D").astype("M8[Y]") - 1, np.datetime64(scale.stop + 366, "D"), dtype="M8[Y]"
        )
        month, day = np.array(starts).T - 1
        days = ((years[:, None].astype("M8[M]") + month).astype("M8[D]") + day).astype(np.int64).ravel()
        order = np.argsort(days)
        in_year = sorted(starts)
        following = dict(zip(in_year, in_year[1:] + in_year[:1], strict=True))
        labels = [f"{_text(start)} to {_text(following[start], -1)}" for start in starts]
        reference = 0
        if self.reference is not None:
            reference = starts.index(max((s for s in starts if s <= day_of_year(self.reference)), default=in_year[-1]))
        return _indicators(scale, days[order][1:], order % len(starts), labels, reference)


def _after_whole_ages(quantiles: Sequence[int], oldest: int, unit: Unit) -> np.ndarray:
    """Each group runs on to the end of the year or month of age that has its quantile."""
    cuts = first_day(np.setdiff1d(completed(quantiles, unit), completed(oldest, unit)) + 1, unit)
    if len(cuts) < len(np.setdiff1d(quantiles, oldest)):
        warn(
            f"Cut at whole {unit}, the events fill only {len(cuts) + 1} of the {len(quantiles) + 1} age groups asked "
            "for. For finer groups, use a shorter unit."
        )
    return cuts


def _multiples(every: float, scale: Scale) -> np.ndarray:
    """The days during observation on which an age that is a multiple of `every` begins."""
    width = every * DAYS_IN[scale.unit]
    _check_count((scale.stop - scale.first) / width, scale)
    cuts = np.unique(first_day(every * np.arange(scale.first // width, scale.stop // width + 1), scale.unit))
    return cuts[(scale.first < cuts) & (cuts < scale.stop)]


def _warn_if_day_first(starts: list[tuple[int, int]]) -> None:
    """R writes 1 April as 0104. Taken month first, such seasons all begin within twelve days."""
    days = np.sort([date(2001, month, day).toordinal() for month, day in starts])
    short = int((np.diff(days) < 12).sum())
    if short and all(day <= 12 for _, day in starts):
        warn(
            f"{short} of the {len(starts)} seasons last under 12 days. Season cuts have the month first, unlike R's: "
            'write 1 April as "04-01".'
        )


def _check_count(groups: float, scale: Scale) -> None:
    limits.check(groups, limits.PARAMETERS, f"{scale.name} groups", "Use wider groups, or a spline.")


def _indicators(scale: Scale, cuts: np.ndarray, level: np.ndarray, labels: list[str], reference: int) -> TimeEffect:
    terms = [Term(scale.name, label, "group") for k, label in enumerate(labels) if k != reference]
    return TimeEffect(scale, cuts, level, np.delete(np.eye(len(labels)), reference, 1), terms, labels[reference])


def _text(day: tuple[int, int], shift: int = 0) -> str:
    return str(np.datetime64(date(2004, *day)) + shift)[5:]
