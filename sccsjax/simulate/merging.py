"""Summing equal units once.

Kinds of case that differ only in their event share a denominator, and kinds that differ only in their exposure may
share a numerator. A distinct unit of either part can stand for all of them, with the sum of their weights.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import Block, power_of_two
from sccsjax.engine.sums.keeping import fetched
from sccsjax.engine.sums.replicates import unit_groups
from sccsjax.engine.sums.shards import Part, Shard

_CHUNK = 128


def merged(objective: CaseSum) -> tuple[CaseSum, Any]:
    """An objective whose cases are the distinct units, and a sparse matrix of how often each real case has each.

    It has the value and derivatives of the original, but not its cases' scores.
    """
    from scipy.sparse import csr_array

    cases: list[np.ndarray] = []
    distinct: list[np.ndarray] = []
    parts: list[Part] = []
    count = 0
    for shard in map(fetched, objective.shards):
        for part in shard.parts:
            blocks = []
            for case, units, _ in unit_groups(part.blocks):
                rows = np.hstack([array.reshape(len(case), -1) for array in jax.tree.leaves(units)])
                _, examples, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
                blocks.append(_block(units, examples, count))
                cases.append(shard.cases.start + case)
                distinct.append(count + which.ravel())  # NumPy 2.0.0 gives it two axes
                count += len(examples)
            parts.append(part._replace(blocks=blocks))
    places = np.concatenate(cases), np.concatenate(distinct)
    members = csr_array((np.ones(len(places[0])), places), (objective.shards[-1].cases.stop, count))
    return replace(objective, shards=[Shard(range(count), np.ones(count), parts)]), members


def _block(units: Any, examples: np.ndarray, first: int) -> Block:
    size = int(power_of_two(len(examples), 2))
    place = np.arange(size).reshape(-1, min(size, _CHUNK))
    case = np.where(place < len(examples), first + place, -1).astype(np.int32)
    arrays = case, jax.tree.map(lambda array: array[examples.take(place, mode="clip")], units)
    with jax.enable_x64():
        return Block(np.int32(-(-len(examples) // _CHUNK)), np.float64(1), *jax.device_put(arrays))
