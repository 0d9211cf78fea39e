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

_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_LARGE_PASS = 150_000
"""Numbers read in one pass: about four chunks."""
_REPAYING = 15_000_000
"""Numbers read in all passes so far: about 80 fits of a small study."""
_PASSES_A_FIT = 5
_TYPICAL_PASS = 40_000
"""Of many fits, the first may be the smallest."""

_work_done: Counter[Hashable] = Counter()


class Effort(Enum):
    QUICK = auto()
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
        foreseen = _PASSES_A_FIT * resources.CURRENT.get().like_fits * max(numbers, _TYPICAL_PASS)
        _work_done[kernel] += int(cost * numbers) if numbers < _LARGE_PASS and foreseen < _REPAYING else _REPAYING
        is_quick = _work_done[kernel] < _REPAYING and resources.devices()[0].platform == "cpu"
        return cls.QUICK if is_quick else cls.FULL

    @property
    def compiler_options(self) -> dict[str, int | bool] | None:
        return _QUICK_OPTIONS if self is Effort.QUICK and _knows_quick_options() else None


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
