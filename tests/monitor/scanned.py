"""Simulated case series for the scan, drawn day by day without the package."""

import numpy as np
import pandas as pd

import sccsjax as sccs

VACCINE = sccs.Exposure("vaccine", start="dose", windows=[(1, 42)])
CUTS = [60, 90, 120, 180, 270]
STEEP = np.array([12, 8, 4, 2, 1.5, 1])
"""The rate in each age group."""


def infants(seed, count=300, window=(8, 14), ratio=1, smooth=False):
    """One event each. The rate falls twelvefold with age, doses are early, and follow-up ends between 50 and 365."""
    rng, day = np.random.default_rng(seed), np.arange(1, 366)
    dose, end = rng.integers(10, 80, count), rng.integers(50, 366, count)
    lag = day - dose[:, None]
    by_age = 1 + 11 * np.exp(-day / 70) if smooth else STEEP[np.searchsorted(CUTS, day, "right")]
    cumulative = np.cumsum(by_age * (day <= end[:, None]) * ratio ** ((window[0] <= lag) & (lag <= window[1])), 1)
    event = 1 + (cumulative < rng.random((count, 1)) * cumulative[:, -1:]).sum(1)
    return pd.DataFrame({"case": range(count), "start": 1, "end": end, "dose": dose, "event": event})


def scan(frame, exposure=VACCINE, lengths=(2, 28), weight=None, **settings):
    settings = {"replicates": 199, "seed": 1, "progress": False} | settings
    return sccs.monitor.scan(sccs.CaseSeries(frame, weight=weight), exposure, lengths, **settings)
