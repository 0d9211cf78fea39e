"""The terms of each day, against the reference. Nothing is fitted, so many more exposures can be drawn."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.models.case_series import read_whole
from sccsjax.models.scri import within_windows
from tests.crossed.draws import draw_exposures, seeds
from tests.crossed.forms import describe, exposures, series
from tests.crossed.refusals import reasons
from tests.reference.design import risk_interval_days
from tests.reference.exposures import exposure_terms


def _covered(periods, row, days, form, clock):
    """For each of a case's periods, the days whose middle it has."""
    middle = (days - 0.5) * form.unit * clock.ticks if clock.fractional else days
    own = periods.case == row
    return (periods.start[own, None] <= middle) & (middle < periods.stop[own, None]), own


def _used(columns):
    """Either side may have terms for a level or dose that nobody has."""
    return columns[:, np.abs(columns).max(0) > 1e-9]


def check_days(study, form):
    given = exposures(study, form)
    cohort, layers = read_whole(series(study, form), given, controls=True)
    cases = [study.cases[int(name) - 100] for name in cohort.cases.id]
    for risk, layer in zip(study.risks, layers, strict=True):
        spans, found = layer.spans(cohort), []
        for row, case in enumerate(cases):
            covered, own = _covered(spans, row, case.days, form, cohort.clock)
            found.append(covered.T @ layer.dense_basis()[spans.level[own]])
        expected = np.vstack([exposure_terms(study.cases, risk)[1](case, case.days) for case in cases])
        assert_allclose(_used(np.vstack(found)), _used(expected), atol=1e-9)
    wanted = {name: risk_interval_days(case, study.risks) for name, case in zip(cohort.cases.id, cases, strict=True)}
    if any(np.isin(case.events, days).any() for case, days in zip(cases, wanted.values(), strict=True)):
        kept = within_windows(cohort, layers, given)
        for row, name in enumerate(kept.cases.id):
            days = study.cases[int(name) - 100].days
            assert list(days[_covered(kept.spells, row, days, form, kept.clock)[0].any(0)]) == list(wanted[name])


@pytest.mark.parametrize("seed", seeds(30))
def test_days(seed):
    study, form = draw_exposures(seed)
    print(describe(seed, study, form))
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        if expected := reasons(study, form):
            with pytest.raises(sccs.InputError, match="|".join(expected)):
                check_days(study, form)
        else:
            check_days(study, form)
