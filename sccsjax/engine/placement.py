"""Where shards are kept: on a device, on disk, or on a cluster's workers. All sums over them go through here."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax

from sccsjax.engine import cluster, resources
from sccsjax.engine.shards import Part, Shard, placed
from sccsjax.engine.threads import side_by_side
from sccsjax.spill import Spill

Change = Callable[[Shard], Shard]


@dataclass(frozen=True)
class OnDisk:
    cases: range
    read: Callable[[], Shard]
    changes: tuple[Change, ...] = ()
    """Made after each read."""


@dataclass(frozen=True)
class OnCluster:
    cases: range
    future: Any


Kept = Shard | OnDisk | OnCluster


def fetched(shard: Kept) -> Shard:
    if isinstance(shard, OnCluster):
        return cluster.gathered([shard.future])[0]
    if isinstance(shard, OnDisk):
        loaded = placed(shard.read())
        for change in shard.changes:
            loaded = change(loaded)
        return loaded
    return shard


def each(task: Callable[[Shard], Any], shards: Sequence[Kept]) -> list[Any]:
    """The task's result for each shard, worked out where the shard is."""
    if futures := _futures(shards):
        return cluster.gathered(cluster.submit(futures[0].client, task, futures))
    # A lone shard in a task of replicates follows that task to its device.
    stays = len(shards) > 1 or not resources.CURRENT.get().inside_task
    devices = [getattr(getattr(shard, "weight", None), "device", None) if stays else None for shard in shards]
    return side_by_side(lambda shard: task(fetched(shard)), shards, devices)


def changed(change: Change, shards: Sequence[Kept], *, costly: bool = False) -> list[Kept]:
    """A change to a shard on disk is made at each read, unless it is `costly`."""
    if futures := _futures(shards):
        results = cluster.submit(futures[0].client, change, futures)
        return [OnCluster(shard.cases, future) for shard, future in zip(shards, results, strict=True)]
    if costly:
        keeper = Keeper()
        return each(lambda shard: keeper.keep(change(shard)), shards)
    done = iter(each(change, [shard for shard in shards if isinstance(shard, Shard)]))
    return [
        replace(shard, changes=(*shard.changes, change)) if isinstance(shard, OnDisk) else next(done)
        for shard in shards
    ]


def _futures(shards: Sequence[Kept]) -> list[Any]:
    return [shard.future for shard in shards if isinstance(shard, OnCluster)]


class Keeper:
    """Packs the shards of one objective, and keeps as many in memory as the resources allow."""

    def __init__(self) -> None:
        self._resources = resources.CURRENT.get()
        self._room, self._lock = self._resources.memory * 1e9, threading.Lock()
        self._spill: Spill | None = None

    def pack(
        self, make: Callable[[Any], tuple[Shard, Any]], items: Sequence[Any], runs: Sequence[range]
    ) -> list[tuple[Kept, Any]]:
        """`make(item)` gives the shard of one run of cases, and something small that is wanted here."""
        if (client := self._resources.client) is None:
            return side_by_side(lambda item: (self.keep((made := make(item))[0]), made[1]), items)
        made = cluster.submit(client, make, [cluster.send(client, item) for item in items])
        shards, extras = (cluster.items(client, made, k) for k in (0, 1))
        return list(zip(map(OnCluster, runs, shards), cluster.gathered(extras), strict=True))

    def keep(self, shard: Shard) -> Kept:
        arrays = shard.weight, [part[1:] for part in shard.parts]
        with self._lock:
            self._room -= sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(arrays))
            if self._room >= 0:
                return shard
            spill = self._spill = self._spill or Spill()
        get, cases, likelihoods = (
            spill.put(jax.device_get(arrays)),
            shard.cases,
            [part.likelihood for part in shard.parts],
        )

        def read() -> Shard:
            weight, parts = get()
            return Shard(cases, weight, [Part(own, *rest) for own, rest in zip(likelihoods, parts, strict=True)])

        return OnDisk(cases, read)
