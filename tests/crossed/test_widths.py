"""Drawn studies with a lasso or a ridge, sent down the paths for very many exposures."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.crossed.compare import check_fit, match_rows, with_choices
from tests.crossed.draws import METHODS, draw, seeds
from tests.crossed.forms import describe, fit_study
from tests.crossed.refusals import reasons
from tests.reference.methods import Model
from tests.reference.solving import UndecidedError
from tests.widths import as_if

pytestmark = pytest.mark.slow
SPARSE_METHODS = [
    place for place, method in enumerate(METHODS) if method in ("standard", "scri", "conditional_dependence")
]


def drawn(number):
    """The seed, study and form."""
    rounds, place = divmod(number, len(SPARSE_METHODS))
    seed = rounds * len(METHODS) + SPARSE_METHODS[place]
    study, form = draw(seed)
    return seed, replace(study, options={key: value for key, value in study.options.items() if key != "firth"}), form


def fitted(seed, study, form, width):
    print(describe(seed, study, form))
    if reasons(study, form):
        pytest.skip("the study is refused at any width")
    try:
        expected = fit_study(study, form)
    except sccs.ConvergenceError as error:
        pytest.skip(f"at any width, {error}")
    with as_if(width):
        return fit_study(study, form), expected


@pytest.mark.parametrize("number", seeds(3))
def test_sparse_patterns_match_the_reference(number):
    seed, study, form = drawn(number)
    found, _ = fitted(seed, study, form, "hundreds")
    try:
        check_fit(study, form, found)
    except UndecidedError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("number", seeds(4))
def test_eliminated_terms_are_at_their_maximum(number):
    seed, study, form = drawn(number)
    lasso, ridge = [(0.4, 0), (0, 0.5), (1.7, 0)][number % 3]
    first, *others = study.risks
    risks = [replace(first, spline=None, lasso=lasso, ridge=ridge), *(replace(risk, ridge=0) for risk in others)]
    study = replace(study, risks=risks, scales=study.scales or {"calendar": {"quantiles": 3}})
    fits = fitted(seed, study, form, "thousands")
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        table, expected = (fit.table() for fit in fits)
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-3)
    core = (table.effect != first.name) & (expected.std_error < 10)
    assert_allclose(table.estimate[core], expected.estimate[core], atol=1e-4, rtol=1e-4)
    assert_allclose(table.std_error[core], expected.std_error[core], rtol=1e-3)

    model = Model(with_choices(study, form, fits[0]))
    rows, terms = match_rows(model, table)
    is_plain = "delta" not in study.options and not any(block.curve for block in model.blocks)
    if is_plain and np.isfinite(table.estimate).all():
        theta, is_shrunk = np.zeros((2, model.days.terms))
        theta[terms], is_shrunk[terms] = table.estimate[rows], table.effect[rows] == first.name
        slope = model.days.score(theta) - ridge * is_shrunk * theta
        allowed = lasso * is_shrunk * np.where(theta == 0, np.clip(slope / (lasso or 1), -1, 1), np.sign(theta))
        assert_allclose(slope[terms], allowed[terms], atol=1e-4)
