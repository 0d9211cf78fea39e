"""The solver on functions whose maxima are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pytest import approx

from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Status
from sccsjax.engine.sums.derivatives import Derivatives, Equations


@dataclass
class Problem:
    function: Callable
    terms: int = 1
    is_likelihood: bool = True
    size: float = 1.0

    @property
    def scale(self):
        return np.ones(self.terms)

    def derivatives(self, theta):
        value, score, information = self.function(theta)
        return Derivatives(np.sum(value), np.asarray(score, float), np.reshape(information, (self.terms, -1)) * 1.0)


def poisson(*counts):
    y = np.array(counts)
    return Problem(lambda t: (y * t - np.exp(t), y - np.exp(t), np.diag(np.exp(t))), len(y))


def test_converges():
    solution = solve(poisson(3, 1e6, 1e-3), np.zeros(3))
    assert solution.status == Status.CONVERGED
    assert solution.theta == approx(np.log([3, 1e6, 1e-3]))


def test_an_infinite_parameter_leaves_the_others_right():
    solution = solve(poisson(3, 0), np.zeros(2))
    assert solution.status == Status.DIVERGED
    assert solution.theta[0] == approx(np.log(3))
    assert solution.step[1] < -0.5


def test_held_parameters_stay():
    solution = solve(poisson(3, 5), np.array([0.25, 0]), np.array([True, False]))
    assert solution.theta == approx([0.25, np.log(5)])


def test_damping_tames_a_step_that_overshoots():
    solution = solve(Problem(lambda t: (-np.log(np.cosh(t)), -np.tanh(t), np.cosh(t) ** -2)), np.array([2.5]))
    assert (solution.status, solution.theta[0]) == (Status.CONVERGED, approx(0, abs=1e-8))


def test_a_far_maximum_is_not_called_infinite():
    solution = solve(Problem(lambda t: (-((t - 1e5) ** 2) / 2, 1e5 - t, 1)), np.zeros(1))
    assert solution.status == Status.CONVERGED
    assert abs(solution.theta[0] - 1e5) < 1e-6


def test_a_score_that_points_downhill_stalls():
    assert solve(Problem(lambda t: (-100 * t, [1], 1)), np.zeros(1)).status == Status.STALLED


def test_the_later_of_two_equal_parameters_is_aliased():
    problem = Problem(lambda t: (-((t.sum() - 1) ** 2) / 2, np.full(2, 1 - t.sum()), np.ones((2, 2))), 2)
    solution = solve(problem, np.zeros(2))
    assert solution.aliased.tolist() == [False, True]
    assert solution.theta == approx([1, 0])


@dataclass
class Weighted(Problem):
    is_likelihood: bool = False

    def derivatives(self, theta):
        return Equations(np.zeros(()), *(np.asarray(part, float) for part in self.function(theta)))


def test_equations_with_a_jacobian_that_is_not_symmetric():
    matrix, root = np.array([[2.0, 1.5], [-0.5, 1.0]]), np.array([0.4, -1.2])
    problem = Weighted(lambda t: (matrix @ (np.exp(root) - np.exp(t)), matrix * np.exp(t), np.diag(np.exp(t))), 2)
    solution = solve(problem, np.zeros(2))
    assert solution.status == Status.CONVERGED
    assert solution.theta == approx(root)


def test_a_jacobian_that_points_away_from_the_root():
    """U rises at the start, and Newton's method would go to the root at -1, which reweighting leaves."""
    solution = solve(Weighted(lambda t: ((t + 1) * (3 - t), [2 * t - 2], [[4]])), np.zeros(1))
    assert (solution.status, solution.theta[0]) == (Status.CONVERGED, approx(3))


def test_an_equation_with_no_root_leaves_the_others_right():
    def equations(t):
        return [1 + np.exp(-t[0]), 2 - t[1]], np.diag([np.exp(-t[0]), 1]), np.eye(2)

    solution = solve(Weighted(equations, 2), np.zeros(2))
    assert (solution.status, solution.theta[1]) == (Status.DIVERGED, approx(2))
    assert solution.step == approx([1, 0])
