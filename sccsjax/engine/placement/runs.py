"""Long runs: blocks of replicates on threads or a cluster, with a progress bar and a checkpoint."""

import secrets
from collections.abc import Callable, Iterator

import numpy as np

from sccsjax import limits
from sccsjax.engine.placement import cluster, resources
from sccsjax.engine.placement.checkpoints import Arrays, Checkpoint, Identity, Task
from sccsjax.engine.placement.progress import progress_bar
from sccsjax.engine.placement.threads import in_order
from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike
from sccsjax.settings import whole_number


def chosen_seed(seed: int | None, checkpoint: PathLike | None, run: str) -> int:
    """By default a new one."""
    if checkpoint is not None and seed is None:
        raise InputError(f"{run} with a checkpoint needs a seed, so that it can go on with the same one.")
    return secrets.randbits(32) if seed is None else whole_number(seed, 0, "seed")


def run_blocks(
    task: Task,
    replicates: int,
    block: int,
    progress: bool,
    checkpoint: PathLike | None,
    identity: Callable[[], Identity],
) -> Arrays:
    """`task` returns arrays with a row for each replicate of a block. A checkpoint has to have the same `identity`."""
    limits.check(replicates, limits.REPLICATES, "replicates", "Use fewer, or several runs with different seeds.")
    blocks = [range(first, min(first + block, replicates)) for first in range(0, replicates, block)]
    kept = None if checkpoint is None else Checkpoint(checkpoint, identity(), task, blocks)
    results = dict(kept.finished) if kept else {}
    with progress_bar(replicates, "replicates", done=sum(map(len, results)), wanted=progress) as bar:
        for numbers, arrays in _finished(task, [numbers for numbers in blocks if numbers not in results]):
            results[numbers] = arrays
            if kept:
                kept.save(numbers, arrays)
            bar.update(len(numbers))
    if len({tuple(array.shape[1:] for array in arrays.values()) for arrays in results.values()}) > 1:
        raise InputError("the replicates do not all have the same terms. Give groups as `cuts`, and doses as columns.")
    return {name: np.concatenate([results[numbers][name] for numbers in blocks]) for name in results[blocks[0]]}


def _finished(task: Task, blocks: list[range]) -> Iterator[tuple[range, Arrays]]:
    if (client := resources.CURRENT.get().client) is None:
        return zip(blocks, in_order(task, blocks), strict=True)
    futures = dict(zip(cluster.submit(client, task, blocks), blocks, strict=True))
    return ((futures[future], arrays) for future, arrays in cluster.as_finished(client, list(futures)))
