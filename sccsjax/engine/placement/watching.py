"""Waiting for a Dask cluster, which by itself would wait for ever for a worker."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from sccsjax.errors import ClusterError, SccsError

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_POLL_SECONDS = 1.0
_CLOSED = (
    "the Dask client is closed, or has lost its scheduler. Connect again and refit: a fit's data are on the workers, "
    "so take its profiles and bootstraps before closing the client."
)


def require_open(client: "Client") -> None:
    if client.status != "running":
        raise ClusterError(_CLOSED)


@contextmanager
def explained(client: "Client") -> Iterator[None]:
    """Turns the failures of a cluster into errors that say what to do. A task's own errors pass."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    require_open(client)
    try:
        yield
    except SccsError:
        raise
    except KilledWorker:
        raise ClusterError(
            "workers of the cluster died, one after another, on the same task. "
            "They may be out of memory: see their logs."
        ) from None
    except ImportError as error:
        raise ClusterError(f"a worker cannot run the task: {error}. Install the same sccsjax on each worker.") from None
    except (CancelledError, CommClosedError):
        require_open(client)
        raise ClusterError("the cluster has restarted or cannot be reached, and this fit's tasks are lost.") from None
    except Exception:
        require_open(client)
        raise


def threads(client: "Client") -> int:
    """Of all the workers."""
    with explained(client):
        try:
            return sum(client.nthreads().values())
        except OSError:
            raise ClusterError(_CLOSED) from None


def watched(client: "Client", fetch: Callable[[], Result], worker_timeout: float) -> Result:
    """The result of `fetch`, which blocks, unless the client closes or the cluster stays without workers."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(fetch())
        except BaseException as error:
            outcome.set_exception(error)

    with explained(client):
        # Dask's call cannot be interrupted, so it must not keep the process from ending.
        threading.Thread(target=run, name="sccsjax-cluster", daemon=True).start()
        empty_since = None
        while not wait([outcome], _POLL_SECONDS).done:
            if threads(client):
                empty_since = None
            elif empty_since is None:
                empty_since = time.monotonic()
                logging.getLogger("sccsjax").warning("The cluster has no workers. Waiting up to %g s.", worker_timeout)
            if empty_since is not None and time.monotonic() - empty_since >= worker_timeout:
                raise ClusterError(
                    f"the cluster has had no workers for {worker_timeout:g} s. Start some, or wait longer with "
                    "worker_timeout (--worker-timeout)."
                )
        return outcome.result()
