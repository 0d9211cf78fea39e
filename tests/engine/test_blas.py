"""The limit on NumPy's threads lasts just as long as some fit needs it."""

from contextlib import ExitStack

import pytest

from sccsjax.engine.placement import blas


def threads():
    return {library["num_threads"] for library in blas._controller().select(user_api="blas").info()}


def test_overlapping_users_leave_the_limit_as_they_found_it():
    if not threads():
        pytest.skip("this BLAS has no setting for its threads")
    with blas._controller().limit(limits=2, user_api="blas"):
        with blas.threads_for(10), blas.threads_for(5_000):
            assert threads() == {2}
        first = ExitStack()
        first.enter_context(blas.threads_for(100))
        with pytest.raises(ZeroDivisionError), blas.threads_for(200):
            first.close()
            assert threads() == {1}
            raise ZeroDivisionError
        assert threads() == {2}
