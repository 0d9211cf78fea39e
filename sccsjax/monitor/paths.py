"""The exact distribution of the count in the risk window, over the paths that have not yet signalled."""

from collections.abc import Iterable

import numpy as np

ROUNDING = 1e-10
"""Relative. A sum of chances that is this near its bound equals it."""


class Paths:
    """`mass[c]` is the chance of c events in the risk window so far, and no signal."""

    def __init__(self) -> None:
        self.mass = np.ones(1)

    def add(self, chances: Iterable[float]) -> None:
        """An event for each chance of falling in the risk window."""
        for chance in chances:
            self.mass = np.convolve(self.mass, (1 - chance, chance))

    def least_count_below(self, bound: float) -> int:
        """The least count whose upper tail is below `bound`. No path may have got that far."""
        return int(np.count_nonzero(np.cumsum(self.mass[::-1]) >= bound))

    def signal_from(self, count: int) -> float:
        """Removes the paths that have reached `count`, and returns their chance."""
        self.mass, signalled = self.mass[:count], self.mass[count:]
        return float(signalled.sum())
