"""Where shards are kept: on a device, on disk, or on a cluster's workers. All sums over them go through here."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import jax

from sccsjax.engine.placement import cluster, resources
from sccsjax.engine.placement.threads import side_by_side
from sccsjax.engine.sums.shards import Shard, assembled
from sccsjax.io.spill import Spill

if TYPE_CHECKING:
    from distributed import Future

Change = Callable[[Shard], Shard]
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class OnDisk:
    cases: range
    read: Callable[[], Shard]
    changes: tuple[Change, ...] = ()
    """Made after each read."""


@dataclass(frozen=True)
class OnCluster:
    cases: range
    future: "Future"


Kept = Shard | OnDisk | OnCluster


def fetched(shard: Kept) -> Shard:
    if isinstance(shard, OnCluster):
        return cluster.gathered([shard.future])[0]
    if isinstance(shard, OnDisk):
        loaded = shard.read()
        for change in shard.changes:
            loaded = change(loaded)
        return loaded
    return shard


def on_each_shard(task: Callable[[Shard], Result], shards: Sequence[Kept]) -> list[Result]:
    """The task's result for each shard, worked out where the shard is."""
    if futures := _futures(shards):
        return cluster.gathered(cluster.submit(futures[0].client, task, futures))
    # A lone shard in a task of replicates follows that task to its device.
    stays = len(shards) > 1 or not resources.CURRENT.get().inside_task
    devices = [_device(shard) if stays else None for shard in shards]
    return side_by_side(lambda shard: task(fetched(shard)), shards, devices)


def changed(change: Change, shards: Sequence[Kept], *, costly: bool = False) -> list[Kept]:
    """A change to a shard on disk is made at each read, unless it is `costly`."""
    if futures := _futures(shards):
        results = cluster.submit(futures[0].client, change, futures)
        return [OnCluster(shard.cases, future) for shard, future in zip(shards, results, strict=True)]
    if costly:
        keeper = Keeper()
        return on_each_shard(lambda shard: keeper.keep(change(shard)), shards)
    in_memory = iter(on_each_shard(change, [shard for shard in shards if isinstance(shard, Shard)]))
    return [
        replace(shard, changes=(*shard.changes, change)) if isinstance(shard, OnDisk) else next(in_memory)
        for shard in shards
    ]


def _futures(shards: Sequence[Kept]) -> list["Future"]:
    return [shard.future for shard in shards if isinstance(shard, OnCluster)]


def _device(shard: Kept) -> resources.Device | None:
    return shard.weight.device if isinstance(shard, Shard) and isinstance(shard.weight, jax.Array) else None


class Keeper:
    """Packs the shards of one sum, and keeps as many in memory as the resources allow."""

    def __init__(self) -> None:
        self._resources = resources.CURRENT.get()
        self._room, self._lock = self._resources.memory * 1e9, threading.Lock()
        self._spill: Spill | None = None

    def pack(
        self, make: Callable[[Item], tuple[Shard, Result]], items: Sequence[Item], runs: Sequence[range]
    ) -> list[tuple[Kept, Result]]:
        """`make(item)` gives the shard of one run of cases, and something small that is wanted here."""

        def make_and_keep(item: Item) -> tuple[Kept, Result]:
            shard, extra = make(item)
            return self.keep(shard), extra

        if (client := self._resources.client) is None:
            return side_by_side(make_and_keep, items)
        made = cluster.submit(client, make, [cluster.send(client, item) for item in items])
        shards, extras = cluster.items(client, made, 0), cluster.items(client, made, 1)
        return list(zip(map(OnCluster, runs, shards), cluster.gathered(extras), strict=True))

    def keep(self, shard: Shard) -> Kept:
        with self._lock:
            self._room -= sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(shard.arrays))
            if self._room >= 0:
                return shard
            spill = self._spill = self._spill or Spill()
        cases, likelihoods, read_arrays = shard.cases, shard.likelihoods, spill.put(jax.device_get(shard.arrays))
        return OnDisk(cases, lambda: assembled(cases, likelihoods, read_arrays()))
