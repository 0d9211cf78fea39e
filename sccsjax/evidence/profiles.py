"""The profile likelihood of one log ratio: all that a fit has to say about it, and all that a site need share."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sccsjax.errors import InputError
from sccsjax.evidence.fit_terms import AnyFit
from sccsjax.evidence.from_fits import Normal, Tabulated, tabulated
from sccsjax.evidence.pieces import Pieces
from sccsjax.inference.solved import TermKey

TOO_FEW_POINTS = "too few points for straight lines between them"
LARGEST_SHORTFALL = 0.25
"""In the log-likelihood. OHDSI's adaptive grids are good to 0.1."""
_CORNER = 1e-5
"""The share of a gap over which a corner is rounded, when straight pieces are added to cubics."""


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The log-likelihood of a log ratio, maximised over all other terms, up to a constant. Call it at any log ratios.

    Between the points it is Hermite's cubic or, without derivatives, a straight line. Beyond them it is a straight
    line with the slope of that end.

    Attributes:
        points: Log ratios, at least two. They are put in order.
        values: The log-likelihood at each.
        derivatives: Its slope at each, or None.
        note: What a reader should know of how it was made. Results repeat it.

    Raises:
        InputError: The numbers are not finite or not equally many, or a point has two values.
    """

    points: np.ndarray
    values: np.ndarray
    derivatives: np.ndarray | None = None
    _: KW_ONLY
    note: str = ""

    def __post_init__(self) -> None:
        names = ["points", "values", "derivatives"][: 2 if self.derivatives is None else 3]
        for name, column in zip(names, _checked([getattr(self, name) for name in names]), strict=True):
            column.flags.writeable = False
            object.__setattr__(self, name, column)

    @staticmethod
    def of(fit: AnyFit, term: TermKey | None = None) -> "Profile":
        """The profile of one of a fit's terms, over ratios from 1/1000 to 1000 and as much further as the data need.

        Firth's penalty is left out, and an overdispersed likelihood is divided by the dispersion. A clustered or saved
        fit, and one by estimating equations, gives the normal curve of its estimate and standard error. `note` says so.

        Args:
            fit: A `Fit`, or what `load` returns.
            term: Its row number or name. By default the one term after exposure, if there is just one.

        Returns:
            The `Profile`, with derivatives. Its top is at 0.

        Raises:
            InputError: There is no such term, or several to choose from.
            NotApplicableError: The data say nothing about the term. Or it is held, penalised or a spline's
                coefficient, or its count is masked.
        """
        return from_table(tabulated(fit, term))

    def __call__(self, log_ratio: ArrayLike) -> np.ndarray:
        return self._pieces(np.asarray(log_ratio, float))

    def table(self) -> pd.DataFrame:
        """The profile as a frame, which `pool` and `fit_null` take too.

        Returns:
            A row for each `point`, with its `value` and, if the profile has them, its `derivative`.
        """
        slopes = {} if self.derivatives is None else {"derivative": self.derivatives}
        return pd.DataFrame({"point": self.points, "value": self.values} | slopes)

    def __repr__(self) -> str:
        reach = f"{len(self.points)} log ratios from {self.points[0]:.3g} to {self.points[-1]:.3g}"
        return f"Profile({reach}{f'; {self.note}' * bool(self.note)})"

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces.through(self.points, self.values, self.derivatives)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NormalProfile(Profile):
    """A parabola, which cubics follow exactly."""

    normal: Normal


def normal_profile(normal: Normal, note: str = "") -> NormalProfile:
    """It reaches so far that nothing is ever read from the lines beyond."""
    estimate, std_error = normal
    steps = 4.0 ** np.arange(max(np.log(100 / std_error) / np.log(4), 4) + 1)
    z = np.concatenate([-steps[::-1], [0], steps])
    return NormalProfile(estimate + std_error * z, -(z**2) / 2, -z / std_error, note=note, normal=normal)


def from_table(found: Tabulated) -> Profile:
    if isinstance(found.curve, Normal):
        return normal_profile(found.curve, found.note)
    return Profile(*found.curve, note=found.note)


def pieces_of(profile: Profile) -> Pieces:
    return profile._pieces  # noqa: SLF001


def shortfall(profile: Profile, place: float | None = None) -> float:
    """How far the true curve may lie above a profile's straight lines, near this place or anywhere. 0 for cubics."""
    if profile.derivatives is not None:
        return 0
    if len(profile.points) < 3:
        return np.inf
    # A parabola through each three points rises this far above their chords.
    width = np.diff(profile.points)
    bend = np.abs(np.diff(np.diff(profile.values) / width)) / (width[:-1] + width[1:])
    rise = bend * np.maximum(width[:-1], width[1:]) ** 2 / 4
    return float(rise.max() if place is None else rise[np.abs(profile.points[1:-1] - place).argmin()])


def total(profiles: Sequence[Profile]) -> Profile:
    """Their sum, on the points of them all, with each one's top at 0."""
    curves = list(map(pieces_of, profiles))
    is_straight = all(profile.derivatives is None for profile in profiles)
    each = [one.points if is_straight or one.derivatives is not None else _corners(one.points) for one in profiles]
    points = np.unique(np.concatenate(each))
    # Two sites' points may differ only by how they were rounded.
    closest = 1e-3 * min(np.diff(own).min() for own in each)
    points = points[np.diff(points, prepend=-np.inf) > closest]
    values = np.sum([curve(points) - one.values.max() for curve, one in zip(curves, profiles, strict=True)], 0)
    return Profile(points, values, None if is_straight else np.sum([curve.slope(points) for curve in curves], 0))


def _corners(points: np.ndarray) -> np.ndarray:
    margin = _CORNER * np.diff(points)
    return np.sort(np.concatenate([points[[0, -1]], points[:-1] + margin, points[1:] - margin]))


def _checked(columns: list[ArrayLike]) -> list[np.ndarray]:
    try:
        rows = np.array(columns, float)
    except (TypeError, ValueError):
        raise InputError("a profile's points, values and derivatives must be numbers, and equally many.") from None
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise InputError("a profile's points, values and derivatives must be lists of finite numbers, with no blank.")
    rows = rows[:, np.argsort(rows[0], kind="stable")]
    is_repeat = np.diff(rows[0], prepend=-np.inf) <= 1e-14 * np.abs(rows[0])
    if (np.abs(np.diff(rows[1]))[is_repeat[1:]] > 1e-6).any():
        raise InputError("a profile has two values at one point. Give each site's or control's rows on their own.")
    if (~is_repeat).sum() < 2:
        raise InputError("a profile needs at least two points.")
    return [row[~is_repeat] for row in rows]
