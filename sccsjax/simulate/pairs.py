"""Pairs of dependent events, as in section 6 of the paper on diagonal dependence.

Everybody is observed on (0, 1]. The marginal rate w is `ratio` in the risk period (0.45, 0.55], and 1 elsewhere.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from sccsjax import limits
from sccsjax.settings import listed, positive, probability, whole_number
from sccsjax.simulate.pair_samplers import (
    DOSE,
    RISK,
    Law,
    PairSettings,
    given_frailty,
    one_after_another,
    pair_times,
    polygon_counts,
)
from sccsjax.simulate.sampling import FIRST_REPLICATE, sample
from sccsjax.simulate.scenario import Draw

_TICK = 1e-9
"""A `CaseSeries` tells times on (0, 1] apart to this."""


@dataclass(frozen=True, kw_only=True)
class _Pairs:
    ratio: float
    dependence: float
    delta: float
    cases: int
    cuts: Sequence[float] | None = None

    _propose: ClassVar[staticmethod]

    def __post_init__(self) -> None:
        positive(self.ratio, "ratio")
        positive(self.dependence, "dependence")
        probability(self.delta, "delta")
        object.__setattr__(self, "cases", whole_number(self.cases, 1, "cases"))
        limits.check(self.cases, limits.SIMULATED, "cases in one replicate", "Ask for fewer.")
        if self.cuts is not None:
            object.__setattr__(self, "cuts", tuple(probability(cut, "a cut") for cut in listed(self.cuts)))
            limits.check(len(listed(self.cuts)), 100, "cuts", "Leave `cuts` out.")
        self._law  # noqa: B018  Faults are reported now.

    def _extra_parameter(self) -> float:
        """See `Law.extra`."""
        raise NotImplementedError

    @property
    def _law(self) -> Law:
        return Law(*np.array([self.ratio, self.dependence, self.delta, self._extra_parameter()], float))

    @cached_property
    def _edges(self) -> Float[np.ndarray, " segments+1"]:
        return np.unique(np.round([0, DOSE, DOSE + RISK, *listed(self.cuts), 1], 9))

    @cached_property
    def _polygons(self) -> tuple[Bool[np.ndarray, " polygons"], Float[np.ndarray, "kinds 2"]]:
        """Which of the counted polygons have an area, and a pair inside each of those."""
        i, j, far = np.indices((len(self._edges) - 1, len(self._edges) - 1, 2)).reshape(3, -1)
        start, stop = self._edges[:-1], self._edges[1:]
        shortest = np.maximum(start[j] - stop[i], np.where(far, self.delta, 0))
        longest = np.minimum(stop[j] - start[i], np.where(far, 1, self.delta))
        gap = (shortest + longest) / 2
        has_area = longest - shortest > 10 * _TICK
        first = (np.maximum(start[i], start[j] - gap) + np.minimum(stop[i], stop[j] - gap)) / 2
        return has_area, np.c_[first, first + gap][has_area]

    @property
    def size(self) -> int:
        """The cases in one data set or, with `cuts`, the kinds of pair in `draw`."""
        return self.cases if self.cuts is None else len(self._polygons[1])

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """The true ratio of `exposure`."""
        return {"exposure": [self.ratio]}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set, ready for `CaseSeries` with `fractional=True`.

        Args:
            seed: A whole number from 0. The data are those of replicate 0 in a `study` with this seed.

        Returns:
            A row for each event: `case`, `start`, `end`, `dose` and `event`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        return self._each_pair(seed, FIRST_REPLICATE)

    def draw(self, seed: int, replicates: range) -> Draw:
        """Several replicates at once, as `study` asks for them.

        Args:
            seed: A whole number from 0.
            replicates: Their numbers. A replicate does not depend on which others are drawn with it.

        Returns:
            Without `cuts`, a `frame` in which the k-th replicate has identifiers from k * size up to (k + 1) * size.
            With them, a `frame` with each kind of pair once, and `weights` that count them, as replicates by kinds.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        if self.cuts is None:
            return Draw(self._each_pair(seed, replicates))
        has_area, examples = self._polygons
        parameters = self._law, self._edges[1:-1]
        counts = sample(polygon_counts, seed, replicates, parameters, self._settings, self.cases)
        return Draw(_frame(examples), counts[:, has_area])

    @property
    def _settings(self) -> PairSettings:
        return PairSettings(self._propose, self.cases)

    def _each_pair(self, seed: int, replicates: range) -> pd.DataFrame:
        return _frame(sample(pair_times, seed, replicates, self._law, self._settings, self.cases))


def _frame(pairs: Float[np.ndarray, "*replicates cases 2"]) -> pd.DataFrame:
    event = np.maximum(pairs.ravel(), _TICK)
    return pd.DataFrame({"case": np.arange(pairs.size) // 2, "start": 0.0, "end": 1.0, "dose": DOSE, "event": event})


@dataclass(frozen=True, kw_only=True)
class PlanarPairs(_Pairs):
    """Pairs on (0, 1] from the diagonal dependence model: the density is w(s) w(t) H(t - s).

    Attributes:
        ratio: w in the risk period (0, 0.1] after the `dose` at 0.45. Elsewhere w is 1.
        dependence: H for a gap of at most `delta`, which is exp(theta). Otherwise H is 1.
        delta: The width of the band, between 0 and 1.
        cases: The pairs in one data set.
        cuts: With age cuts, or `[]` for none, a study sees only how many pairs fell in each polygon that they, the
            risk period and the band make. That is far faster, and loses nothing for the standard and diagonal
            methods with that risk period, those cuts and a step kernel of width `delta`.

    Raises:
        InputError: A setting is out of range, or one data set would be too large.
    """

    _propose = staticmethod(one_after_another)

    def _extra_parameter(self) -> float:
        """This is the event-dependent model as its rate goes to 0."""
        return 1e-30

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """The true ratios of `exposure` and `dependence`."""
        return {"exposure": [self.ratio], "dependence": [self.dependence]}


@dataclass(frozen=True, kw_only=True)
class EventDependentPairs(_Pairs):
    """Pairs on (0, 1] in which the first event raises a Poisson rate, `rate` times w, for a while.

    The first event has density w, and the second is the next. If that is after 1, both are drawn again.

    Attributes:
        ratio: w in the risk period (0, 0.1] after the `dose` at 0.45. Elsewhere w is 1.
        dependence: What the first event multiplies the rate by.
        delta: For how long it does, between 0 and 1.
        cases: The pairs in one data set.
        cuts: Age cuts, or `[]`, for a study that sees only counts, as in `PlanarPairs`.
        rate: The baseline events expected in (0, 1].

    Raises:
        InputError: A setting is out of range, or one data set would be too large.
    """

    rate: float
    _propose = staticmethod(one_after_another)

    def _extra_parameter(self) -> float:
        return positive(self.rate, "rate")


@dataclass(frozen=True, kw_only=True)
class FrailtyPairs(_Pairs):
    """Pairs on (0, 1] in which each case has a period of its own with a raised rate.

    Given that period, a case's two events are independent, with a density in proportion to the raised w.

    Attributes:
        ratio: w in the risk period (0, 0.1] after the `dose` at 0.45. Elsewhere w is 1.
        dependence: What w is multiplied by in the case's period.
        delta: The length of that period, between 0 and 1.
        cases: The pairs in one data set.
        cuts: Age cuts, or `[]`, for a study that sees only counts, as in `PlanarPairs`.
        inside: Whether the period's centre is uniform on (0, 1). Otherwise it is on (-delta / 2, 1 + delta / 2).

    Raises:
        InputError: A setting is out of range, or one data set would be too large.
    """

    inside: bool = False
    _propose = staticmethod(given_frailty)

    def _extra_parameter(self) -> float:
        return 0 if self.inside else self.delta / 2
