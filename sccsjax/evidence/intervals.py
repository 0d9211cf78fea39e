"""A profile's own estimate and interval, as a row like those of a fit's table."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from sccsjax.evidence.pieces import Peak
from sccsjax.evidence.profiles import Profile, pieces_of
from sccsjax.inference.wald import critical_value
from sccsjax.settings import in_words

Row = dict[str, float | str]
Places = Sequence[float] | np.ndarray
NUMBERS = ("estimate", "std_error", "ratio", "lower", "upper", "p_value")


def figures(estimate: float, std_error: float, lower: float, upper: float, p_value: float) -> Row:
    """From the log scale."""
    with np.errstate(over="ignore"):
        ratios = np.exp([estimate, lower, upper]).tolist()
    return dict(zip(NUMBERS, (estimate, std_error, *ratios, p_value), strict=True))


def error_from_width(lower: float, upper: float) -> float:
    """The standard error that a 95% interval implies, as OHDSI reports it."""
    return (upper - lower) / (2 * critical_value(0.95)) if np.isfinite([lower, upper]).all() else np.nan


def bounds(profile: Profile, level: float) -> tuple[float, float]:
    curve, drop = pieces_of(profile), critical_value(level) ** 2 / 2
    peak = curve.peak()
    return curve.bound(peak, -1, drop), curve.bound(peak, 1, drop)


def own_row(profile: Profile, level: float) -> Row:
    """The p-value is the likelihood ratio's, so that it agrees with the interval."""
    peak, ends = pieces_of(profile).peak(), bounds(profile, level)
    p_value = float(chdtrc(1, 2 * max(peak.value - float(profile(0)), 0)))
    beyond = "a bound is extrapolated beyond the profile's range" * (not reaches(profile, ends))
    std_error = error_from_width(*(ends if level == 0.95 else bounds(profile, 0.95)))
    return figures(peak.estimate, std_error, *ends, p_value) | {
        "status": status(peak_words(peak), beyond, profile.note)
    }


def status(*remarks: str) -> str:
    return "; ".join(filter(None, remarks)) or "ok"


def peak_words(peak: Peak) -> str:
    if np.isnan(peak.estimate):
        where = "below" if peak.side < 0 else "above"
        return f"the maximum lies {where} the profile's range, which ends at a log ratio of {peak.at:.3g}"
    return f"infinite: no events {'in' if peak.side < 0 else 'outside'} the window" * bool(peak.side)


def reaches(profile: Profile, places: Places) -> bool:
    """Whether the profile is known at those that are finite: within its range, or beyond an end that is level."""
    first, last = np.where(pieces_of(profile).level_ends(), [-np.inf, np.inf], profile.points[[0, -1]])
    return all(first <= place <= last for place in places if np.isfinite(place))


def out_of_range(profiles: Mapping[str, Profile], places: Places, spread: Places = ()) -> str:
    """In words, the profiles that have to be extrapolated to these places. Blank if none has.

    Random effects `spread` further. Out there a profile matters only if it is still rising where it ends.
    """

    def rises_into_spread(profile: Profile) -> bool:
        peak = pieces_of(profile).peak()
        return bool(np.isnan(peak.estimate) and (peak.side * (np.array(spread) - peak.at) > 0).any())

    short = [name for name, one in profiles.items() if not reaches(one, places) or rises_into_spread(one)]
    return f"extrapolated beyond the range of the profile of {some(short)}" if short else ""


def some(names: Sequence[str], most: int = 8) -> str:
    return in_words([*names[:most], f"{len(names) - most} more"] if len(names) > most else names)
