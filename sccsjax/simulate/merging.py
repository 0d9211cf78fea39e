"""Summing equal units once.

Kinds of case that differ only in their event share a denominator, and kinds that differ only in their exposure may
share a numerator. A distinct unit of either part can stand for all of them, with the sum of their weights.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sccsjax.engine.chunks import Block, power_of_two
from sccsjax.engine.objective import Objective
from sccsjax.engine.placement import fetched
from sccsjax.engine.replicates import real_units
from sccsjax.engine.shards import Part, Shard

_CHUNK = 128


def merged(objective: Objective) -> tuple[Objective, Any]:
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
            for case, units, _ in real_units(part.blocks):
                rows = np.hstack([array.reshape(len(case), -1) for array in jax.tree.leaves(units)])
                _, examples, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
                blocks.append(_block(units, examples, count))
                cases.append(shard.cases.start + case)
                distinct.append(count + which.ravel())  # NumPy 2.0.0 gives it two axes
                count += len(examples)
            parts.append(part._replace(blocks=blocks))
    places = np.concatenate(cases), np.concatenate(distinct)
    members = csr_array((np.ones(len(places[0])), places), (objective.shards[-1].cases.stop, count))
    return replace(objective, shards=[Shard(range(count), None, parts)]), members


def _block(units: Any, examples: np.ndarray, first: int) -> Block:
    size = int(power_of_two(len(examples), 2))
    place = np.arange(size).reshape(-1, min(size, _CHUNK))
    case = np.where(place < len(examples), first + place, -1).astype(np.int32)
    arrays = case, jax.tree.map(lambda array: array[examples.take(place, mode="clip")], units)
    with jax.enable_x64():
        return Block(np.int32(-(-len(examples) // _CHUNK)), np.float64(1), *jax.device_put(arrays))
