"""Whole studies, drawn across all features, either match the day-by-day reference or are refused for a known reason."""

import warnings

import pytest

import sccsjax as sccs
from tests.crossed.compare import check_fit, check_person_periods
from tests.crossed.draws import draw, seeds
from tests.crossed.forms import describe, fit_study
from tests.crossed.refusals import reasons
from tests.reference.solving import UndecidedError


def check_study(study, form):
    if expected := reasons(study, form):
        with pytest.raises((sccs.InputError, sccs.NotApplicableError), match="|".join(expected)):
            fit_study(study, form)
    else:
        check_fit(study, form, fit_study(study, form))


@pytest.mark.parametrize("seed", seeds(9))
def test_study(seed):
    study, form = draw(seed)
    print(describe(seed, study, form))
    if study.method == "standard" and form.times != "fractional" and not any(r.value or r.spline for r in study.risks):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sccs.SccsWarning)
            check_person_periods(study, form, period=1 + seed % 4)
    try:
        check_study(study, form)
    except UndecidedError as error:
        pytest.skip(str(error))
