"""Tasks side by side on this machine's cores and devices."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from typing import TypeVar

import jax

from sccsjax.engine.placement import resources

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, "sccsjax")


def in_order(
    task: Callable[[Item], Result], items: Sequence[Item], devices: Sequence[resources.Device | None] | None = None
) -> Iterator[Result]:
    """`task` on each item, in float64, which is a setting of each thread. Items take turns on the devices."""
    now, offered = resources.CURRENT.get(), resources.devices()

    def run(k: int) -> Result:
        wanted = devices[k] if devices else None
        device = wanted or offered[k % len(offered)]
        chosen = nullcontext() if jax.local_devices() == [device] else jax.default_device(device)
        with resources.using(now._replace(client=None, devices=(device,), inside_task=True)), jax.enable_x64(), chosen:
            return task(items[k])

    if len(items) == 1 or now.inside_task:
        return map(run, range(len(items)))
    return _pool(os.getpid(), max(resources.cores(), len(offered))).map(run, range(len(items)))


def side_by_side(
    task: Callable[[Item], Result], items: Sequence[Item], devices: Sequence[resources.Device | None] | None = None
) -> list[Result]:
    return list(in_order(task, items, devices))
