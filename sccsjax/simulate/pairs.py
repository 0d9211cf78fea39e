"""Pairs of dependent events, as in section 6 of the paper on diagonal dependence.

Everybody is observed on (0, 1]. The marginal rate w is `ratio` in the risk period (0.45, 0.55], and 1 elsewhere.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sccsjax import limits
from sccsjax.settings import listed, positive, probability, whole_number
from sccsjax.simulate.draws import FIRST, sample
from sccsjax.simulate.scenario import Draw

DOSE, RISK = 0.45, 0.1
_TICK = 1e-9
"""A `CaseSeries` tells times on (0, 1] apart to this."""
_ROUND = 1 << 14
"""The most candidates to draw at once."""


class Law(NamedTuple):
    ratio: Any
    dependence: Any
    delta: Any
    own: Any
    """The model's own parameter."""

    def cumulative(self, t: Any) -> Array:
        """W(t), the integral of w."""
        t = jnp.clip(t, 0, 1)
        return t + (self.ratio - 1) * jnp.clip(t - DOSE, 0, RISK)

    def time(self, cumulative: Array) -> Array:
        """The inverse of W."""
        return cumulative - (self.ratio - 1) * jnp.clip((cumulative - DOSE) / self.ratio, 0, RISK)

    def raised_total(self, opens: Array, closes: Array) -> Array:
        """The integral of w when it is multiplied by `dependence` between two times."""
        return self.cumulative(1.0) + (self.dependence - 1) * (self.cumulative(closes) - self.cumulative(opens))

    def raised_time(self, opens: Array, closes: Array, cumulative: Array) -> Array:
        """When that integral reaches `cumulative`."""
        before, by_close = self.cumulative(opens), self.cumulative(closes)
        inside = jnp.clip((cumulative - before) / self.dependence, 0, by_close - before)
        return self.time(cumulative - (self.dependence - 1) * inside)


Proposal = Callable[[Array, Law], tuple[Array, Array, Array]]
"""From three rows of uniforms to first times, second times, and which pairs to keep."""


def _one_after_another(uniform: Array, law: Law) -> tuple[Array, Array, Array]:
    """The first time s has density w, and is kept in proportion to the chance 1 - exp(-rate R(s)) of a second.

    R(s) is the integral of the raised w after s. It is piecewise linear, so it is largest at one of its corners.
    """

    def remaining(s: Array) -> Array:
        return law.raised_total(s, s + law.delta) - law.cumulative(s)

    def chance(s: Array) -> Array:
        return -jnp.expm1(-law.own * remaining(s))

    edges = jnp.array([0, DOSE, DOSE + RISK, 1])
    best = chance(jnp.maximum(jnp.r_[edges, edges - law.delta], 0)).max()
    first = law.time(uniform[0] * law.cumulative(1.0))
    wait = -jnp.log1p(-uniform[1] * chance(first)) / law.own
    second = law.raised_time(first, first + law.delta, law.cumulative(first) + wait)
    return first, second, uniform[2] * best < chance(first)


def _given_frailty(uniform: Array, law: Law) -> tuple[Array, Array, Array]:
    centre = -law.own + uniform[0] * (1 + 2 * law.own)
    opens, closes = centre - law.delta / 2, centre + law.delta / 2
    one, other = (law.raised_time(opens, closes, u * law.raised_total(opens, closes)) for u in uniform[1:])
    return jnp.minimum(one, other), jnp.maximum(one, other), jnp.ones(len(one), bool)


def _accepted(key: Array, law: Law, propose: Proposal, cases: int, record: Callable[..., Array], empty: Array) -> Array:
    """Rounds of candidates until `cases` are kept. `record` gets their places; one of `cases` or more is no place."""

    def another_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, kept, result = state
        uniform = jax.random.uniform(jax.random.fold_in(key, number), (3, min(cases, _ROUND)))
        first, second, keep = propose(uniform, law)
        place = jnp.where(keep, kept + jnp.cumsum(keep) - 1, cases)
        return number + 1, kept + keep.sum(), record(result, place, first, second)

    return jax.lax.while_loop(lambda state: state[1] < cases, another_round, (jnp.array(0), jnp.array(0), empty))[2]


def _times(key: Array, law: Law, sizes: tuple[Proposal, int]) -> Array:
    def record(times: Array, place: Array, first: Array, second: Array) -> Array:
        return times.at[place].set(jnp.stack([first, second], 1), mode="drop")

    return _accepted(key, law, *sizes, record, jnp.zeros((sizes[1], 2)))


def _polygon_counts(key: Array, arrays: tuple[Law, Array], sizes: tuple[Proposal, int]) -> Array:
    """By the segments of the two events, and by whether they are further apart than delta."""
    law, cuts = arrays

    def record(counts: Array, place: Array, first: Array, second: Array) -> Array:
        i, j = (sum(time > cut for cut in cuts) for time in (first, second))
        return counts.at[(i * (len(cuts) + 1) + j) * 2 + (second - first > law.delta)].add(place < sizes[1])

    return _accepted(key, law, *sizes, record, jnp.zeros(2 * (len(cuts) + 1) ** 2))


@dataclass(frozen=True, kw_only=True)
class _Pairs:
    ratio: float
    dependence: float
    delta: float
    cases: int
    cuts: Sequence[float] | None = None

    _propose: ClassVar[Any]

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

    def _own(self) -> float:
        raise NotImplementedError

    @property
    def _law(self) -> Law:
        return Law(*np.array([self.ratio, self.dependence, self.delta, self._own()], float))

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.unique(np.round([0, DOSE, DOSE + RISK, *listed(self.cuts), 1], 9))

    @cached_property
    def _polygons(self) -> tuple[np.ndarray, np.ndarray]:
        """Which of the counted polygons have an area, and a pair inside each of those."""
        i, j, far = np.indices((len(self._edges) - 1, len(self._edges) - 1, 2)).reshape(3, -1)
        start, stop = self._edges[:-1], self._edges[1:]
        shortest = np.maximum(start[j] - stop[i], np.where(far, self.delta, 0))
        longest = np.minimum(stop[j] - start[i], np.where(far, 1, self.delta))
        gap, real = (shortest + longest) / 2, longest - shortest > 10 * _TICK
        first = (np.maximum(start[i], start[j] - gap) + np.minimum(stop[i], stop[j] - gap)) / 2
        return real, np.c_[first, first + gap][real]

    @property
    def size(self) -> int:
        return self.cases if self.cuts is None else len(self._polygons[1])

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        return {"exposure": [self.ratio]}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set with fractional times, and a row for each event: `case`, `start`, `end`, `dose` and `event`."""
        return self._each_pair(seed, FIRST)

    def draw(self, seed: int, replicates: range) -> Draw:
        if self.cuts is None:
            return Draw(self._each_pair(seed, replicates))
        (real, pairs), sizes = self._polygons, (type(self)._propose, self.cases)
        counts = sample(_polygon_counts, seed, replicates, (self._law, self._edges[1:-1]), sizes, self.cases)
        return Draw(_frame(pairs), counts[:, real])

    def _each_pair(self, seed: int, replicates: range) -> pd.DataFrame:
        return _frame(sample(_times, seed, replicates, self._law, (type(self)._propose, self.cases), self.cases))


def _frame(pairs: np.ndarray) -> pd.DataFrame:
    event = np.maximum(pairs.ravel(), _TICK)
    return pd.DataFrame({"case": np.arange(pairs.size) // 2, "start": 0.0, "end": 1.0, "dose": DOSE, "event": event})


@dataclass(frozen=True, kw_only=True)
class PlanarPairs(_Pairs):
    """Pairs on (0, 1] from the diagonal dependence model: the density is w(s) w(t) H(t - s).

    Attributes:
        ratio: w in the risk period (0, 0.1] after the `dose` at 0.45. Elsewhere w is 1.
        dependence: H for a gap of at most `delta`, which is exp(theta). Otherwise H is 1.
        cuts: With age cuts, or `[]` for none, a study sees only how many pairs fell in each polygon that they, the
            risk period and the band make. That is far faster, and loses nothing for the standard and diagonal
            methods with that risk period, those cuts and a step kernel of width `delta`.
    """

    _propose = _one_after_another

    def _own(self) -> float:
        """This is the event-dependent model as its rate goes to 0."""
        return 1e-30

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        return {"exposure": [self.ratio], "dependence": [self.dependence]}


@dataclass(frozen=True, kw_only=True)
class EventDependentPairs(_Pairs):
    """As `PlanarPairs`, but the first event multiplies a Poisson rate, `rate` times w, by `dependence` for `delta`.

    The first event has density w, and the second is the next. If that is after 1, both are drawn again.
    """

    rate: float
    _propose = _one_after_another

    def _own(self) -> float:
        return positive(self.rate, "rate")


@dataclass(frozen=True, kw_only=True)
class FrailtyPairs(_Pairs):
    """As `PlanarPairs`, but each case has its own period of length `delta` in which w is `dependence` times as high.

    Given that, its two events are independent. The period's centre is uniform on (-delta / 2, 1 + delta / 2) or,
    if it has to be `inside` observation, on (0, 1).
    """

    inside: bool = False
    _propose = _given_frailty

    def _own(self) -> float:
        return 0 if self.inside else self.delta / 2
