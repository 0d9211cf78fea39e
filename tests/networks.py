"""Small simulated sites with an outcome and negative controls, and their results, each fitted once."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import sccsjax as sccs

CONTROLS = [f"control{k}" for k in range(6)]
PLAIN = {"method": "standard", "exposure": [{"name": "drug", "start": "dose", "windows": [[-14, -1], [0, 27]]}]}
STUDY = PLAIN | {"negative_controls": {"outcomes": CONTROLS}}
TOML = f"""\
method = "standard"
[data]
file = "cases.csv"
[[exposure]]
name = "drug"
start = "dose"
windows = [[-14, -1], [0, 27]]
[negative_controls]
outcomes = {CONTROLS}
"""
TERM = "drug: days 0 to 27"
SIZES = {"north": 300, "south": 200, "island": 12}


def cases(name):
    """The outcome's ratio is 2, and every column has a bias of about 1.2. The island's outcome is never exposed."""
    size, rng = SIZES[name], np.random.default_rng(SIZES[name])
    days, end, dose = np.arange(365), rng.integers(250, 365, size), rng.integers(60, 200, size)
    at_risk = (days >= dose[:, None]) & (days <= dose[:, None] + 27)
    ratios = 1.2 * np.array([1e-9 if name == "island" else 2, 0.6, 0.8, 1, 1, 1.2, 1.5])

    def events(ratio):
        log_rate = np.where(days <= end[:, None], np.log(ratio) * at_risk, -np.inf)
        return np.argmax(log_rate + rng.gumbel(size=log_rate.shape), 1)

    columns = dict(zip(["event", *CONTROLS], map(events, ratios), strict=True))
    return pd.DataFrame(
        {"case": [f"{name}-id-{k}" for k in range(size)], "start": 0, "end": end, "dose": dose} | columns
    )


def quietly(work, *args, **settings):
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        return work(*args, **settings)


@cache
def site(name):
    return quietly(sccs.evidence.fit_site, STUDY, cases(name), name=name)


def fit_of(frame, column="event"):
    return quietly(sccs.fit_study, PLAIN | {"data": {"event": column}}, frame)


def saved(folder, names=SIZES, **settings):
    for name in names:
        quietly(site(name).save, folder / f"{name}.json", **settings)
    return [folder / f"{name}.json" for name in names]
