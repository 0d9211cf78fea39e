"""Heat and deaths in four cities: a row for each death, and each city's daily weather."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

CITIES = {"Aldermouth": (12.0, 9), "Brackwell": (14.0, 14), "Corvale": (16.0, 6), "Dunmere": (17.5, 11)}
"""Each one's mean temperature, and its deaths a day."""
DAYS = pd.date_range("2012-01-01", "2019-12-31")
KNOTS = (0, 10, 20, 25, 30)
"""Of the natural cubic spline that the log ratio is, in the mean temperature over lags 0 to 3."""
RATIOS_AT_KNOTS = (1.15, 1.05, 1.0, 1.08, 1.35)
PM10_RATIOS = (1.010, 1.006, 1.002)
"""For 10 more units, at lags 0, 1 and 2."""
DISPERSION = 1.3
"""The variance of a day's deaths, over their mean."""
_UNMEASURED = 0.005
"""The share of days on which a city's PM10 is blank."""
_LEAD_IN = 3
"""Days of weather that act on the first deaths, and are in no table."""


def temperature_ratio(temperature: ArrayLike) -> np.ndarray:
    """The true ratio against 20 degrees. Beyond the outer knots its logarithm is a straight line."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(KNOTS, np.log(RATIOS_AT_KNOTS), bc_type="natural")
    nearest = np.clip(temperature, KNOTS[0], KNOTS[-1])
    return np.exp(spline(nearest) + spline(nearest, 1) * (np.asarray(temperature) - nearest))


def tables(seed: int) -> dict[str, pd.DataFrame]:
    """By the name of each one's file."""
    random = np.random.RandomState(seed)  # unlike a Generator, it draws the same numbers in every version of NumPy
    weather = pd.concat([_city(name, random) for name in CITIES], ignore_index=True)
    deaths = weather.loc[weather.index.repeat(weather.pop("deaths")), ["city", "date"]]
    deaths = deaths.rename(columns={"date": "died"}).sort_values("died", kind="stable", ignore_index=True)
    return {"deaths.csv": deaths, "weather.csv": weather}


def _city(name: str, random: np.random.RandomState) -> pd.DataFrame:
    from scipy.signal import lfilter

    climate, usual_deaths = CITIES[name]
    day = np.arange(-_LEAD_IN, len(DAYS))
    warmth, haze = lfilter([1], [1, -0.7], random.normal(size=(2, len(day))))
    temperature = np.round(climate - 9 * np.cos(2 * np.pi * (day - 20) / 365.25) + 2.5 * warmth, 1)
    pm10 = np.round(28 * np.exp(0.1 * warmth + 0.25 * haze))  # warm days are hazy, so each confounds the other

    ratio = temperature_ratio(np.convolve(temperature, np.full(4, 0.25), "valid"))
    ratio *= np.exp(np.convolve(pm10 / 10, np.log(PM10_RATIOS), "valid")[-len(DAYS) :])
    year, month, weekday = (np.asarray(part) for part in (DAYS.year - DAYS.year[0], DAYS.month, DAYS.day_of_week))
    baseline = usual_deaths * 0.98**year * (1 + 0.15 * np.cos(np.pi * (month - 1) / 6)) * (1 - 0.04 * (weekday > 4))
    deaths = random.poisson(random.gamma(baseline * ratio / (DISPERSION - 1), DISPERSION - 1))

    measured = np.where(random.random_sample(len(DAYS)) < _UNMEASURED, np.nan, pm10[_LEAD_IN:])
    columns = {"temperature": temperature[_LEAD_IN:], "pm10": measured, "deaths": deaths}
    return pd.DataFrame({"city": name, "date": DAYS, **columns})
