"""Scans of studies drawn across all features match the day-by-day reference."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import sccsjax as sccs
from tests.crossed import forms
from tests.crossed.compare import unless_undecided, with_choices
from tests.crossed.draws import METHODS, Dice, draw, seeds
from tests.crossed.limit_draws import draw_limited
from tests.crossed.limit_forms import in_unit
from tests.crossed.refusals import reasons
from tests.reference.exposures import History, from_end
from tests.reference.methods import Model, analysed
from tests.reference.solving import maximise

pytestmark = pytest.mark.slow


def scannable(seed):
    """The first exposure gets one window to search, beside any that it has before the dose or after its end."""
    dice = Dice(seed, 17)
    while True:
        number = dice.between(0, 10**6)
        if METHODS[number % len(METHODS)] not in ("standard", "scri"):
            continue
        study, form = dice.pick(draw, draw, draw_limited)(number)
        risk, *others = (replace(risk, ridge=0.0) for risk in study.risks)
        kept = [w for w in risk.windows if from_end(w[0]) is not None or (from_end(w[1]) is None and w[1] < 0)]
        kept += [(0, 0)] * dice.chance(0.3)
        searched = (dice.pick(1, 3), dice.pick(12, 35), *dice.pick((), (), (), ([1],), (["last"],)))
        risk = replace(risk, windows=[searched, *kept], by=None, by_dose=False, value=False, spline=None)
        options = {name: value for name, value in study.options.items() if name == "end_probe"}
        study = replace(study, risks=[risk, *others], options=options)
        if form.times != "fractional" and analysed(study) and not reasons(study, form):
            return study, form


def scan_of(study, form):
    scales = {scale: in_unit(s, form.age_unit) if scale == "age" else s for scale, s in study.scales.items()}
    settings = {scale: forms.time_effect(settings, form) for scale, settings in scales.items()} | study.options
    exposure, *others = forms.exposures(study, form)
    settings |= {"adjust_for": others, "replicates": 1, "min_events": 1, "progress": False}
    return sccs.monitor.scan(forms.series(study, form), exposure, (1, 40), **settings)


def held_maximum(chance, events, count):
    def loss(beta):
        return events @ np.log1p(chance * np.expm1(beta)) - count * beta

    return max(-minimize_scalar(loss, bounds=(0, 30), method="bounded", options={"xatol": 1e-9}).fun, 0)


@pytest.mark.parametrize("seed", seeds(3))
def test_scan(seed):
    study, form = scannable(seed)
    print(forms.describe(seed, study, form))
    with unless_undecided(study), warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        model = Model(with_choices(study, form, forms.fit_study(study, form)))
        if not model.days.time_at_risk[0]:
            with pytest.raises(sccs.InputError, match="nothing to search"):
                scan_of(study, form)
            return
        scan, (first, last, *_) = scan_of(study, form), study.risks[0].windows[0]
        rows = [*scan.table(1).itertuples(), *scan.table(windows=[(first, last), (last - 7, last - 1)]).itertuples()]
        others = without_window(model)
        penalty = model.penalty(others.terms)
        null = maximise(others, penalty)
        for row in rows:
            check_window(model, others, null, penalty, row)


def claimed(model, windows):
    """For each case, its days by these windows of the first exposure and its washouts."""
    risk = replace(model.study.risks[0], windows=windows)
    return [History(case, risk, times).claims().any(0) for case, times in model.observed]


def without_window(model):
    """The searched window's column stays, and is 0. The days that it took from each other window get a last column."""
    alone = claimed(model, model.study.risks[0].windows[1:])
    taken = [own & (x[:, 1 : 1 + own.shape[1]] == 0) for own, x in zip(alone, model.days.x, strict=True)]
    return replace(
        model.days, x=[np.c_[0 * x[:, 0], x[:, 1:], own] for own, x in zip(taken, model.days.x, strict=True)]
    )


def check_window(model, others, null, penalty, row):
    (first, last, *doses), *kept = model.study.risks[0].windows
    around = [(a, b, *doses) for a, b in [(first, row.first - 1), (row.last + 1, last)] if a <= b]
    inside = [days[:, 0] for days in claimed(model, [(row.first, row.last, *doses), *around, *kept])]
    days = replace(others, x=[np.c_[column, x[:, 1:]] for column, x in zip(inside, others.x, strict=True)])
    assert row.events == days.events[0]

    full = maximise(days, penalty)
    gain = [fit.log_likelihood - fit.theta @ penalty @ fit.theta / 2 for fit in (full, null)]
    assert_allclose(row.log_likelihood_ratio, gain[0] - gain[1], atol=1e-3)
    if full.finite(np.eye(days.terms)[:1])[0]:
        assert_allclose(np.log(row.ratio), full.theta[0], atol=1e-3)
    else:
        assert row.status != "ok"

    if not null.escape.any():
        rates = [np.exp((x - x[0]) @ null.theta) for x in days.x]
        chance = np.array([rate @ column / rate.sum() for rate, column in zip(rates, inside, strict=True)])
        events = days.weight * [y.sum() for y in days.y]
        assert_allclose(row.expected, events @ chance, 1e-4, 1e-6)
        assert_allclose(row.search_statistic, held_maximum(chance, events, row.events), 1e-3, 1e-4)
