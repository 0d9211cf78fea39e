"""Drawing pairs of dependent events on (0, 1], in JAX, by inversion and rejection.

The marginal rate w is `ratio` in the risk period (DOSE, DOSE + RISK], and 1 elsewhere. W is its integral.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PRNGKeyArray

DOSE, RISK = 0.45, 0.1
_MOST_CANDIDATES = 1 << 14
"""To draw at once."""

Times = Float[Array, " candidates"]
Uniforms = Float[Array, "3 candidates"]
Places = Int[Array, " candidates"]


class Law(NamedTuple):
    ratio: float
    dependence: float
    delta: float
    extra: float
    """The baseline rate for `one_after_another`. For `given_frailty`, how far the centre may lie outside (0, 1)."""

    def cumulative(self, t: ArrayLike) -> Array:
        """W(t)."""
        t = jnp.clip(t, 0, 1)
        return t + (self.ratio - 1) * jnp.clip(t - DOSE, 0, RISK)

    def time(self, cumulative: Times) -> Times:
        """The inverse of W."""
        return cumulative - (self.ratio - 1) * jnp.clip((cumulative - DOSE) / self.ratio, 0, RISK)

    def raised_total(self, opens: Times, closes: Times) -> Times:
        """The integral of w when it is multiplied by `dependence` between two times."""
        return self.cumulative(1.0) + (self.dependence - 1) * (self.cumulative(closes) - self.cumulative(opens))

    def raised_time(self, opens: Times, closes: Times, cumulative: Times) -> Times:
        """When that integral reaches `cumulative`."""
        at_opening, at_closing = self.cumulative(opens), self.cumulative(closes)
        inside = jnp.clip((cumulative - at_opening) / self.dependence, 0, at_closing - at_opening)
        return self.time(cumulative - (self.dependence - 1) * inside)


class Candidates(NamedTuple):
    first: Times
    second: Times
    keep: Bool[Array, " candidates"]


Proposal = Callable[[Uniforms, Law], Candidates]


class PairSettings(NamedTuple):
    propose: Proposal
    cases: int


def one_after_another(uniform: Uniforms, law: Law) -> Candidates:
    """The first time s has density w, and is kept in proportion to the chance 1 - exp(-rate R(s)) of a second.

    R(s) is the integral of the raised w after s. It is piecewise linear, so it is largest at one of its corners.
    """
    rate = law.extra

    def chance_of_second(s: Times) -> Times:
        remaining = law.raised_total(s, s + law.delta) - law.cumulative(s)
        return -jnp.expm1(-rate * remaining)

    edges = jnp.array([0, DOSE, DOSE + RISK, 1])
    corners = jnp.maximum(jnp.r_[edges, edges - law.delta], 0)
    best_chance = chance_of_second(corners).max()
    first = law.time(uniform[0] * law.cumulative(1.0))
    wait = -jnp.log1p(-uniform[1] * chance_of_second(first)) / rate
    second = law.raised_time(first, first + law.delta, law.cumulative(first) + wait)
    return Candidates(first, second, keep=uniform[2] * best_chance < chance_of_second(first))


def given_frailty(uniform: Uniforms, law: Law) -> Candidates:
    """Two independent times, from w raised for `delta` around a uniform centre. All are kept."""
    overhang = law.extra
    centre = -overhang + uniform[0] * (1 + 2 * overhang)
    opens, closes = centre - law.delta / 2, centre + law.delta / 2
    one, other = (law.raised_time(opens, closes, u * law.raised_total(opens, closes)) for u in uniform[1:])
    return Candidates(jnp.minimum(one, other), jnp.maximum(one, other), keep=jnp.ones(len(one), bool))


def pair_times(key: PRNGKeyArray, law: Law, settings: PairSettings) -> Float[Array, "cases 2"]:
    def record(pairs: Array, place: Places, first: Times, second: Times) -> Array:
        return pairs.at[place].set(jnp.stack([first, second], 1), mode="drop")

    return _record_accepted(key, law, settings, record, jnp.zeros((settings.cases, 2)))


def polygon_counts(
    key: PRNGKeyArray, parameters: tuple[Law, Float[Array, " cuts"]], settings: PairSettings
) -> Float[Array, " polygons"]:
    """By the segments of the two events, and by whether they are further apart than delta."""
    law, cuts = parameters
    segments = len(cuts) + 1

    def record(counts: Array, place: Places, first: Times, second: Times) -> Array:
        i, j = (sum(time > cut for cut in cuts) for time in (first, second))
        is_far = second - first > law.delta
        return counts.at[(i * segments + j) * 2 + is_far].add(place < settings.cases)

    return _record_accepted(key, law, settings, record, jnp.zeros(2 * segments**2))


def _record_accepted(
    key: PRNGKeyArray,
    law: Law,
    settings: PairSettings,
    record: Callable[[Array, Places, Times, Times], Array],
    empty: Array,
) -> Array:
    """Rounds of candidates until `cases` are kept. `record` gets their places; one of `cases` or more is no place."""
    propose, cases = settings

    def too_few(state: tuple[Array, Array, Array]) -> Array:
        _, kept, _ = state
        return kept < cases

    def another_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rounds, kept, result = state
        uniform = jax.random.uniform(jax.random.fold_in(key, rounds), (3, min(cases, _MOST_CANDIDATES)))
        first, second, keep = propose(uniform, law)
        place = jnp.where(keep, kept + jnp.cumsum(keep) - 1, cases)
        return rounds + 1, kept + keep.sum(), record(result, place, first, second)

    _, _, result = jax.lax.while_loop(too_few, another_round, (jnp.array(0), jnp.array(0), empty))
    return result
