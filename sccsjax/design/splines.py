"""Smooth effects of age, calendar time, season and time since exposure."""

import math
from dataclasses import KW_ONLY, dataclass
from datetime import date
from typing import Literal

import numpy as np

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.scales import Role, Scale, TimeEffect, by_subgroup, day_of_year
from sccsjax.design.terms import Term
from sccsjax.errors import InputError
from sccsjax.settings import positive, whole_number

_PENALISED_DF = 10
_FRACTIONAL_STEPS = 1_000
_SEASON_STEP = 14
_AGE_STEPS_A_CASE = 16
_AGE_STEPS_BETWEEN_KNOTS = 16
_AGE_STEPS_SINCE_BIRTH = 50


@dataclass(frozen=True)
class Spline:
    """A cubic spline. `Spline(5)` has 5 degrees of freedom; `Spline()` has a penalty chosen from the data.

    Pass it to a method as `age`, `season` or `calendar`, or to an `Exposure` as `spline`. A season's is cyclic.
    Without a penalty, the knots of age and calendar time are at quantiles of the events. Others are evenly spaced.

    Attributes:
        df: The number of parameters. With a penalty it is the most that the data can ask for: at least 3, and 10 by
            default.
        penalty: The weight on half the sum of squared second differences of the coefficients. `"auto"` maximises the
            marginal likelihood, and is the default if `df` is not given.
        step: The curve is constant for this many days at a time. By default 1 day on one axis: age if some cases are
            small children, and as a rule the date for adults. On the other axis it is 14 days for season, and
            about a hundredth of the range or less for age and calendar time. For an exposure it is 1 day, or a
            120th of a longer window.
        reference: The time at which the ratio is 1. By default that of the median event, or for seasons "01-01".
            An exposure's curve is relative to unexposed time, and takes none.
        by: A column with a separate curve for each level. For an exposure, give it to the `Exposure` instead.

    Raises:
        InputError: `df` is too small or too large, or `penalty` or `step` is not positive.
    """

    df: int | None = None
    _: KW_ONLY
    penalty: float | Literal["auto"] | None = None
    step: float | None = None
    reference: float | date | str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        if self.df is None:
            object.__setattr__(self, "df", _PENALISED_DF)
            object.__setattr__(self, "penalty", "auto" if self.penalty is None else self.penalty)
        df = whole_number(self.df, 1 if self.penalty is None else 3, "a spline's df")
        limits.check(df, limits.BASIS_FUNCTIONS, "degrees of freedom in a spline", "Use fewer.")
        object.__setattr__(self, "df", df)
        if self.penalty not in (None, "auto"):
            positive(self.penalty, 'a spline\'s penalty, unless it is "auto",')
        if self.step is not None:
            positive(self.step, "a spline's step")

    @property
    def size(self) -> int:
        return self.df or _PENALISED_DF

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
            return min(step, max(self._longest_age_step(scale, cohort), finest))
        return step

    def _longest_age_step(self, scale: Scale, cohort: AnyCohort) -> int:
        """Doses are often given at set ages, so what a step misses of a steep curve falls on their windows."""
        inner = self._inner_knots(scale, cohort)
        knots = (
            np.linspace(scale.first, scale.stop, self.size - 1) if inner is None else [scale.first, *inner, scale.stop]
        )
        bounds = (
            mean_observation(cohort) / _AGE_STEPS_A_CASE,  # age carries the trend of calendar time too
            np.diff(knots).min() / _AGE_STEPS_BETWEEN_KNOTS,
            scale.first / _AGE_STEPS_SINCE_BIRTH,  # rates change within days in infants, and over years in adults
        )
        return math.ceil(min(bounds))

    def _inner_knots(self, scale: Scale, cohort: AnyCohort) -> np.ndarray | None:
        """Without a penalty, knots go where the events are. A difference penalty needs them evenly spaced."""
        if self.penalty:
            return None
        knots = scale.event_quantiles(cohort, np.linspace(0, 1, max(self.size - 1, 2))[1:-1]) + 0.5
        if (np.diff(np.r_[scale.first, knots, scale.stop]) <= 0).any():
            raise InputError(f"the events fall on too few days for a {scale.name} spline of {self.size} df. Use fewer.")
        return knots

    def since_exposure(self, middles: np.ndarray, first: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The basis and its roughness over a window. The level is free, since time outside it is the reference.

        Args:
            middles: The middle of each step, in time since exposure.
            first: Where the window starts.
            stop: Where it stops.

        Returns:
            The basis, steps by terms, and the matrix of its roughness.
        """
        basis = b_splines(middles, self.size, first, stop)
        return basis, roughness(self.size)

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
        knots = self._inner_knots(scale, cohort)
        basis = b_splines((edges[:-1] + edges[1:]) / 2, self.size + 1, scale.first, scale.stop, knots)
        day = scale.event_quantiles(cohort, np.array([0.5]))[0] if self.reference is None else scale.day(self.reference)
        level = (day - scale.first) // step
        label = scale.label(edges[level], edges[level + 1])
        return self._effect(
            scale, edges[1:-1], np.arange(len(basis)), basis - basis[level], roughness(self.size + 1), label
        )

    def _cyclic(self, scale: Scale, step: float) -> TimeEffect:
        """Steps are equal parts of a year. A leap day goes with 28 February."""
        if self.size < 3:
            raise InputError("a season spline needs at least 3 degrees of freedom.")
        parts = round(365 / step)
        if not self.size < parts <= 365:
            raise InputError(f"season step gives {parts} steps a year. That must be more than df, and at most 365.")
        days = np.arange(scale.first - 366, scale.stop + 366)
        dates = days.astype("M8[D]")
        years = dates.astype("M8[Y]")
        day = (dates - years).astype(int)
        is_leap = (years + 1).astype("M8[D]") - years == np.timedelta64(366, "D")
        part = (day - (is_leap & (day >= 59))) * parts // 365
        knots = self.size + 1
        wrapped = b_splines((np.arange(parts) + 0.5) / parts, knots + 3, 0, 1)
        basis = wrapped[:, :knots] + np.pad(wrapped[:, knots:], ((0, 0), (0, knots - 3)))
        second = np.diff(np.eye(knots)[np.arange(knots + 2) % knots], 2, axis=0)
        reference = "01-01" if self.reference is None else self.reference
        level = (date(2001, *day_of_year(reference)) - date(2001, 1, 1)).days * parts // 365
        new = np.flatnonzero(np.diff(part)) + 1
        return self._effect(
            scale, days[new], part[np.r_[0, new]], basis - basis[level], second.T @ second, str(reference)
        )

    def _effect(
        self, scale: Scale, cuts: np.ndarray, level: np.ndarray, basis: np.ndarray, rough: np.ndarray, reference: str
    ) -> TimeEffect:
        """B-splines sum to 1, which cancels within a case, so the first coefficient is held at 0."""
        terms = [Term(scale.name, f"spline {k}", "basis") for k in range(1, self.size + 1)]
        return TimeEffect(scale, cuts, level, basis[:, 1:], terms, reference, self.shrinkage(scale.name, rough[1:, 1:]))


def mean_observation(cohort: AnyCohort) -> float:
    """Of a case, in ticks."""

    def weighted_time(part: Cohort) -> float:
        case, start, stop = part.spells
        return part.cases.weight[case] @ (stop - start)

    return sum(cohort.per_part(weighted_time)) / sum(cohort.per_part(lambda part: part.cases.weight.sum()))


def b_splines(x: np.ndarray, count: int, low: float, high: float, inner: np.ndarray | None = None) -> np.ndarray:
    """`count` B-splines on [low, high], cubic if there are enough. Knots are even, unless `inner` gives them."""
    from scipy.interpolate import BSpline

    degree = min(count - 1, 3)
    if inner is None:
        knots = low + (high - low) * np.arange(-degree, count + 1) / (count - degree)
    else:
        knots = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)].astype(float)
    return BSpline.design_matrix(x, knots, degree).toarray()


def roughness(count: int) -> np.ndarray:
    """The sum of squared second differences of the coefficients (Eilers and Marx 1996). Straight lines cost nothing."""
    second = np.diff(np.eye(count), 2, axis=0)
    return second.T @ second
