"""Summing equal units once.

Kinds of case that differ only in their event share a denominator, and kinds that differ only in their exposure may
share a numerator. A distinct unit of either part can stand for all of them, with the sum of their weights.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Int, PyTree

from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import Block, power_of_two
from sccsjax.engine.sums.keeping import fetched
from sccsjax.engine.sums.replicates import unit_groups
from sccsjax.engine.sums.shards import Part, Shard

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CHUNK = 128


def merged(objective: CaseSum) -> tuple[CaseSum, "csr_array"]:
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
    case_index, unit_index = np.concatenate(cases), np.concatenate(distinct)
    shape = objective.shards[-1].cases.stop, count
    units_of_cases = csr_array((np.ones(len(case_index)), (case_index, unit_index)), shape)
    return replace(objective, shards=[Shard(range(count), np.ones(count), parts)]), units_of_cases


def _block(units: PyTree, examples: Int[np.ndarray, " distinct"], first_case: int) -> Block:
    """The `examples` among the units, each as a case of its own."""
    size = int(power_of_two(len(examples), 2))
    place = np.arange(size).reshape(-1, min(size, _CHUNK))
    case = np.where(place < len(examples), first_case + place, -1).astype(np.int32)
    chosen = jax.tree.map(lambda array: array[examples.take(place, mode="clip")], units)
    used_chunks = np.int32(math.ceil(len(examples) / _CHUNK))
    with jax.enable_x64():
        return Block(used_chunks, np.float64(1), *jax.device_put((case, chosen)))
