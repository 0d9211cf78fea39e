"""Padded arrays of a few fixed shapes, so that new data do not compile new kernels.

Units of one width fill chunks that fit the cache, and a block is the chunks that one kernel call loops over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, overload

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Int, PyTree

from sccsjax.engine.placement import resources

_ALIGNMENT = 64

UnitBuilder = Callable[[Int[np.ndarray, " units"], int], PyTree]
"""From the numbers of some units, and their common width, to their arrays."""


class Block(NamedTuple):
    """Arrays of shape (chunks, units, ...). Replicates that have cases of their own add a leading axis."""

    used: np.int32
    """How many of the chunks hold data."""
    boost: np.float64
    """A factor on the weights: 1, unless the block stands for more units than it uses."""
    case: Int[np.ndarray | jax.Array, "*replicates chunks units"]
    """Each unit's case within the shard; -1, which has weight 0, for padding."""
    units: PyTree

    def chunk(self, index: ArrayLike | slice) -> tuple[jax.Array, PyTree]:
        """The cases and units of one chunk, or of several."""
        return jax.tree.map(lambda array: array[index], (self.case, self.units))

    def without_padding(self) -> tuple[Int[np.ndarray, " units"], PyTree]:
        """The cases and units of all chunks together, on the host."""
        case, units = jax.tree.map(np.asarray, (self.case, self.units))
        is_real = case[: self.used] >= 0
        return jax.tree.map(lambda array: array[: self.used][is_real], (case, units))


@overload
def power_of_two(size: int | np.integer, least: int = 1) -> int: ...
@overload
def power_of_two(size: np.ndarray, least: int = 1) -> np.ndarray: ...
def power_of_two(size: int | np.integer | np.ndarray, least: int = 1) -> int | np.ndarray:
    """The smallest that holds `size`, and `least`."""
    _, exponent = np.frexp(np.maximum(size, least) - 1)
    return np.left_shift(1, exponent) if np.ndim(size) else 1 << int(exponent)


def padded(table: np.ndarray, rows: int) -> np.ndarray:
    """A table with rows of zeros added. It is aligned in memory, so that XLA on a CPU uses it without a copy."""
    shape = (rows, *table.shape[1:])
    memory = np.zeros(math.prod(shape) * table.itemsize + _ALIGNMENT, np.uint8)
    result = np.ndarray(shape, table.dtype, memory, offset=-memory.ctypes.data % _ALIGNMENT)
    result[: len(table)] = table
    return result


def narrow(index: np.ndarray, size: int) -> np.ndarray:
    """Indices into a table of `size` rows. Unsigned, which spares each gather the test for negative indices."""
    return index.astype(np.uint16 if size <= 1 << 16 else np.uint32, copy=False)


def rows_of(
    first: Int[np.ndarray, " units"], size: Int[np.ndarray, " units"], width: int
) -> Int[np.ndarray, "units width"]:
    """For each unit its `size` consecutive rows from `first`, the last repeated up to `width`."""
    rows = first + np.arange(width)[:, None]
    return np.ascontiguousarray(np.minimum(rows, first + size - 1, out=rows).T)


def one_width_if_few(widths: Int[np.ndarray, " units"], cost: int) -> Int[np.ndarray, " units"]:
    """Units that would fill no more than a chunk at their largest width all get it, and then need one kernel."""
    widest = widths.max(initial=0)
    return np.full_like(widths, widest) if len(widths) * cost * widest <= resources.sizes().chunk_slots else widths


def pack(
    case: Int[np.ndarray, " units"],
    width: Int[np.ndarray, " units"] | int,
    build: UnitBuilder,
    slots: Callable[[int], int] = lambda width: width,
) -> list[Block]:
    """Blocks for units of the given widths. `slots(width)` is a unit's working memory.

    A last chunk is filled with copies of a real unit, so that every likelihood is finite there.
    """
    widths = np.broadcast_to(width, case.shape)
    sizes = resources.sizes()
    blocks = []
    for common_width in np.flatnonzero(np.bincount(widths)).tolist():
        members = np.flatnonzero(widths == common_width)
        per_chunk = max(sizes.chunk_slots // slots(common_width), 1)
        chunks = sizes.block_chunks * min(max(slots(common_width) // common_width, 1), 8)
        for first in range(0, len(members), per_chunk * chunks):
            units = members[first : first + per_chunk * chunks]
            blocks.append(_block(case[units], build(units, common_width), chunks, per_chunk))
    return blocks


def _block(case: np.ndarray, units: PyTree, chunks: int, per_chunk: int) -> Block:
    used = -(-len(case) // per_chunk)

    def in_chunks(array: np.ndarray, filler: np.ndarray | int) -> np.ndarray:
        filled = padded(array, chunks * per_chunk)
        filled[len(array) : used * per_chunk] = filler
        return filled.reshape(chunks, per_chunk, *array.shape[1:])

    chunked_units = jax.tree.map(lambda array: in_chunks(array, array[0]), units)
    return Block(np.int32(used), np.float64(1), in_chunks(case.astype(np.int32), -1), chunked_units)
