"""Simulated surveillance of an infant vaccine. `python -m tests.monitor.false_alarms N` prints the manual's table."""

import sys
import warnings

import numpy as np
import pandas as pd

from sccsjax.api.study import Study
from sccsjax.monitor.chances import chances_by_days, weighted_chances
from sccsjax.monitor.current import Current
from sccsjax.monitor.spending import NewEvents, tested_looks
from sccsjax.monitor.trials import RISK
from sccsjax.monitor.watched import time_settings

AGES = np.arange(30, 270)
CUTS = list(range(60, 270, 30))
LOOKS = range(240, 961, 120)
WAYS = ("unadjusted", "known", "fitted")


def age_ratios(fall):
    return fall ** np.arange(len(CUTS) + 1.0)


def drawn_cases(rng, ratio, fall, people=1500):
    """Births over two years, follow-up of 60 to 240 days, and no dose, one or two. Events can recur."""
    birth, last = rng.integers(0, 730, people), rng.integers(89, 270, people)
    first = np.where(rng.random(people) < 0.85, rng.integers(45, 121, people), np.nan)
    doses = np.c_[first, np.where(rng.random(people) < 0.6, first + rng.integers(35, 71, people), np.nan)]
    since = AGES - doses[:, :, None]
    is_risk, by_age = ((since >= 1) & (since <= 14)).any(1), age_ratios(fall)[np.searchsorted(CUTS, AGES, "right")]
    rate = 0.002 * by_age / by_age[:120].mean() * np.where(is_risk, ratio, 1) * (last[:, None] >= AGES)
    case, day = np.nonzero(rng.random(rate.shape) < rate)
    ages = {"birth": 0, "start": AGES[0], "end": last[case], "event": AGES[day]}
    ages |= {"first": doses[case, 0], "second": doses[case, 1]}
    return pd.DataFrame({"case": case} | {name: birth[case] + age for name, age in ages.items()})


def study_of(way, fall):
    exposure = {"name": "vaccine", "start": ["first", "second"], "windows": [[1, 14]], "control": [[15, 56]]}
    study = {"method": "scri", "data": {"birth": "birth"}, "exposure": [exposure], "monitor": {"max_events": 100}}
    if way == "known":
        study["monitor"]["ratios"] = {"age": age_ratios(fall).tolist()}
    return study if way == "unadjusted" else study | {"age": {"cuts": CUTS}}


def watched(cases, study):
    """The looks of `take_look`, but with the data read once and with no record, which is many times quicker."""
    plan = Study.read(study)
    current, settings, known = Current.read(plan, cases), time_settings(plan), plan.monitor.ratios or {}
    trials = current.trials
    look_of_event = np.where(trials.is_informative, np.searchsorted(LOOKS, trials.closing), -1)

    def looks():
        for number, day in enumerate(LOOKS):
            if len(new := np.flatnonzero(look_of_event == number)):
                days = np.full(len(trials.cohort), day)
                weighted = (trials, new, days, current.layers, settings, known)
                chances = weighted_chances(*weighted) if settings else chances_by_days(trials, new)
                yield NewEvents(chances, int((trials.arm[new] % 2 == RISK).sum()))

    return list(tested_looks(plan.monitor, looks()))


def share_signalling(way, ratio, fall, replicates):
    """Each way gets the same data."""
    draws = (drawn_cases(np.random.default_rng(seed), ratio, fall) for seed in range(replicates))
    return np.mean([watched(cases, study_of(way, fall))[-1].signal for cases in draws])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for fall, ratio in ((0.5, 1), (1, 1), (0.5, 2), (1, 2)):
        print(
            fall, ratio, {way: float(share_signalling(way, ratio, fall, int(sys.argv[1]))) for way in WAYS}, flush=True
        )
