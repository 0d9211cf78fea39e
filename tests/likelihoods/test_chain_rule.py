"""The structured derivatives of a case series equal those of automatic differentiation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from tests.models.test_time_scales import DRUG, adults

pytestmark = pytest.mark.slow
DAILY = {"season": sccs.Spline(3), "calendar": sccs.Spline(3)}
EFFECTS = {
    "few patterns and cells": {"age": sccs.Groups(quantiles=3), "calendar": sccs.Groups(every="year")},
    "many of both": {"age": sccs.Spline(3), **DAILY},
    "many, within cells": {"age": sccs.Spline(3, step=8), "calendar": sccs.Spline(3, step=30)},
}


@pytest.mark.parametrize("effects", EFFECTS.values(), ids=EFFECTS)
def test_score_and_information(effects):
    fit = sccs.standard(adults(200, 3), DRUG, **effects)
    theta = np.random.default_rng(1).normal(0, 0.3, len(fit.names))
    with jax.enable_x64():
        plain = fit.log_likelihood_function()
        expected = plain(theta), jax.grad(plain)(theta), -jax.hessian(plain)(theta)
    for found, wanted in zip(analysis_of(fit).model.objective.derivatives(theta), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)
    assert_allclose(analysis_of(fit).model.objective.score(theta), expected[1], rtol=1e-8, atol=1e-8)
