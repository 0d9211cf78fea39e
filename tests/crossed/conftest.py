"""Keeps a run of thousands of studies within bounded memory."""

import itertools

import jax
import pytest

_tests_run = itertools.count(1)


@pytest.fixture(autouse=True)
def _forget_old_kernels():
    yield
    if next(_tests_run) % 100 == 0:
        jax.clear_caches()
