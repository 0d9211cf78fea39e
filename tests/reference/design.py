"""A study's terms on any days of any case."""

from functools import partial
from itertools import product

import numpy as np

from tests.reference.days import Days
from tests.reference.exposures import History, exposure_terms
from tests.reference.terms import Block
from tests.reference.times import time_on, time_terms


def risk_interval_days(case, risks):
    """The days in a risk, washout or control window."""
    days = case.days
    wanted = np.zeros(len(days), bool)
    for risk in (risk for risk in risks if not risk.adjust_only):
        history = History(case, risk, days)
        wanted |= history.claims().any((0, 2)) | history.control_days()
    return days[wanted]


def span_of(scale, observed):
    """The first and last time on a scale, from pairs of a case and its days."""
    times = np.concatenate([time_on(scale, case, days) for case, days in observed])
    return int(times.min()), int(times.max())


def _last_days(count, case, days):
    return 1.0 * (days > (case.days[-1] if case.end is None else case.end) - count)[:, None]


class Design:
    """Exposures, then time effects, the last days and interactions. A `span` is by default that of `observed`."""

    def __init__(self, cases, observed, risks, scales, interactions=(), end_probe=0):
        self._effects = {risk.name: exposure_terms(cases, risk) for risk in risks}
        for scale, settings in scales.items():
            span = settings.get("span") or span_of(scale, observed)
            self._effects[scale] = time_terms(scale, cases, span, settings)
        if end_probe:
            last_days = partial(_last_days, end_probe)
            self._effects["end of observation"] = [Block("end of observation", [False])], last_days
        self.risks, self._interactions = risks, interactions
        self.blocks = [block for blocks, _ in self._effects.values() for block in blocks]
        for pair in interactions:
            first, second = (sum(block.width for block in self._effects[name][0]) for name in pair)
            self.blocks.append(Block(" x ".join(pair), [False] * (first * second)))

    def __call__(self, case, days):
        parts = {name: columns(case, days) for name, (_, columns) in self._effects.items()}
        products = [a * b for one, other in self._interactions for a, b in product(parts[one].T, parts[other].T)]
        return np.column_stack([np.zeros((len(days), 0)), *parts.values(), *products])

    def days(self, observed):
        x = [self(case, days) for case, days in observed]
        y = [np.isin(days, case.events).astype(float) for case, days in observed]
        return Days(x, y, np.array([case.weight for case, _ in observed], float))


def informative(observed):
    return [(case, days) for case, days in observed if case.weight and np.isin(days, case.events).any()]


def expand(cases, risks, *, age=None, season=None, calendar=None, scri=False):
    """Terms in the table's order. `age`, `season` and `calendar` are dicts of the arguments of Groups."""
    observed = informative([(case, risk_interval_days(case, risks) if scri else case.days) for case in cases])
    scales = {"age": age, "season": season, "calendar": calendar}
    return Design(cases, observed, risks, {name: scale for name, scale in scales.items() if scale}).days(observed)
