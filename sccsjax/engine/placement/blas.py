"""Keeping NumPy's linear algebra on one thread, for matrices on which more threads only wait for each other.

On busy cores a threaded Cholesky factor of 136 terms took hundreds of times as long, and its threads then spun beside
XLA's. The limit is the process's, so it is set by the first to need it and lifted by the last.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_BETTER_ALONE = range(64, 500)
"""Rows of a matrix. With fewer, BLAS starts no threads anyway."""

_lock, _limit, _users = threading.Lock(), ExitStack(), set[object]()


@cache
def _controller() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def threads_for(rows: int) -> Iterator[None]:
    if rows not in _BETTER_ALONE:
        yield
        return
    user = object()
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.add(user)
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _limit.close()
