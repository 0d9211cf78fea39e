"""A scan's replicates, on the device: each event is drawn again within its case, and all windows are searched."""

from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from sccsjax import limits
from sccsjax.arrays import ArrayType
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.engine.sums.chunks import padded, power_of_two
from sccsjax.inference.scan_statistic import Statistics
from sccsjax.packing.lag_patterns import LagPatterns

BLOCK, _EVENTS_AT_ONCE = 256, 512
"""Replicates and events that are drawn together, and fit the cache. They decide which numbers a seed gives."""
_WINDOWS_AT_ONCE = 1_024
_ALL_DRAWS = 1 << 32


class _Urns(NamedTuple, Generic[ArrayType]):
    """A case's entries are its patterns. A draw of 32 bits picks the first whose `bound` is above it, or else none."""

    bound: UInt32[ArrayType, " entries"]
    pattern: Int[ArrayType, " entries"]
    first: Int[ArrayType, "chunks events"]
    """The first entry of each event's case."""
    size: Int[ArrayType, "chunks events"]
    """How many it has: 0 for padding."""
    used_chunks: np.int32
    halvings: np.int32


class _Windows(NamedTuple, Generic[ArrayType]):
    holds: Bool[ArrayType, "chunks windows patterns"]
    least: Int[ArrayType, "chunks windows"]
    by_count: Float[ArrayType, "chunks windows counts"]


@dataclass(frozen=True)
class Redrawing:
    """The task of a block. Replicate k depends on the seed and k alone, wherever it runs."""

    urns: _Urns[np.ndarray]
    windows: _Windows[np.ndarray]
    seed: int

    @classmethod
    def of(
        cls, patterns: LagPatterns, holding: Bool[np.ndarray, "patterns windows"], statistics: Statistics, seed: int
    ) -> "Redrawing":
        counts = statistics.by_count.shape[1]
        by_count = np.pad(statistics.by_count, ((0, 0), (0, power_of_two(counts, 128) - counts)), "edge")
        holds = padded(holding, power_of_two(len(holding), 64)).T
        chunks = -(-len(holds) // _WINDOWS_AT_ONCE)
        windows = (_in_chunks(rows, chunks, _WINDOWS_AT_ONCE) for rows in (holds, statistics.least, by_count))
        return cls(_urns(patterns), _Windows(*windows), seed)

    def __call__(self, replicates: range) -> Arrays:
        root = np.random.SeedSequence([self.seed, replicates.start // BLOCK]).generate_state(2)
        counts = _redrawn(root, self.urns, self.windows.holds.shape[-1])
        return {"maxima": np.asarray(_maxima(counts, self.windows))[: len(replicates)]}


def _urns(patterns: LagPatterns) -> _Urns[np.ndarray]:
    limits.check(patterns.events.sum(), limits.SIMULATED, "events to draw again", "Check the weights.")
    chances = patterns.chances
    first, size = chances.indptr[:-1].astype(np.int32), np.diff(chances.indptr).astype(np.int32)
    cumulative = np.r_[0, np.cumsum(chances.data)]
    bound = np.rint((cumulative[1:] - cumulative[first].repeat(size)) * _ALL_DRAWS).clip(0, _ALL_DRAWS - 1)
    entries, used = power_of_two(len(bound), 1 << 16), -(-patterns.events.sum() // _EVENTS_AT_ONCE)
    of_events = (
        _in_chunks(column.repeat(patterns.events), power_of_two(used, 16), _EVENTS_AT_ONCE) for column in (first, size)
    )
    bound, pattern = padded(bound.astype(np.uint32), entries), padded(chances.indices.astype(np.int32), entries)
    return _Urns(bound, pattern, next(of_events), next(of_events), np.int32(used), np.int32(np.frexp(size.max())[1]))


def _in_chunks(rows: np.ndarray, chunks: int, size: int) -> np.ndarray:
    return padded(rows, chunks * size).reshape(chunks, size, *rows.shape[1:])


@partial(jax.jit, static_argnums=2)
def _redrawn(root: UInt32[Array, "2"], urns: _Urns[Array], patterns: int) -> Int[Array, "patterns replicates"]:
    """The events on days of each pattern."""
    key = jax.random.wrap_key_data(root, impl="threefry2x32")

    def with_chunk(chunk: Array, counts: Array) -> Array:
        first, size = urns.first[chunk][:, None], urns.size[chunk][:, None]
        draw = _draws(jax.random.fold_in(key, chunk))

        def halved(step: Array, passed: Array) -> Array:
            further = passed + (1 << urns.halvings - 1 - step).astype(jnp.int32)
            is_passed = (further <= size) & (urns.bound.at[first + further - 1].get(mode="clip") <= draw)
            return jnp.where(is_passed, further, passed)

        passed = jax.lax.fori_loop(np.int32(0), urns.halvings, halved, jnp.zeros(draw.shape, jnp.int32))
        pattern = jnp.where(passed < size, urns.pattern.at[first + passed].get(mode="clip"), patterns)
        return counts.at[pattern * BLOCK + jnp.arange(BLOCK, dtype=jnp.int32)[None]].add(1, mode="promise_in_bounds")

    counts = jax.lax.fori_loop(np.int32(0), urns.used_chunks, with_chunk, jnp.zeros((patterns + 1) * BLOCK, jnp.int32))
    return counts.reshape(-1, BLOCK)[:patterns]


def _draws(key: PRNGKeyArray) -> UInt32[Array, "events replicates"]:
    """64 bits cost no more than 32."""
    bits = jax.random.bits(key, (_EVENTS_AT_ONCE, BLOCK // 2), jnp.uint64)
    return jax.lax.bitcast_convert_type(bits, jnp.uint32).reshape(_EVENTS_AT_ONCE, BLOCK)


@jax.jit
def _maxima(counts: Int[Array, "patterns replicates"], windows: _Windows[Array]) -> Float[Array, " replicates"]:
    def of_chunk(chunk: _Windows[Array]) -> Array:
        inside = (chunk.holds.astype(float) @ counts.astype(float)).astype(int)
        column = jnp.clip(inside - chunk.least[:, None], 0, chunk.by_count.shape[1] - 1)
        return jnp.take_along_axis(chunk.by_count, column, 1, mode="promise_in_bounds").max(0)

    return jax.lax.map(of_chunk, windows).max(0)
