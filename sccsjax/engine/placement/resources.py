"""Where the work runs: which devices, which cluster, and how much of the packed data stays in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax

from sccsjax.engine.placement import watching
from sccsjax.errors import InputError
from sccsjax.settings import quoted

if TYPE_CHECKING:
    from distributed import Client

Device: TypeAlias = jax.Device


class Resources(NamedTuple):
    client: "Client | None" = None
    devices: tuple[Device, ...] = ()
    """Empty for all that JAX offers."""
    memory: float = 1.5
    worker_timeout: float = 30
    inside_task: bool = False
    """The cores are already busy, so work that is started here stays on this thread."""
    like_fits: int = 1
    """How many fits like this one are known to be wanted."""


class Sizes(NamedTuple):
    chunk_slots: int
    block_chunks: int
    shard_cases: int
    least_weights: int
    """Shards of fewer cases have their weights padded to this many, and so share their kernels."""


SIZES = {"cpu": Sizes(16_384, 12, 131_071, 65_536), "accelerator": Sizes(1 << 20, 2, (1 << 20) - 1, 1 << 20)}
"""A CPU wants chunks that fit its cache. An accelerator wants enough in each to occupy all of its threads."""

CURRENT: ContextVar[Resources] = ContextVar("resources", default=Resources())  # noqa: B039


@contextmanager
def resources(
    *,
    client: "Client | None" = None,
    devices: str | Sequence[Device] | None = None,
    memory: float | None = None,
    worker_timeout: float | None = None,
) -> Iterator[None]:
    """Chooses where the fits, bootstraps and simulations inside a `with` block run.

    Args:
        client: A `distributed.Client`, whose workers then hold the data and do the sums.
        devices: `"cpu"`, `"gpu"`, `"gpu:0,1"`, or a list of JAX devices. By default all of JAX's default kind.
        memory: Gigabytes of a model's packed arrays to keep in memory, 1.5 by default. The rest stream from disk.
        worker_timeout: Seconds to wait while the cluster has no workers, 30 by default.

    Returns:
        A context manager. Whatever it is not given stays as an outer `with` block chose it.

    Raises:
        InputError: There is no such device, the client is closed, or a number is negative.
    """
    now = CURRENT.get()
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {type(client).__name__}.")
    if client is not None:
        watching.require_open(client)
    if worker_timeout is not None and not (isinstance(worker_timeout, int | float) and worker_timeout >= 0):
        raise InputError(f"worker_timeout must be a number of seconds, not {quoted(worker_timeout)}.")
    if memory is not None and not (isinstance(memory, int | float) and memory >= 0):
        raise InputError(f"memory must be a number of gigabytes, not {quoted(memory)}.")
    chosen = now.devices if devices is None else _named(devices) if isinstance(devices, str) else tuple(devices)
    memory = now.memory if memory is None else memory
    worker_timeout = now.worker_timeout if worker_timeout is None else worker_timeout
    with using(Resources(client or now.client, chosen, memory, worker_timeout)):
        yield


@contextmanager
def using(chosen: Resources) -> Iterator[None]:
    token = CURRENT.set(chosen)
    try:
        yield
    finally:
        CURRENT.reset(token)


def _named(name: str) -> tuple[Device, ...]:
    kind, _, numbers = name.partition(":")
    try:
        found = jax.local_devices(backend=kind)
        return tuple(found[int(number)] for number in numbers.split(",")) if numbers else tuple(found)
    except (RuntimeError, IndexError, ValueError):
        offered = ", ".join(f"{device.platform}:{k}" for k, device in enumerate(jax.local_devices()))
        raise InputError(
            f'there is no device {quoted(name)}. JAX offers {offered}. A GPU needs pip install ".[cuda]".'
        ) from None


def devices() -> tuple[Device, ...]:
    return CURRENT.get().devices or tuple(jax.local_devices())


def sizes() -> Sizes:
    return SIZES["cpu" if devices()[0].platform == "cpu" else "accelerator"]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> int:
    """How many tasks can run at once."""
    now = CURRENT.get()
    if now.inside_task:
        return 1
    if now.client is not None:
        return max(watching.threads(now.client), 1)
    return max(cores(), len(devices())) if devices()[0].platform == "cpu" else len(devices())
