"""The compiled loops over a shard's blocks."""

import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.stages import Lowered, Wrapped
from jaxtyping import Float, PyTree

from sccsjax.arrays import Theta
from sccsjax.engine.sums.chunks import Block
from sccsjax.engine.sums.effort import Effort
from sccsjax.engine.sums.likelihood import Likelihood, Parameters, Pass
from sccsjax.engine.sums.shards import CaseWeights, Part, Shard


class Batching(NamedTuple):
    """Replicates have an axis in the weights. They share the blocks, unless each has cases of its own."""

    has_separate_cases: bool

    @classmethod
    def of(cls, part: Part, weight: CaseWeights) -> "Batching | None":
        return None if weight.ndim == 1 else cls(bool(part.blocks) and part.blocks[0].case.ndim == 3)

    @property
    def block_axes(self) -> PyTree:
        axis = 0 if self.has_separate_cases else None
        return Block._make([None, None, axis, axis])


class Kernels(NamedTuple):
    start: Wrapped
    add_block: Wrapped
    finish: Wrapped


_used: set[Kernels] = set()


def run_pass(job: Pass, point: PyTree, part: Part, weight: CaseWeights) -> PyTree:
    """One pass over a part's blocks. The result is in NumPy arrays."""
    batching = Batching.of(part, weight)
    kernels = kernels_of(job, batching, _effort((job, batching), part, weight, job.cost(point)))
    # With several devices a thread's choice among them is part of the key to JAX's cache.
    if kernels not in _used and part.blocks and jax.local_device_count() == 1:
        _used.add(kernels)
        _compile_side_by_side(kernels, point, part, weight)
    tables, sums = kernels.start(point, part.shared)
    for block in part.blocks:
        sums = kernels.add_block(sums, tables, part.shared, block, weight)
    return jax.tree.map(np.asarray, kernels.finish(sums, point, part.shared))


def _compile_side_by_side(kernels: Kernels, point: PyTree, part: Part, weight: CaseWeights) -> None:
    """XLA compiles each kernel while Python traces the next. The calls that follow find them in JAX's cache."""
    with ThreadPoolExecutor(2, "sccsjax-compile") as pool:
        start = kernels.start.lower(point, part.shared)
        pool.submit(_compile, start)
        tables, sums = start.out_info
        pool.submit(_compile, kernels.add_block.lower(sums, tables, part.shared, part.blocks[0], weight))
        kernels.finish.lower(sums, point, part.shared).compile()


def _compile(lowered: Lowered) -> None:
    with jax.enable_x64():
        lowered.compile()


def _effort(kernel: Hashable, part: Part, weight: CaseWeights, cost: float = 1) -> Effort:
    return Effort.for_pass(kernel, part.blocks, math.prod(weight.shape[1:]), cost)


@cache
def kernels_of(job: Pass, batching: Batching | None, effort: Effort) -> Kernels:
    start, add, finish = _steps(job, batching)
    jit = partial(jax.jit, compiler_options=effort.compiler_options)
    return Kernels(jit(start), jit(add, donate_argnums=0), jit(finish))


@cache
def _steps(job: Pass, batching: Batching | None) -> tuple[Callable[..., PyTree], ...]:
    """Kept, so that they are traced once for all efforts."""
    start, add, finish = job.start, partial(add_block, job), job.finish
    if batching is None:
        return start, add, finish
    batched_add = jax.vmap(add, (0, 0, None, batching.block_axes, 1))
    return jax.vmap(start, (0, None)), batched_add, jax.vmap(finish, (0, 0, None))


def add_block(job: Pass, sums: PyTree, tables: PyTree, shared: PyTree, block: Block, weight: Array) -> PyTree:
    def add_chunk(index: Array, sums: PyTree) -> PyTree:
        case, units = block.chunk(index)
        return job.add(sums, tables, shared, units, weight[case] * block.boost)

    return jax.lax.fori_loop(0, block.used, add_chunk, sums)


def case_scores(shard: Shard, theta: Theta) -> Float[np.ndarray, "*replicates cases terms"]:
    """The score of each case of a shard, unweighted."""
    scores = np.zeros((*theta.shape[:-1], len(shard.weight), theta.shape[-1]))
    for part in shard.parts:
        kernel = part.likelihood, Batching.of(part, shard.weight)
        add = score_kernel(*kernel, _effort(kernel, part, shard.weight))
        for block in part.blocks:
            scores = add(scores, theta, part.shared, block)
    return np.asarray(scores)[..., : len(shard.cases), :]


@cache
def score_kernel(likelihood: Likelihood, batching: Batching | None, effort: Effort) -> Callable[..., np.ndarray]:
    add = partial(_add_scores, likelihood)
    batched = add if batching is None else jax.vmap(add, (0, 0, None, batching.block_axes))
    return jax.jit(batched, donate_argnums=0, compiler_options=effort.compiler_options)


def _add_scores(likelihood: Likelihood, scores: Array, theta: Parameters, shared: PyTree, block: Block) -> Array:
    def add_chunk(index: Array, scores: Array) -> Array:
        case, units = block.chunk(index)
        return scores.at[case].add(likelihood.unit_scores(theta, shared, units))

    return jax.lax.fori_loop(0, block.used, add_chunk, scores)
