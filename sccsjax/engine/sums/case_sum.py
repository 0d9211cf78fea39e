"""A model's log-likelihood, or estimating function, summed over all of its shards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from sccsjax.arrays import Directions, PerReplicate, TermMatrix, Theta
from sccsjax.engine.sums.chunks import Block
from sccsjax.engine.sums.derivatives import Derivatives, Evaluation
from sccsjax.engine.sums.keeping import Change, Kept, changed, fetched, on_each_shard
from sccsjax.engine.sums.kernels import case_scores, run_pass
from sccsjax.engine.sums.likelihood import Likelihood, Parameters, Scalar, plus
from sccsjax.engine.sums.passes import Gradient, Products, Score, Value
from sccsjax.engine.sums.shards import Part, Shard

_WORTH_SKETCHING = 30_000
_SKETCHED_SHARDS = 4
_CHUNKS_FOR_ONE = 12

Total = TypeVar("Total")


@dataclass(frozen=True)
class CaseSum:
    """The plain `Objective`, which all others wrap."""

    shards: Sequence[Kept]
    scale: Theta
    size: float
    is_likelihood: bool = True

    def value(self, theta: Theta) -> PerReplicate:
        def of_part(part: Part, shard: Shard) -> PyTree:
            if part.slope is not None:
                return (part.slope * theta).sum(-1)
            return run_pass(Value(part.likelihood), theta, part, shard.weight)

        return self._sum_over_parts(of_part)

    def gradient(self, theta: Theta) -> tuple[PerReplicate, Theta]:
        """The value and the score."""

        def of_part(part: Part, shard: Shard) -> PyTree:
            if part.slope is not None:
                return (part.slope * theta).sum(-1), part.slope
            return run_pass(Gradient(part.likelihood), theta, part, shard.weight)

        return self._sum_over_parts(of_part)

    def score(self, theta: Theta) -> Theta:
        def of_part(part: Part, shard: Shard) -> Theta:
            if part.slope is not None:
                return part.slope
            quick = part.likelihood.quick_score(part.shared) if theta.ndim == 1 else None
            return run_pass(quick or Score(part.likelihood), theta, part, shard.weight)

        return self._sum_over_parts(of_part)

    def has_quick_score(self) -> bool:
        """Whether the score costs far less than the information. The first shard answers for all."""

        def of_shard(shard: Shard) -> bool:
            return all(part.slope is not None or part.likelihood.quick_score(part.shared) for part in shard.parts)

        return on_each_shard(of_shard, self.shards[:1])[0]

    def derivatives(self, theta: Theta) -> Evaluation:
        def of_part(part: Part, shard: Shard) -> Evaluation:
            if part.slope is not None:
                return Derivatives((part.slope * theta).sum(-1), part.slope, np.zeros(()))
            return run_pass(part.likelihood.curvature(part.shared), theta, part, shard.weight)

        return self._sum_over_parts(of_part)

    def products(self, theta: Theta, directions: Directions) -> Directions:
        """The information times each row of `directions`."""

        def of_part(part: Part, shard: Shard) -> Directions:
            if part.slope is not None:
                return np.zeros(())
            return run_pass(Products(part.likelihood), (theta, directions), part, shard.weight)

        return self._sum_over_parts(of_part)

    def slope(self) -> Theta:
        """The sufficient statistic: the slope of the linear parts."""
        return self._sum_over_parts(lambda part, _: np.zeros(()) if part.slope is None else part.slope)

    def score_variance(self, theta: Theta) -> TermMatrix:
        """The sum over cases of score times score transposed: the middle of the sandwich."""

        def of_shard(shard: Shard) -> TermMatrix:
            scores = case_scores(shard, theta)
            weight = np.asarray(shard.weight).T[..., : len(shard.cases), None]
            return scores.mT @ (weight * scores)

        return self.sum_over_shards(of_shard)

    def weights(self) -> Float[np.ndarray, " cases"]:
        return np.concatenate(on_each_shard(lambda shard: np.array(shard.weight)[: len(shard.cases)], self.shards))

    def sum_over_shards(self, task: Callable[[Shard], Total]) -> Total:
        return reduce(plus, on_each_shard(task, self.shards))

    def _sum_over_parts(self, task: Callable[[Part, Shard], Total]) -> Total:
        return self.sum_over_shards(lambda shard: reduce(plus, (task(part, shard) for part in shard.parts)))

    def with_parts(self, change: Callable[[Part], Part]) -> "CaseSum":
        return self.with_shards(lambda shard: shard._replace(parts=list(map(change, shard.parts))))

    def with_shards(self, change: Change, *, costly: bool = False) -> "CaseSum":
        return replace(self, shards=changed(change, self.shards, costly=costly))

    def local(self) -> "CaseSum":
        """With every shard in this process's memory."""
        return replace(self, shards=list(map(fetched, self.shards)))

    @property
    def plain(self) -> "CaseSum":
        return self

    def over(self, plain: "CaseSum") -> "CaseSum":
        return plain

    def around(self, theta: Theta) -> "CaseSum":
        return self

    def sketch(self) -> "CaseSum | None":
        """A few shards, and the first chunks of each block.

        Linear parts stay whole. They hold most of the sampling error, so the sketch's maximum is close.
        """
        cases = sum(len(shard.cases) for shard in self.shards)
        if cases < _WORTH_SKETCHING:
            return None

        chosen = self.shards[:: max(len(self.shards) // _SKETCHED_SHARDS, 1)]
        share = sum(len(shard.cases) for shard in chosen) / cases
        return replace(self, shards=chosen, size=share * self.size).with_shards(_sketched)

    def pure(self) -> Callable[[Parameters], Scalar]:
        """The log-likelihood as a function that JAX can transform."""
        pieces = [
            (part.likelihood, jax.device_get(part.shared), [_weighted_chunks(block, shard) for block in part.blocks])
            for shard in map(fetched, self.shards)
            for part in shard.parts
        ]

        def log_likelihood(theta: Parameters) -> Scalar:
            value = jnp.zeros(())
            for likelihood, shared, blocks in pieces:
                value += sum(_block_value(likelihood, theta, shared, chunks) for chunks in blocks)
            return value

        return log_likelihood


def _sketched(shard: Shard) -> Shard:
    """The first chunks of each block stand for all of its events. Counting units instead would unbalance the sum."""
    weight = np.asarray(shard.weight)

    def first_chunks(likelihood: Likelihood, block: Block) -> Block:
        case, units = jax.tree.map(lambda array: np.asarray(array)[: block.used], (block.case, block.units))
        events, kept = (weight[case] * likelihood.events(units)).sum(1), -(-block.used // _CHUNKS_FOR_ONE)
        sampled = events[:kept].sum()
        return block._replace(used=kept, boost=events.sum() / sampled) if sampled else block

    def sketched(part: Part) -> Part:
        blocks = [first_chunks(part.likelihood, block) for block in part.blocks]
        return part._replace(blocks=blocks)

    return shard._replace(parts=[sketched(part) if part.slope is None else part for part in shard.parts])


def _weighted_chunks(block: Block, shard: Shard) -> tuple[PyTree, np.ndarray]:
    case, units = jax.device_get(block).chunk(slice(int(block.used)))
    return units, np.asarray(shard.weight)[case]


@partial(jax.jit, static_argnums=0)
def _block_value(likelihood: Likelihood, theta: Parameters, shared: PyTree, chunks: PyTree) -> Scalar:
    tables = likelihood.tables(theta, shared)
    return jax.lax.map(lambda chunk: likelihood.weighted_sum(tables, shared, *chunk), chunks).sum()
