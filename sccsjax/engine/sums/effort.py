"""How hard XLA optimises a kernel.

Without optimisation it compiles about six times sooner, and runs several times slower. A small study is over long
before that matters. So a kernel is optimised once it meets large data, or work, done or foreseen, that repays it.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from enum import Enum, auto
from functools import cache

import jax
import numpy as np

from sccsjax.engine.placement import resources
from sccsjax.engine.sums.chunks import Block

_MODERATE_OPTIONS: dict[str, int | bool] = {"xla_cpu_use_fusion_emitters": False}
_QUICK_OPTIONS = _MODERATE_OPTIONS | {"xla_backend_optimization_level": 0}
_LARGE_PASS = 150_000
"""Numbers read in one pass: about four chunks."""
_REPAYING = 15_000_000
"""Numbers read in all passes so far: about 80 fits of a small study."""
_PASSES_A_FIT = 5
_TYPICAL_PASS = 40_000
"""Of many fits, the first may be the smallest."""

_work_done: Counter[Hashable] = Counter()
_for_many_fits: set[Hashable] = set()


class Effort(Enum):
    QUICK = auto()
    MODERATE = auto()
    """For many small fits. It compiles in half the time of `FULL`, and on small data runs about as fast."""
    FULL = auto()

    @classmethod
    def for_pass(cls, kernel: Hashable, blocks: Sequence[Block], replicates: int, cost: float = 1) -> "Effort":
        work = replicates * sum(map(_numbers_in, blocks)) if _work_done[kernel] < _REPAYING else 0
        return cls.for_work(kernel, work, cost)

    @classmethod
    def for_work(cls, kernel: Hashable, numbers: int, cost: float = 1) -> "Effort":
        """A kernel that has been optimised stays so, and smaller data then compile nothing.

        Each of the `numbers` that it reads may `cost` several times the usual.
        """
        if _PASSES_A_FIT * resources.CURRENT.get().like_fits * max(numbers, _TYPICAL_PASS) >= _REPAYING:
            _for_many_fits.add(kernel)
        if numbers >= _LARGE_PASS:
            _work_done[kernel] = _REPAYING
        elif kernel not in _for_many_fits:
            _work_done[kernel] += int(cost * numbers)
        if _work_done[kernel] >= _REPAYING or resources.devices()[0].platform != "cpu":
            return cls.FULL
        return cls.MODERATE if kernel in _for_many_fits else cls.QUICK

    @property
    def compiler_options(self) -> dict[str, int | bool] | None:
        if self is Effort.FULL or not _knows_quick_options():
            return None
        return _QUICK_OPTIONS if self is Effort.QUICK else _MODERATE_OPTIONS


def _numbers_in(block: Block) -> int:
    """For one replicate. A sketch counts as the whole that it stands for."""
    chunks = np.prod(block.case.shape[:-1])
    return int(sum(array.size for array in jax.tree.leaves(block.units)) * int(block.used) * block.boost / chunks)


@cache
def _knows_quick_options() -> bool:
    """A later XLA may not."""
    try:
        jax.jit(lambda: 0, compiler_options=_QUICK_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
