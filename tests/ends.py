"""Cases whose events are more often fatal at higher ages, though the rate of events does not change with age."""

import numpy as np
import pandas as pd
from scipy.special import expit

import sccsjax as sccs

FIRST, DAYS = 25_000, 1_460
DRUG = sccs.Exposure("drug", start="dose", windows=[(0, 30), (31, 90)])
AGE = sccs.Groups([FIRST + DAYS // 2])
RATIOS = [4, 2, 1]


def ageing(seed, cases=400, slope=1.0):
    """Four years. The log odds of dying, some 60 days after the event, rise by `slope` a year; others live 20 years."""
    rng = np.random.default_rng(seed)
    dose, event = rng.integers(0, DAYS, (2, 5 * cases))
    since = event - dose
    happens = rng.uniform(0, 4, len(dose)) < np.select([since < 0, since <= 30, since <= 90], [1, 4, 2], 1)
    is_fatal = rng.random(len(dose)) < expit(slope * (event - DAYS / 2) / 365.25)
    death = event + np.ceil(rng.exponential(np.where(is_fatal, 60, 20 * 365.25))).astype(int)
    frame = pd.DataFrame({"start": 0, "end": np.minimum(death, DAYS - 1), "event": event, "dose": dose}) + FIRST
    frame = frame.assign(censored=(death < DAYS).astype(int))[happens][:cases]
    return frame.reset_index(drop=True).rename_axis("case").reset_index()
