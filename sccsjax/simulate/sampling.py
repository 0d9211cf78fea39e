"""Running a sampler for many replicates, each with a key of its own."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from jaxtyping import Int, PRNGKeyArray, PyTree

from sccsjax.errors import InputError
from sccsjax.settings import whole_number

Static = TypeVar("Static", bound=Hashable)
Sampler = Callable[[PRNGKeyArray, PyTree, Static], PyTree]
"""From a key, parameters and the settings that it is compiled for, to the arrays of one replicate."""

FIRST_REPLICATE = range(1)
"""The replicate that a scenario's `frame` gives."""

_CASES_IN_BATCH = 1 << 15
"""Cases that are drawn at once, which then fit the cache."""


def sample(
    sampler: Sampler[Static], seed: int, replicates: range, parameters: PyTree, static: Static, cases: int
) -> PyTree:
    """The sampler's arrays, in NumPy, with a leading axis of replicates. Replicate k has the key fold_in(seed, k).

    The batches have one shape however many replicates are asked for, so that nothing is compiled twice.
    """
    seed = whole_number(seed, 0, "seed")
    if seed >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")
    batch_size = max(1, _CASES_IN_BATCH // cases)
    batches = np.resize(replicates, (math.ceil(len(replicates) / batch_size), batch_size))
    with jax.enable_x64():
        parameters = jax.device_put(parameters)
        drawn = [_sample_batch(sampler, static, np.int64(seed), batch, parameters) for batch in batches]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(replicates)], *drawn)


@partial(jax.jit, static_argnums=(0, 1))
def _sample_batch(
    sampler: Sampler[Static],
    static: Static,
    seed: Int[Array, ""],
    replicates: Int[Array, " replicates"],
    parameters: PyTree,
) -> PyTree:
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.vmap(lambda replicate: sampler(jax.random.fold_in(root, replicate), parameters, static))(replicates)
