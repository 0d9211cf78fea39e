"""Running a sampler for many replicates, each with a key of its own."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from sccsjax.errors import InputError
from sccsjax.settings import whole_number

Sampler = Callable[[Array, Any, Any], Any]
"""From a key, arrays and hashable sizes to the arrays of one replicate."""

_BATCH = 1 << 15
"""Cases that are drawn at once, which then fit the cache."""


def sample(sampler: Sampler, seed: int, replicates: range, arrays: Any, sizes: Hashable, cases: int) -> Any:
    """The sampler's arrays with a leading axis of replicates. Replicate k has the key fold_in(seed, k).

    The batches have one shape however many replicates are asked for, so that nothing is compiled twice.
    """
    if (seed := whole_number(seed, 0, "seed")) >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")
    batch = max(1, _BATCH // cases)
    numbers = np.resize(replicates, (-(-len(replicates) // batch), batch))
    with jax.enable_x64():
        arrays = jax.device_put(arrays)
        drawn = [_batch(sampler, sizes, np.int64(seed), some, arrays) for some in numbers]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(replicates)], *drawn)


@partial(jax.jit, static_argnums=(0, 1))
def _batch(sampler: Sampler, sizes: Hashable, seed: Array, numbers: Array, arrays: Any) -> Any:
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.vmap(lambda number: sampler(jax.random.fold_in(root, number), arrays, sizes))(numbers)


FIRST = range(1)
"""The replicate that a scenario's `frame` gives."""
