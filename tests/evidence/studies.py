"""Small studies with a known truth, and their profiles in closed form."""

import numpy as np
import pandas as pd

import sccsjax as sccs
from sccsjax.evidence import Profile

DRUG = sccs.Exposure("drug", start="dose", windows=[(1, 28)])
SHARE = 28 / 365
"""Of each case's year, in the window."""


def cases(count, ratio, seed, late=1.0):
    """One event each in days 1 to 365, at `late` times the rate from day 183."""
    rng, days = np.random.default_rng(seed), np.arange(1, 366)
    dose = rng.integers(1, 330, count)
    since = days - dose[:, None]
    rates = (np.where((since >= 1) & (since <= 28), ratio, 1) * np.where(days >= 183, late, 1)).cumsum(1)
    event = 1 + (rates < rng.random((count, 1)) * rates[:, -1:]).sum(1)
    return pd.DataFrame({"case": np.arange(count), "start": 1, "end": 365, "dose": dose, "event": event})


def counted(inside, outside):
    """So many events in the window and outside it, which makes the likelihood binomial."""
    event = np.repeat([110, 300], [inside, outside])
    return pd.DataFrame({"case": np.arange(len(event)), "start": 1, "end": 365, "dose": 100, "event": event})


def series(frame, **settings):
    return sccs.CaseSeries(frame, case="case", start="start", end="end", event="event", **settings)


def fitted(frame, exposure=DRUG, **settings):
    return sccs.standard(series(frame), exposure, **settings)


def binomial(inside, outside, x):
    return inside * x - (inside + outside) * np.log1p(SHARE * np.expm1(x))


def binomial_profile(inside, outside):
    x = np.linspace(-20, 20, 401)
    slope = inside - (inside + outside) * SHARE * np.exp(x) / (1 + SHARE * np.expm1(x))
    return Profile(x, binomial(inside, outside, x), slope)


def estimates(values, errors):
    return pd.DataFrame({"estimate": values, "std_error": errors})
