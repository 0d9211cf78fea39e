"""Integrals of the dependence function over rectangles, against Appendix 1 and against quadrature."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from sccsjax.likelihoods.dependence_kernels import KERNELS, Width

EDGES = np.array([0, 1, 4, 6, 15, 16, 18, 45, 130])
INTEGRALS = {name: jax.jit(kernel.integrals) for name, kernel in KERNELS.items()}


def integrals(kernel, theta, delta):
    with jax.enable_x64():
        return np.asarray(INTEGRALS[kernel](np.float64(theta), EDGES, Width(np.float64(delta))))


def configuration(a, b, c, d, delta):
    """Appendix 1's number for (a, b] x (c, d], and its area in the band. The paper swaps the areas of the first."""
    width, height = b - a, d - c
    if a == c:
        return (7, width**2 / 2 - (width - delta) ** 2 / 2) if width > delta else (8, width**2 / 2)
    if c - b > delta:
        return 1, 0
    if d - a <= delta:
        return 6, width * height
    return {
        (True, True): (2, (delta - c + b) ** 2 / 2),
        (False, True): (3, width * height - height * (c - a - delta) - height**2 / 2),
        (True, False): (4, width * height - width * (d - b - delta) - width**2 / 2),
        (False, False): (5, width * height - (d - a - delta) ** 2 / 2),
    }[d - b > delta, c - a > delta]


def rectangles():
    for i, j in itertools.combinations_with_replacement(range(len(EDGES) - 1), 2):
        yield (i, j), (*EDGES[i : i + 2].tolist(), *EDGES[j : j + 2].tolist())


def by_quadrature(h, delta):
    """H of the gap, times the length of the rectangle's cross-section at that gap."""

    def integrand(gap, a, b, c, d):
        return h(abs(gap) / delta) * (min(b, d - gap) - max(a, c - gap))

    found = np.zeros((len(EDGES) - 1,) * 2)
    for (i, j), (a, b, c, d) in rectangles():
        kinks = np.unique(np.clip([c - b, c - a, d - b, d - a, -delta, 0, delta, -6 * delta, 6 * delta], c - b, d - a))
        pieces = (quad(integrand, *ends, (a, b, c, d), epsabs=0, epsrel=1e-11)[0] for ends in itertools.pairwise(kinks))
        found[i, j] = found[j, i] = sum(pieces)
    return found


def test_the_eight_configurations():
    seen = set()
    for delta in (0.5, 1, 2, 3.5, 5, 9, 11.5, 14, 30, 200):
        in_band = integrals("step", np.log(2), delta) - np.outer(np.diff(EDGES), np.diff(EDGES))
        for (i, j), sides in rectangles():
            number, area = configuration(*sides, delta)
            seen.add(number)
            assert_allclose([in_band[i, j], in_band[j, i]], area * (1 + (i == j)), atol=1e-9)
    assert seen == set(range(1, 9))


@pytest.mark.parametrize("delta", [0.75, 10, 300])
@pytest.mark.parametrize("theta", [-30, -5, 5])
def test_step_kernel_against_quadrature(theta, delta):
    expected = by_quadrature(lambda x: np.exp(theta * (x <= 1)), delta)
    assert_allclose(integrals("step", theta, delta), expected, rtol=1e-9)


@pytest.mark.parametrize("delta", [0.75, 10, 300])
@pytest.mark.parametrize("theta", [-5, 0, 5])
def test_gaussian_kernel_against_quadrature(theta, delta):
    expected = by_quadrature(lambda x: np.exp(theta * np.exp(-(x**2) / 2)), delta)
    found = integrals("gaussian", theta, delta)
    assert_allclose(found, expected, rtol=1e-7 if delta <= 10 else 1e-4)
    assert_allclose(found.sum(), expected.sum(), rtol=1e-8)
