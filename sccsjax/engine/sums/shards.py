"""Shards: runs of consecutive cases that are packed and summed on their own."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from sccsjax.arrays import Theta
from sccsjax.engine.placement import resources
from sccsjax.engine.sums.chunks import Block, padded, power_of_two
from sccsjax.engine.sums.likelihood import Likelihood

_WORTH_A_THREAD = 4_096

CaseWeights = Float[np.ndarray | jax.Array, "cases *replicates"]


class Part(NamedTuple):
    """A likelihood with the data that it is summed over."""

    likelihood: Likelihood
    shared: PyTree
    blocks: list[Block]
    slope: Theta | None = None
    """Given if the part is linear in the parameters: the sufficient statistic under the shard's weights."""


class Shard(NamedTuple):
    cases: range
    weight: CaseWeights
    """For each case, followed by zeros."""
    parts: list[Part]

    @property
    def likelihoods(self) -> list[Likelihood]:
        return [part.likelihood for part in self.parts]

    @property
    def arrays(self) -> PyTree:
        """All that it holds but its cases and likelihoods. `assembled` puts them together again."""
        return self.weight, [(part.shared, part.blocks, part.slope) for part in self.parts]

    def __reduce__(self) -> tuple[Callable[..., "Shard"], tuple[object, ...]]:
        """It travels between processes as NumPy arrays: JAX's would arrive in float32."""
        return assembled, (self.cases, self.likelihoods, jax.device_get(self.arrays))


def make_shard(cases: range, weight: Float[np.ndarray, " cases"], parts: Sequence[Part]) -> Shard:
    rows = power_of_two(len(weight) + 1, resources.sizes().least_weights)
    return _on_device(Shard(cases, padded(weight, rows), list(parts)))


def assembled(cases: range, likelihoods: Sequence[Likelihood], arrays: PyTree) -> Shard:
    weight, part_arrays = arrays
    parts = [Part(likelihood, *rest) for likelihood, rest in zip(likelihoods, part_arrays, strict=True)]
    return _on_device(Shard(cases, weight, parts))


def _on_device(shard: Shard) -> Shard:
    """The arrays stay there between passes. Those of linear parts, which a pass does not read, are left behind."""
    summed = [part for part in shard.parts if part.slope is None]
    arrays = [(part.shared, [(block.case, block.units) for block in part.blocks]) for part in summed]
    with jax.enable_x64():
        weight, arrays = jax.device_put((shard.weight, arrays))
    arrived = iter(arrays)

    def moved(part: Part) -> Part:
        shared, contents = next(arrived)
        pairs = zip(part.blocks, contents, strict=True)
        return Part(part.likelihood, shared, [block._replace(case=case, units=units) for block, (case, units) in pairs])

    return Shard(shard.cases, weight, [moved(part) if part.slope is None else part for part in shard.parts])


def even_runs(cases: int, work: int | None = None) -> list[range]:
    """Runs of cases for shards, as many for each worker. `work` is the number of rows, if cases differ much in size."""
    workers = max(min(resources.workers(), cases, (work or cases) // _WORTH_A_THREAD), 1)
    runs_a_worker = -(-cases // (workers * resources.sizes().shard_cases))
    bounds = np.linspace(0, cases, workers * runs_a_worker + 1).astype(int)
    return list(itertools.starmap(range, itertools.pairwise(bounds.tolist())))
