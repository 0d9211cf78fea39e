"""Simulated surveillance of an infant vaccine, for the tests and for the manual's table.

`python -m tests.monitor.false_alarms FALL FIRST LAST RATIO REPLICATES` prints one row of that table.
"""

import sys

import numpy as np
import pandas as pd

from sccsjax.api.study import Study
from sccsjax.api.study_monitor import Plan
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


def drawn_cases(rng, ratio, fall, dose_ages=(45, 120), people=1500):
    """Births over two years, follow-up of 60 to 240 days, and no dose, one or two. Events can recur."""
    birth, last = rng.integers(0, 730, people), rng.integers(89, 270, people)
    first = np.where(rng.random(people) < 0.85, rng.integers(*dose_ages, people, endpoint=True), np.nan)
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


def watched_by_day(cases, fall):
    """The same for each way, from a table of events by days. It shares only the spending, and is quicker still."""
    birth, event = cases.birth.to_numpy(), (cases.event - cases.birth).to_numpy() - AGES[0]
    groups, rows = np.eye(len(CUTS) + 1)[np.searchsorted(CUTS, AGES, "right")], np.arange(len(cases))
    day, doses = birth[:, None] + AGES, cases[["first", "second"]].to_numpy().T
    since, observed = day - doses[:, :, None], day <= cases.end.to_numpy()[:, None]
    risk = observed & (since >= 1) & (since <= 14)
    control = observed & (since >= 15) & (since <= 56) & ~risk.any(0)
    control[1] &= ~control[0]
    own = (risk | control)[:, rows, event].argmax(0), rows
    risk, control = risk[own], control[own]
    is_trial = (risk | control)[rows, event] & risk.any(1) & control.any(1)
    look_of_event = np.where(is_trial, np.searchsorted(LOOKS, doses[own] + 56), -1)

    def fitted(today):
        seen = cases.event.to_numpy() <= today
        days, counts = (observed & (day <= today))[seen] @ groups, groups[event[seen]].sum(0)
        rates = np.ones(len(counts))
        for _ in range(300):
            rates = counts / np.maximum(1 / (days @ rates) @ days, 1e-300)
        return rates

    def looks(rates_on):
        for number, today in enumerate(LOOKS):
            if (new := look_of_event == number).any():
                inside, outside = np.array([risk[new], control[new]]) @ (groups @ rates_on(today))
                yield NewEvents(np.clip(inside / (inside + outside), 1e-12, 1 - 1e-12), risk[rows, event][new].sum())

    rates = {"unadjusted": lambda _: age_ratios(1), "known": lambda _: age_ratios(fall), "fitted": fitted}
    return {way: list(tested_looks(Plan(100), looks(rates[way]))) for way in WAYS}


def draws(replicates, *scenario):
    return (drawn_cases(np.random.default_rng(seed), *scenario) for seed in range(replicates))


def share_signalling(way, ratio, replicates):
    return np.mean([watched(cases, study_of(way, 0.5))[-1].signal for cases in draws(replicates, ratio, 0.5)])


if __name__ == "__main__":
    fall, first, last, ratio, replicates = map(float, sys.argv[1:])
    results = (watched_by_day(cases, fall) for cases in draws(int(replicates), ratio, fall, (int(first), int(last))))
    print(pd.DataFrame({way: looks[-1].signal for way, looks in result.items()} for result in results).mean())
