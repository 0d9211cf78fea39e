"""What a simulation study draws its data from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Real


class Draw(NamedTuple):
    """The data of several replicates. Identifiers are whole numbers.

    Without `weights`, the frame has the replicates one after another: the k-th has identifiers from k * size up to
    (k + 1) * size. With them, the frame has each possible kind of case once, numbered from 0 up to size, and
    `weights[k, i]` is how many of kind i the k-th replicate has. That is far faster where the kinds are few.
    """

    frame: pd.DataFrame
    weights: Real[np.ndarray, "replicates kinds"] | None = None


class Scenario(Protocol):
    @property
    def size(self) -> int:
        """The identifiers that one replicate may use."""

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """For each effect, the true ratios of its terms in the table's order."""

    def draw(self, seed: int, replicates: range) -> Draw:
        """A replicate depends on the seed and its own number, and not on which others are drawn with it."""
