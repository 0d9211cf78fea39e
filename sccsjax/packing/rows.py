"""Packing the rows of strata into the padded arrays of the multinomial and exact logistic likelihoods."""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sccsjax import limits
from sccsjax.arrays import ArrayType
from sccsjax.data.sample import Sample
from sccsjax.engine.sums.chunks import Block, pack, power_of_two, rows_of

ROWS_A_GROUP = 16
"""The recursion takes this many rows at a time."""


class Counts(NamedTuple, Generic[ArrayType]):
    covariates: Float[ArrayType, "units rows terms"]
    log_time: Float[ArrayType, "units rows"]
    """Minus infinity for padding."""
    events: Float[ArrayType, " units"]
    statistic: Float[ArrayType, "units terms"]
    """The sum of the covariates over the events."""
    constant: Float[ArrayType, " units"]
    """The part of the log-likelihood that has no parameter."""


class Subsets(NamedTuple, Generic[ArrayType]):
    covariates: Float[ArrayType, "units rows terms"]
    real: Bool[ArrayType, "units rows"]
    """False for padding."""
    one: Bool[ArrayType, "units rows"]
    ones: Bool[ArrayType, "units counts"]
    """True at the stratum's number of ones."""


class Centred(NamedTuple):
    matrix: Float[np.ndarray, "rows terms"]
    scale: Float[np.ndarray, " terms"]


def centred(sample: Sample, matrix: Float[np.ndarray, "rows terms"]) -> Centred:
    """Columns centred within strata, which changes no likelihood and keeps its digits, and their typical sizes.

    The size is the median range within the strata where a column varies, so it is 1 for any indicator. A range that
    is rounding error beside the values, or beside their range in all strata, is none.
    """
    result, scale = np.empty(matrix.shape), np.ones(matrix.shape[1])
    for j, column in enumerate(matrix.T):
        low, high = np.minimum.reduceat(column, sample.first), np.maximum.reduceat(column, sample.first)
        varies = high - low > 1e-14 * np.maximum(np.abs(low), np.abs(high))
        if (high - low).max() < 1e-11 * (high.max() - low.min()):
            varies[:] = False
        above = (column - np.repeat(low, sample.size)) * np.repeat(varies, sample.size)
        result[:, j] = above - np.repeat(sample.totals(above) / sample.size, sample.size)
        if varies.any():
            scale[j] = np.median((high - low)[varies])
    return Centred(result, scale)


class RowPacker(NamedTuple):
    """Each method packs some `strata`, given the `cases` of their shard that they belong to."""

    sample: Sample
    covariates: np.ndarray
    response: np.ndarray
    offset: np.ndarray | None = None

    def counts(self, strata: np.ndarray, cases: np.ndarray, *, times_in_numerator: bool = True) -> list[Block]:
        def build(units: np.ndarray, width: int) -> Counts[np.ndarray]:
            rows, real = self._rows(strata[units], width)
            covariates, events = self.covariates.take(rows, 0), self.response[rows] * real
            log_time = np.log(self.sample.rows.time_at_risk[rows])
            constant = (events * log_time).sum(1) * times_in_numerator
            if self.offset is not None:
                log_time, constant = log_time + self.offset[rows], constant + (events * self.offset[rows]).sum(1)
            statistic = (events[:, None] @ covariates)[:, 0]
            return Counts(covariates, np.where(real, log_time, -np.inf), events.sum(1), statistic, constant)

        return pack(cases, power_of_two(self.sample.size[strata], 4), build, self._slots)

    def subsets(self, strata: np.ndarray, cases: np.ndarray, ones: np.ndarray) -> list[Block]:
        """Widths are coarse, since each costs a compilation and the recursion skips groups of padding."""
        size = self.sample.size[strata]
        advice = "Use smaller strata: the exact likelihood costs that many steps."
        limits.check((size * ones).max(), limits.RECURSION_STEPS, "rows times ones in one stratum", advice)
        width = np.maximum(power_of_two(np.ceil(np.sqrt(size))) ** 2, ROWS_A_GROUP)
        states = np.minimum(power_of_two(ones + 1, 64), width // 2 + 1)
        blocks = []
        for count in np.unique(states).tolist():
            alike = states == count
            blocks += self._subsets(strata[alike], cases[alike], width[alike], count)
        return blocks

    def _subsets(self, strata: np.ndarray, cases: np.ndarray, widths: np.ndarray, states: int) -> list[Block]:
        def build(units: np.ndarray, width: int) -> Subsets[np.ndarray]:
            rows, real = self._rows(strata[units], width)
            one = (self.response[rows] > 0) & real
            return Subsets(self.covariates.take(rows, 0), real, one, one.sum(1)[:, None] == np.arange(states))

        return pack(cases, widths, build, lambda width: self._slots(max(width // 4, 4 * states)))

    def _rows(self, strata: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        size = self.sample.size[strata]
        return rows_of(self.sample.first[strata], size, width), np.arange(width) < size[:, None]

    def _slots(self, width: int) -> int:
        return width * max(self.covariates.shape[1] // 8, 1)
