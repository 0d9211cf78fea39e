"""A sum with a batch axis: replicates that reweight the same cases, or that each have cases of their own."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import Block, padded, power_of_two
from sccsjax.engine.sums.kernels import run_pass
from sccsjax.engine.sums.likelihood import UnitGroup
from sccsjax.engine.sums.passes import Score
from sccsjax.engine.sums.shards import Part, Shard

_SMALLER_CHUNKS = 8
"""A batch multiplies the working memory of a chunk."""


def compact(case_sum: CaseSum) -> CaseSum:
    """The same sum, in the form and the chunks that suit a batch of weights."""

    def rechunked(group: UnitGroup) -> Block:
        units = len(group.case)
        chunks, per_chunk = _chunking(units, group.per_chunk)
        slot = np.arange(chunks * per_chunk).reshape(chunks, per_chunk)
        return _gathered(group.case, group.units, np.minimum(slot, units - 1), slot < units, -(-units // per_chunk))

    def compacted(shard: Shard) -> Shard:
        return shard._replace(parts=[_in_batch_form(part, rechunked) for part in shard.parts])

    return case_sum.with_shards(compacted, costly=True)


def reweighted(case_sum: CaseSum, weights: Float[np.ndarray, "replicates cases"]) -> CaseSum:
    """A replicate for each row of `weights`."""
    parameters = len(case_sum.scale)

    def with_weights(shard: Shard) -> Shard:
        weight = weights[:, shard.cases.start : shard.cases.stop].T
        weight = padded(weight, _rounded_up(len(weight) + 1))
        return _with_slopes(shard._replace(weight=jax.device_put(weight)), parameters)

    return case_sum.with_shards(with_weights)


def separated(case_sum: CaseSum, replicate_of_case: Int[np.ndarray, " cases"], replicates: int) -> CaseSum:
    """Replicates that share no case. The cases are in the order of their replicates."""
    parameters = len(case_sum.scale)

    def in_replicates(shard: Shard) -> Shard:
        replicate = replicate_of_case[shard.cases.start : shard.cases.stop]
        place_in_replicate = np.arange(len(replicate)) - np.searchsorted(replicate, replicate)
        weight = np.zeros((power_of_two(place_in_replicate.max() + 2), replicates))
        weight[place_in_replicate, replicate] = np.asarray(shard.weight)[: len(replicate)]

        def block_of(group: UnitGroup) -> Block:
            order = np.argsort(replicate[group.case], kind="stable")
            size = np.bincount(replicate[group.case], minlength=replicates)
            chunks, per_chunk = _chunking(power_of_two(size.max(), 8), group.per_chunk)
            slot = np.arange(chunks * per_chunk).reshape(1, chunks, per_chunk)
            rows = order.take((np.cumsum(size) - size)[:, None, None] + slot, mode="clip")
            case = place_in_replicate[group.case].astype(np.int32)
            return _gathered(case, group.units, rows, slot < size[:, None, None], -(-size.max() // per_chunk))

        parts = [_in_batch_form(part, block_of) for part in shard.parts]
        return _with_slopes(Shard(shard.cases, jax.device_put(weight), parts), parameters)

    return replace(case_sum.with_shards(in_replicates), size=case_sum.size / replicates)


def unit_groups(blocks: list[Block]) -> list[UnitGroup]:
    """The blocks' units, joined wherever they have the same shapes."""
    alike: dict[tuple[tuple[int, ...], ...], list[Block]] = {}
    for block in blocks:
        shapes = tuple(array.shape[1:] for array in jax.tree.leaves((block.case, block.units)))
        alike.setdefault(shapes, []).append(block)

    def joined(members: list[Block]) -> UnitGroup:
        case, units = jax.tree.map(lambda *arrays: np.concatenate(arrays), *map(Block.without_padding, members))
        return UnitGroup(case, units, per_chunk=members[0].case.shape[1])

    return list(map(joined, alike.values()))


def _in_batch_form(part: Part, block_of: Callable[[UnitGroup], Block]) -> Part:
    form = part.likelihood.for_batches(jax.device_get(part.shared), unit_groups(part.blocks))
    return Part(form.likelihood, jax.device_put(form.shared), list(map(block_of, form.groups)), part.slope)


def _rounded_up(size: int) -> int:
    """To one of four sizes in each doubling, so that like sizes share a kernel."""
    step = max(power_of_two(size) // 8, 1)
    return -(-size // step) * step


def _chunking(units: int, usual_per_chunk: int) -> tuple[int, int]:
    """The number of chunks, and of units in each."""
    per_chunk = min(max(usual_per_chunk // _SMALLER_CHUNKS, 1), _rounded_up(units))
    return _rounded_up(-(-units // per_chunk)), per_chunk


def _gathered(case: np.ndarray, units: PyTree, rows: np.ndarray, is_real: np.ndarray, used: int) -> Block:
    contents = np.where(is_real, case[rows], -1), jax.tree.map(lambda array: array[rows], units)
    return Block(np.int32(used), np.float64(1), *jax.device_put(contents))


def _with_slopes(shard: Shard, parameters: int) -> Shard:
    """With each linear part's sufficient statistic worked out for each replicate."""
    origin = np.zeros((shard.weight.shape[1], parameters))

    def refreshed(part: Part) -> Part:
        if part.slope is None:
            return part
        return part._replace(slope=run_pass(Score(part.likelihood), origin, part, shard.weight))

    return shard._replace(parts=list(map(refreshed, shard.parts)))
