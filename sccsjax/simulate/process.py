"""Events from a rate that is constant within segments of each person's time.

All people are laid end to end on one axis of cumulative rate, where events are uniform. One search then turns a
point of that axis into a segment.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sccsjax import limits
from sccsjax.engine.sums.chunks import power_of_two

_NEVER = 1e-15
"""The chance of more events than there is room for."""


class Rates(NamedTuple):
    cumulative: Any  # (segments + 1,): the expected events before each segment
    first: Any  # (people + 1,): each person's first segment
    chance: Any  # (people,): cumulative shares of the cases; None if each case's person is given
    person: Any  # (cases,), or None
    count: Any  # (cases,): the numbers of events, or None


class Sizes(NamedTuple):
    events: str
    cases: int
    room: int
    """For the events of one replicate."""
    most: int
    """Events of one case."""


class Drawn(NamedTuple):
    person: Any  # (cases,)
    case: Any  # (room,), sorted; `cases` in the places left over
    segment: Any  # (room,)
    fraction: Any  # (room,): how far into the segment


def process(
    expected: np.ndarray, owner: np.ndarray, weight: np.ndarray, own: np.ndarray, events: str, cases: int | None
) -> tuple[Rates, Sizes]:
    """Segments have `expected` events and an `owner`. People have a `weight`, and `own` events in the data.

    Without `cases` everybody is a case. With it, people are drawn in proportion to their chance of an event.
    """
    total, weight = np.bincount(owner, expected), weight.astype(np.int64)
    size = cases or int(weight.sum())
    limits.check(size, limits.SIMULATED, "cases in one replicate", "Ask for fewer `cases`.")
    chance = person = count = None
    if cases:
        chance = np.cumsum(weight * (total if events == "one" else -np.expm1(-total)))
        chance /= chance[-1]
    else:
        person = np.repeat(np.arange(len(total)), weight)
    room, most = size, 1
    if events == "observed":
        count = own[person]
        room = int(count.sum())
    elif events == "recurrent":
        from scipy.stats import poisson

        limits.check(total.max(), limits.EXPECTED_EVENTS, "expected events in one case", "`rate` is for one day.")
        later = size * total.max() if cases else weight @ total
        room, most = size + int(poisson.isf(_NEVER, later)), 1 + int(poisson.isf(_NEVER, total.max()))
        # Rounded up, so that scenarios of like size share a kernel.
        room, most = int(power_of_two(room)), int(power_of_two(most, 16))
    limits.check(room, limits.SIMULATED, "events in one replicate", "Ask for fewer `cases`, or lower the `rate`.")
    first = np.searchsorted(owner, np.arange(len(total) + 1))
    return Rates(np.r_[0, np.cumsum(expected)], first, chance, person, count), Sizes(events, size, room, most)


def draw_events(key: Array, rates: Rates, sizes: Sizes) -> Drawn:
    for_people, for_counts, for_times = jax.random.split(key, 3)
    person = rates.person
    if person is None:
        person = _search(rates.chance, jax.random.uniform(for_people, (sizes.cases,)))
    before = rates.cumulative[rates.first[person]]
    total = rates.cumulative[rates.first[person + 1]] - before
    count = _at_least_one(for_counts, total, sizes.most) if sizes.events == "recurrent" else rates.count
    case = jnp.arange(sizes.cases)
    if count is not None:
        case = jnp.cumsum(jnp.zeros(sizes.room, int).at[jnp.cumsum(count)].add(1, mode="drop"))
    of = jnp.minimum(case, sizes.cases - 1)
    uniform = jax.random.uniform(for_times, (sizes.room,))
    # The first event's cumulative rate is exponential, cut off at the total.
    at = before[of] + (-jnp.log1p(uniform * jnp.expm1(-total[of])) if sizes.events == "first" else uniform * total[of])
    segment = jnp.minimum(_search(rates.cumulative, at), rates.first[person[of] + 1]) - 1
    start, stop = rates.cumulative[segment], rates.cumulative[segment + 1]
    return Drawn(person, case, segment, (at - start) / (stop - start))


def _search(edges: Array, values: Array) -> Array:
    return jnp.searchsorted(edges, values, "right", method="scan_unrolled")


def _at_least_one(key: Array, mean: Array, most: int) -> Array:
    """Poisson counts given that they are not 0, by inversion: P(k + 1) = P(k) mean / (k + 1)."""

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, left, chance = state
        return count + (left > chance), left - chance, chance * mean / (k + 1)

    start = jnp.ones(len(mean), int), jax.random.uniform(key, mean.shape), mean / jnp.expm1(mean)
    return jax.lax.fori_loop(1, most, step, start)[0]
