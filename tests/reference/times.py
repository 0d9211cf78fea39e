"""The effects of age, season and calendar time."""

import numpy as np
import pandas as pd

from tests.reference.terms import Block, b_splines, roughness

DAYS_IN = {"days": 1, "months": 30.4375, "years": 365.25}


def first_day_of_age(age, unit):
    """Python rounds a half to the even number, as the manual does."""
    return round(age * DAYS_IN[unit])


def day_number(day):
    return int(np.datetime64(day, "D").astype(int)) if isinstance(day, str) else day


def time_on(scale, case, days):
    return days - case.birth if scale == "age" else days


def _groups(cuts, reference=None):
    cuts = np.array([day_number(cut) for cut in cuts])
    base = 0 if reference is None else (cuts <= day_number(reference)).sum()
    return lambda times: np.delete(np.eye(len(cuts) + 1), base, 1)[(times[:, None] >= cuts).sum(1)]


def _seasons(cuts, reference=None):
    starts = np.array([int(cut.replace("-", "")) for cut in cuts])

    def group(month_day):
        return ((month_day[:, None] - starts) % 10_000).argmin(1)

    def columns(days):
        dates = pd.DatetimeIndex(days.astype("M8[D]"))
        return np.delete(np.eye(len(cuts)), base, 1)[group(np.asarray(100 * dates.month + dates.day))]

    base = 0 if reference is None else group(np.array([int(reference.replace("-", ""))]))[0]
    return columns


def _spline(first, last, df, reference, knots=None):
    """The first B-spline is left out, since a constant cancels within a case."""
    origin = b_splines([day_number(reference)], first, last, df + 1, knots)
    return lambda times: (b_splines(times, first, last, df + 1, knots) - origin)[:, 1:]


def time_terms(scale, cases, span, settings):
    """The effect's blocks, and the function from a case and days to their columns. `span` is the times observed."""
    (first, last), smooth, reference = span, "df" in settings, settings.get("reference")
    knots = [day_number(knot) for knot in settings["knots"]] if "knots" in settings else None
    if smooth:
        basis = _spline(first, last, settings["df"], reference, knots)
    elif scale == "season":
        basis = _seasons(settings["cuts"], reference)
    elif "every" in settings:
        basis = _groups(range(first + settings["every"], last + 1, settings["every"]), reference)
    else:
        basis = _groups(settings["cuts"], reference)
    levels = sorted({case.sex for case in cases}) if settings.get("by") else [""]
    width = basis(np.array([first])).shape[1]
    penalty = roughness(width + 1, settings["penalty"], span, knots)[1:, 1:] if settings.get("penalty") else None

    def columns(case, days):
        return np.hstack([basis(time_on(scale, case, days)) * (level in ("", case.sex)) for level in levels])

    return [Block(scale, [smooth] * width, level, 0, basis if smooth else None, penalty) for level in levels], columns
