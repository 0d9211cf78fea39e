"""Smooth effects of age, calendar time, season and time since exposure."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from typing import Literal

import numpy as np

from sccsjax import limits
from sccsjax.data.age_units import DAYS_IN, Unit
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design import knots as chosen_knots
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.scales import Role, Scale, TimeEffect, by_subgroup, days_into_year
from sccsjax.design.spline_bases import Basis, on_circle, on_range
from sccsjax.design.terms import Term
from sccsjax.errors import InputError
from sccsjax.settings import listed, one_of, positive, whole_number

_PENALISED_DF = 10
_FRACTIONAL_STEPS = 1_000
_SEASON_STEP = 14
_AGE_STEPS_A_CASE = 16
_AGE_STEPS_BETWEEN_KNOTS = 16
_AGE_STEPS_SINCE_BIRTH = 50
_DF_BEYOND_KNOTS = {"age": 3, "calendar": 3, "season": -1, "exposure": 4}
"""A range has four more B-splines than inner knots, and a circle as many. A time effect's level cancels."""


@dataclass(frozen=True)
class Spline:
    """A cubic spline. `Spline(5)` has 5 degrees of freedom; `Spline()` has a penalty chosen from the data.

    Pass it to a method as `age`, `season` or `calendar`, or to an `Exposure` as `spline`. A season's is cyclic.
    Unless `knots` are given, those of age and calendar time without a penalty are at quantiles of the events, and
    others are evenly spaced.

    Attributes:
        df: The number of parameters. With a penalty it is the most that the data can ask for: at least 3, and 10 by
            default.
        knots: The knots between the ends of the range: ages, dates, or days since the exposure. For a season, all of
            them as "MM-DD". They decide `df`: their number plus 3, or plus 4 for an exposure, or less 1 for a season.
        penalty: The weight on half the sum of squared second differences of the coefficients. `"auto"` maximises the
            marginal likelihood, and is the default if neither `df` nor `knots` is given.
        step: The curve is constant for this many days at a time. By default 1 day on one axis: age if some cases are
            small children, and as a rule the date for adults. On the other axis it is 14 days for season, and
            about a hundredth of the range or less for age and calendar time. For an exposure it is 1 day, or a
            120th of a longer window.
        reference: The time at which the ratio is 1. By default that of the median event, or for seasons "01-01".
            An exposure's curve is relative to unexposed time, and takes none.
        by: A column with a separate curve for each level. For an exposure, give it to the `Exposure` instead.
        unit: For age, `"years"` or `"months"`: the unit of `knots`, `reference` and the curve. `step` stays in days.

    Raises:
        InputError: `df` is too small or too large, or `penalty` or `step` is not positive. Knots that are
            repeated, out of order, outside the range or at odds with `df` are refused by the fit.
    """

    df: int | None = None
    _: KW_ONLY
    knots: Sequence[float | date | str] | None = None
    penalty: float | Literal["auto"] | None = None
    step: float | None = None
    reference: float | date | str | None = None
    by: str | None = None
    unit: Unit = "days"

    def __post_init__(self) -> None:
        one_of(self.unit, DAYS_IN, "unit")
        if self.knots is not None:
            object.__setattr__(self, "knots", listed(self.knots))
            if not self.knots:
                raise InputError("a spline's knots are empty. List some, or leave `knots` out and give `df`.")
            limits.check(len(self.knots), limits.BASIS_FUNCTIONS, "knots in a spline", "Use fewer.")
        elif self.df is None:
            object.__setattr__(self, "df", _PENALISED_DF)
            object.__setattr__(self, "penalty", "auto" if self.penalty is None else self.penalty)
        if self.df is not None:
            df = whole_number(self.df, 1 if self.penalty is None else 3, "a spline's df")
            limits.check(df, limits.BASIS_FUNCTIONS, "degrees of freedom in a spline", "Use fewer.")
            object.__setattr__(self, "df", df)
        if self.penalty not in (None, "auto"):
            positive(self.penalty, 'a spline\'s penalty, unless it is "auto",')
        if self.step is not None:
            positive(self.step, "a spline's step")

    @property
    def size(self) -> int:
        """The number of terms that it has on an exposure."""
        return self._terms("exposure")

    def _terms(self, axis: str) -> int:
        if self.knots is None:
            return self.df or _PENALISED_DF
        terms = len(self.knots) + _DF_BEYOND_KNOTS[axis]
        if self.df not in (None, terms):
            raise InputError(
                f"the {axis} spline has df = {self.df}, but its knots give it {terms} degrees of freedom. Leave df out."
            )
        return terms

    def resolve(self, scale: Scale, cohort: AnyCohort, role: Role) -> TimeEffect:
        """For the package's models: this spline on one time scale.

        Args:
            scale: Age, season or calendar time, with its range in the data.
            cohort: The checked cases.
            role: It decides the default step.

        Returns:
            The effect's terms, and their values at each time.

        Raises:
            InputError: The settings do not suit this scale or these data.
        """
        scale = scale.in_unit(self.unit)
        step = self.step_in_ticks(scale, cohort, role)
        effect = self._cyclic(scale, step) if scale.name == "season" else self._open(scale, cohort, int(step))
        return by_subgroup(effect, cohort, self.by)

    def step_in_ticks(self, scale: Scale, cohort: AnyCohort, role: Role) -> float:
        """For the package's models: the length of a step on one time scale.

        Args:
            scale: Age, season or calendar time, with its range in the data.
            cohort: The checked cases.
            role: It decides the default.

        Returns:
            The step given, or else the default. A season's is in days.
        """
        span, is_tabled = scale.stop - scale.first, role is Role.TABLED
        if scale.name == "season":
            return self.step or (1 if is_tabled else _SEASON_STEP)
        if self.step is not None:
            return max(scale.clock.tick(self.step, f"{scale.name} step"), 1)
        finest = math.ceil(span / _FRACTIONAL_STEPS) if scale.clock.fractional else 1
        if is_tabled:
            return finest
        step = max(0 if scale.clock.fractional else min(7, span // 50), math.ceil(span / 100))
        if scale.name == "age" and role is Role.BESIDE_TABLE:
            return min(step, max(self._longest_age_step(scale.in_unit(self.unit), cohort), finest))
        return step

    def _longest_age_step(self, scale: Scale, cohort: AnyCohort) -> int:
        """Doses are often given at set ages, so what a step misses of a steep curve falls on their windows."""
        inner = self._inner_knots(scale, cohort)
        even = np.linspace(scale.first, scale.stop, self._terms("age") - 1)
        knots = even if inner is None else [scale.first, *inner, scale.stop]
        bounds = (
            mean_observation(cohort) / _AGE_STEPS_A_CASE,  # age carries the trend of calendar time too
            np.diff(knots).min() / _AGE_STEPS_BETWEEN_KNOTS,
            scale.first / _AGE_STEPS_SINCE_BIRTH,  # rates change within days in infants, and over years in adults
        )
        return math.ceil(min(bounds))

    def _inner_knots(self, scale: Scale, cohort: AnyCohort) -> np.ndarray | None:
        """Unless they are given, knots go where the events are or, with a penalty, evenly."""
        if self.knots is not None:
            return chosen_knots.on_scale(self.knots, scale)
        if self.penalty:
            return None
        df = self._terms(scale.name)
        knots = scale.event_quantiles(cohort, np.linspace(0, 1, max(df - 1, 2))[1:-1]) + 0.5
        if (np.diff(np.r_[scale.first, knots, scale.stop]) <= 0).any():
            raise InputError(f"the events fall on too few days for a {scale.name} spline of {df} df. Use fewer.")
        return knots

    def since_exposure(self, middles: np.ndarray, first: int, stop: int, clock: Clock) -> Basis:
        """The basis and its roughness over a window. The level is free, since time outside it is the reference.

        Args:
            middles: The middle of each step, in time since exposure.
            first: Where the window starts.
            stop: Where it stops.
            clock: The study's, in whose ticks these times are.

        Returns:
            The basis, steps by terms, and the matrix of its roughness.

        Raises:
            InputError: It has a `unit`, or knots that do not suit the window.
        """
        if self.unit != "days":
            raise InputError(f"only age can be in {self.unit}, not an exposure's spline. Leave `unit` out.")
        knots = None if self.knots is None else chosen_knots.in_window(self.knots, first, stop, clock)
        return self._identified(on_range(middles, self.size, first, stop, knots), "exposure")

    def _identified(self, basis: Basis, axis: str) -> Basis:
        """Too few steps between some knots leave a shape that neither the data nor a penalty decides."""
        if self.knots and not self.penalty and np.linalg.matrix_rank(basis.values) < basis.values.shape[1]:
            raise InputError(
                f"the {axis} spline has knots too close for its steps. Move them apart, or shorten `step`."
            )
        return basis

    def shrinkage(self, effect: str, rough: np.ndarray, first: int = 0) -> list[Shrinkage]:
        """For the package's models: the penalty on this spline's terms.

        Args:
            effect: The name of their effect.
            rough: The matrix of their roughness.
            first: The position of the first of them.

        Returns:
            One penalty, or none if the spline has none.
        """
        if self.penalty is None:
            return []
        strength = None if isinstance(self.penalty, str) else self.penalty
        return [Shrinkage(effect, "roughness", first + np.arange(len(rough)), strength, rough)]

    def _open(self, scale: Scale, cohort: AnyCohort, step: int) -> TimeEffect:
        steps = (scale.stop - scale.first) / step
        limits.check(steps, limits.SPAN, f"steps in the {scale.name} spline", "Use longer steps.")
        edges = np.r_[np.arange(scale.first, scale.stop, step), scale.stop]
        knots, middles = self._inner_knots(scale, cohort), (edges[:-1] + edges[1:]) / 2
        basis = on_range(middles, self._terms(scale.name) + 1, scale.first, scale.stop, knots)
        day = scale.event_quantiles(cohort, np.array([0.5]))[0] if self.reference is None else scale.day(self.reference)
        level = (day - scale.first) // step
        label = scale.exact_label(edges[level], edges[level + 1])
        return self._effect(scale, edges[1:-1], np.arange(len(middles)), basis, level, label)

    def _cyclic(self, scale: Scale, step: float) -> TimeEffect:
        """Steps are equal parts of a year. A leap day goes with 28 February."""
        knots, df = None if self.knots is None else chosen_knots.in_year(self.knots), self._terms("season")
        if df < 3:
            raise InputError("a season spline needs at least 3 degrees of freedom.")
        parts = round(365 / step)
        if not df < parts <= 365:
            raise InputError(f"season step gives {parts} steps a year. That must be more than df, and at most 365.")
        days = np.arange(scale.first - 366, scale.stop + 366)
        dates = days.astype("M8[D]")
        years = dates.astype("M8[Y]")
        day = (dates - years).astype(int)
        is_leap = (years + 1).astype("M8[D]") - years == np.timedelta64(366, "D")
        part = (day - (is_leap & (day >= 59))) * parts // 365
        basis = on_circle((np.arange(parts) + 0.5) / parts, df + 1, knots)
        reference = "01-01" if self.reference is None else self.reference
        level = days_into_year(reference) * parts // 365
        new = np.flatnonzero(np.diff(part)) + 1
        return self._effect(scale, days[new], part[np.r_[0, new]], basis, level, str(reference))

    def _effect(
        self, scale: Scale, cuts: np.ndarray, level: np.ndarray, basis: Basis, reference: int, label: str
    ) -> TimeEffect:
        """B-splines sum to 1, which cancels within a case, so the first coefficient is held at 0."""
        values, rough = self._identified(basis, scale.name)
        terms = [Term(scale.name, f"spline {k}", "basis") for k in range(1, len(rough))]
        relative = (values - values[reference])[:, 1:]
        return TimeEffect(scale, cuts, level, relative, terms, label, self.shrinkage(scale.name, rough[1:, 1:]))


def mean_observation(cohort: AnyCohort) -> float:
    """Of a case, in ticks."""

    def weighted_time(part: Cohort) -> float:
        case, start, stop = part.spells
        return part.cases.weight[case] @ (stop - start)

    return sum(cohort.per_part(weighted_time)) / sum(cohort.per_part(lambda part: part.cases.weight.sum()))
