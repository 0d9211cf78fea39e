"""Courses of a drug, seen as monthly prescriptions that are collected a little late, in general practice records."""

import numpy as np
import pandas as pd

from sccsjax.data.periods import rank
from sccsjax.simulate.protocols.records import during, events, table

RATIOS = {"days 0 to 29": 3.0, "days 30 to end+7": 1.5, "days end+8 to end+37": 1.0}
"""A course runs from its first prescription to the last day that one covers."""
PER_DECADE = 1.5
"""Of age."""
_ORIGIN, _DAYS, _PEOPLE, _RATE = "2016-01-01", 1800, 5000, 1 / 6000
_SUPPLY, _MOST_PRESCRIPTIONS = 28, 8


def tables(seed: int) -> dict[str, pd.DataFrame]:
    """Old events are entered on registration, each event has follow-up visits, and none is recorded in hospital."""
    rng, person, days = np.random.RandomState(seed), np.arange(_PEOPLE), np.arange(_DAYS)
    shape, birth = (_PEOPLE, _DAYS), -rng.randint(35 * 365, 85 * 365, _PEOPLE)
    joined, left = rng.randint(0, 400, _PEOPLE), rng.randint(1300, _DAYS, _PEOPLE)

    # Everybody has a course early on, and half have another.
    treated = np.r_[person, np.flatnonzero(rng.random_sample(_PEOPLE) < 0.5)]
    begins = np.r_[rng.randint(300, 750, _PEOPLE), rng.randint(1150, 1450, len(treated) - _PEOPLE)]
    count = rng.randint(1, _MOST_PRESCRIPTIONS + 1, len(treated))
    waits = _SUPPLY + rng.randint(-3, 13, (len(treated), _MOST_PRESCRIPTIONS))
    issued = begins[:, None] + np.cumsum(waits, 1) - waits
    ends = issued[np.arange(len(treated)), count - 1] + _SUPPLY - 1
    course, place = np.nonzero(np.arange(_MOST_PRESCRIPTIONS) < count[:, None])

    ratio = np.where(during(shape, treated, begins + 30, ends + 7), RATIOS["days 30 to end+7"], 1)
    ratio[during(shape, treated, begins, begins + 29)] = RATIOS["days 0 to 29"]
    ratio *= PER_DECADE ** ((days - birth[:, None]) / 3652.5 - 6)
    ratio[during(shape, person, joined, joined + 89)] *= 4
    # A course often follows a stay in hospital, which would otherwise pass for reference time without events.
    admitted = np.flatnonzero(rng.random_sample(len(treated)) < 0.4)
    discharge = begins[admitted] - rng.randint(1, 10, len(admitted))
    admission = discharge - rng.randint(3, 60, len(admitted))
    ratio[during(shape, treated[admitted], admission, discharge)] = 0
    case, onset = events(_RATE * ratio * during(shape, person, joined, left), rng)

    event = np.repeat(np.arange(len(case)), 1 + rng.poisson(0.7, len(case)))
    visit = onset[event] + np.where(rank(event) > 0, rng.randint(1, 8, len(event)), 0)
    seen, first = visit <= left[case[event]], issued[course, place]
    people = table(_ORIGIN, person, born=birth, start=joined, end=left)
    return {
        "people.csv": people.assign(sex=np.where(rng.random_sample(_PEOPLE) < 0.5, "female", "male")),
        "diagnoses.csv": table(_ORIGIN, case[event][seen], diagnosed=visit[seen]),
        "prescriptions.csv": table(_ORIGIN, treated[course], issued=first, runs_out=first + _SUPPLY - 1),
        "stays.csv": table(_ORIGIN, treated[admitted], admitted=admission, discharged=discharge),
    }
