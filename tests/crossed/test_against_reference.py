"""Whole studies, drawn across all features, either match the day-by-day reference or are refused for a known reason."""

import warnings

import pytest

import sccsjax as sccs
from sccsjax.engine.placement import resources
from sccsjax.engine.sums import case_sum
from tests.crossed.compare import check_fit, check_person_periods, unless_undecided
from tests.crossed.draws import draw, seeds
from tests.crossed.forms import describe, fit_study
from tests.crossed.limit_draws import draw_limited
from tests.crossed.refusals import reasons


def check_study(study, form):
    if expected := reasons(study, form):
        with pytest.raises((sccs.InputError, sccs.NotApplicableError), match="|".join(expected)):
            fit_study(study, form)
    else:
        check_fit(study, form, fit_study(study, form))


@pytest.mark.parametrize("seed", seeds(9))
def test_study(seed):
    check_drawn(seed, *draw(seed))


@pytest.mark.parametrize("seed", sorted({*seeds(3), 52}))
def test_study_with_limits(seed):
    """In seed 52 a censored case's observation ends in time that is left out."""
    check_drawn(seed, *draw_limited(seed))


def check_drawn(seed, study, form):
    print(describe(seed, study, form))
    is_plain = form.times != "fractional" and not any(risk.value or risk.spline for risk in study.risks)
    if study.method == "standard" and is_plain and not reasons(study, form):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sccs.SccsWarning)
            check_person_periods(study, form, period=1 + seed % 4)
    with unless_undecided(study):
        check_study(study, form)


@pytest.mark.parametrize("seed", seeds(4))
def test_study_started_as_a_large_one(seed, monkeypatch):
    """A sketch of so few cases is a poor guide, and must still lead to the same fit."""
    monkeypatch.setattr(case_sum, "_WORTH_SKETCHING", 1)
    monkeypatch.setitem(resources.SIZES, "cpu", resources.SIZES["cpu"]._replace(chunk_slots=256))
    test_study(seed)


def test_rates_that_overflow_are_named():
    """Twelve cases, whose quantities single out their events by a hair."""
    with pytest.raises(sccs.ConvergenceError, match="the rates of 'v' overflowed"):
        fit_study(*draw(1469, protocols=False))
