"""The cost of a penalty, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csr_array

from sccsjax.engine.sums.penalised import Penalised, SparselyPenalised


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision")
def test_a_stiff_penalty_on_a_straight_line_keeps_its_digits():
    differences = np.diff(np.eye(10), 2, axis=0)
    quadratic, theta = np.pi * 1e10 * differences.T @ differences, np.linspace(0.1, 1.3, 10)
    rational = np.vectorize(Fraction, otypes=[object])
    exact = float(rational(theta) @ rational(quadratic) @ rational(theta) / 2)
    assert abs((theta @ quadratic * theta).sum() / 2 - exact) > 1e-6
    for problem in (Penalised(None, quadratic), SparselyPenalised(None, csr_array(quadratic), np.zeros(10))):
        assert problem.cost(theta) == pytest.approx(exact, abs=1e-7)
