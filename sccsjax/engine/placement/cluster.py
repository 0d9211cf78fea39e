"""Tasks on the workers of a Dask cluster.

Whatever a worker holds is the result of a task, never scattered data, so the scheduler can make it again when a
worker is lost. Tasks travel as bytes and are opened in float64, where JAX's arrays keep their precision.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import jax

from sccsjax.engine.placement import resources
from sccsjax.engine.placement.threads import side_by_side
from sccsjax.engine.placement.watching import explained, watched

if TYPE_CHECKING:
    from distributed import Client, Future


def send(client: "Client", thing: object) -> "Future":
    """A future of the thing, which then travels once however many tasks use it."""
    import cloudpickle

    with warnings.catch_warnings(), explained(client):
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_opened, cloudpickle.dumps(thing), pure=False)


def submit(client: "Client", task: Callable[..., object], futures: Sequence[object]) -> list["Future"]:
    """A future of `task` on the value of each future, or on a plain value in its place."""
    import cloudpickle

    sealed = cloudpickle.dumps(task)
    shared = sealed if len(sealed) < 100_000 else send(client, sealed)
    with explained(client):
        return client.map(_run, futures, sealed=shared, pure=False)


def items(client: "Client", futures: Sequence["Future"], index: int) -> list["Future"]:
    """A future of one item of each future's value."""
    with explained(client):
        return client.map(itemgetter(index), futures, pure=False)


def gathered(futures: Sequence["Future"]) -> list[Any]:
    client = futures[0].client
    return watched(client, lambda: client.gather(list(futures)), resources.CURRENT.get().worker_timeout)


def as_finished(client: "Client", futures: Sequence["Future"]) -> Iterator[tuple["Future", Any]]:
    """Each future with its value."""
    from distributed import as_completed

    with explained(client):
        finishing = as_completed(futures, loop=client.loop)
    for _ in futures:
        future = watched(client, lambda: next(finishing), resources.CURRENT.get().worker_timeout)
        yield future, gathered([future])[0]


def _opened(sealed: bytes) -> Any:
    with jax.enable_x64():
        return pickle.loads(sealed)


def _run(item: object, sealed: bytes) -> object:
    return side_by_side(_opened(sealed), [item])[0]
