"""Events from a rate that is constant within segments of each person's time.

All people are laid end to end on one axis of cumulative rate, where events are uniform. One search then turns a
point of that axis into a segment.
"""

from typing import Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from sccsjax import limits
from sccsjax.arrays import ArrayType
from sccsjax.engine.sums.chunks import power_of_two

_NEVER = 1e-15
"""The chance of more events than there is room for."""


EventKind = Literal["one", "observed", "recurrent", "first"]


class Rates(NamedTuple, Generic[ArrayType]):
    cumulative: Float[ArrayType, " segments+1"]
    """The expected events before each segment."""
    first_segment: Int[ArrayType, " people+1"]
    cumulative_share: Float[ArrayType, " people"] | None
    """Of the cases. None if each case's `person` is given."""
    person: Int[ArrayType, " cases"] | None
    event_count: Int[ArrayType, " cases"] | None
    """None unless the cases keep their observed numbers of events."""


class Sizes(NamedTuple):
    events: EventKind
    cases: int
    room: int
    """For the events of one replicate."""
    most_events: int
    """Of one case."""


class Drawn(NamedTuple):
    person: Int[Array, " cases"]
    case: Int[Array, " room"]
    """Each event's, sorted. The places left over have the number of cases."""
    segment: Int[Array, " room"]
    fraction: Float[Array, " room"]
    """How far into the segment."""


def process(
    expected: Float[np.ndarray, " segments"],
    person_of_segment: Int[np.ndarray, " segments"],
    weight: Float[np.ndarray, " people"],
    observed_events: Int[np.ndarray, " people"],
    events: EventKind,
    cases: int | None,
) -> tuple[Rates[np.ndarray], Sizes]:
    """The tables that `draw_events` needs, from the events `expected` in each segment.

    Without `cases` everybody is a case. With it, people are drawn in proportion to their chance of an event.
    """
    total = np.bincount(person_of_segment, expected)
    weight = weight.astype(np.int64)
    size = cases or int(weight.sum())
    limits.check(size, limits.SIMULATED, "cases in one replicate", "Ask for fewer `cases`.")
    cumulative_share = person = event_count = None
    if cases:
        chance_of_event = total if events == "one" else -np.expm1(-total)
        cumulative_share = np.cumsum(weight * chance_of_event)
        cumulative_share /= cumulative_share[-1]
    else:
        person = np.repeat(np.arange(len(total)), weight)

    room, most_events = size, 1
    if events == "observed":
        event_count = observed_events[person]
        room = int(event_count.sum())
    elif events == "recurrent":
        limits.check(total.max(), limits.EXPECTED_EVENTS, "expected events in one case", "`rate` is for one day.")
        later_events = size * total.max() if cases else weight @ total
        # Rounded up, so that scenarios of like size share a kernel.
        room = int(power_of_two(size + _poisson_bound(later_events)))
        most_events = int(power_of_two(1 + _poisson_bound(total.max()), 16))
    limits.check(room, limits.SIMULATED, "events in one replicate", "Ask for fewer `cases`, or lower the `rate`.")

    first_segment = np.searchsorted(person_of_segment, np.arange(len(total) + 1))
    rates = Rates(np.r_[0, np.cumsum(expected)], first_segment, cumulative_share, person, event_count)
    return rates, Sizes(events, size, room, most_events)


def _poisson_bound(mean: float) -> int:
    """A count that is as good as never exceeded."""
    from scipy.stats import poisson

    return int(poisson.isf(_NEVER, mean))


def draw_events(key: PRNGKeyArray, rates: Rates[Array], sizes: Sizes) -> Drawn:
    for_people, for_counts, for_times = jax.random.split(key, 3)
    person = rates.person
    if person is None:
        assert rates.cumulative_share is not None
        person = _search(rates.cumulative_share, jax.random.uniform(for_people, (sizes.cases,)))
    origin = rates.cumulative[rates.first_segment[person]]
    total = rates.cumulative[rates.first_segment[person + 1]] - origin

    count = _at_least_one(for_counts, total, sizes.most_events) if sizes.events == "recurrent" else rates.event_count
    case = jnp.arange(sizes.cases)
    if count is not None:
        # This is repeat(case, count), in an array of fixed size.
        starts_next_case = jnp.zeros(sizes.room, int).at[jnp.cumsum(count)].add(1, mode="drop")
        case = jnp.cumsum(starts_next_case)
    real_case = jnp.minimum(case, sizes.cases - 1)

    uniform = jax.random.uniform(for_times, (sizes.room,))
    if sizes.events == "first":
        # The first event's cumulative rate is exponential, cut off at the total.
        since_origin = -jnp.log1p(uniform * jnp.expm1(-total[real_case]))
    else:
        since_origin = uniform * total[real_case]
    point = origin[real_case] + since_origin
    segment = jnp.minimum(_search(rates.cumulative, point), rates.first_segment[person[real_case] + 1]) - 1
    start, stop = rates.cumulative[segment], rates.cumulative[segment + 1]
    return Drawn(person, case, segment, (point - start) / (stop - start))


def _search(edges: Float[Array, " edges"], values: Float[Array, " values"]) -> Int[Array, " values"]:
    return jnp.searchsorted(edges, values, "right", method="scan_unrolled")


def _at_least_one(key: PRNGKeyArray, mean: Float[Array, " cases"], most_events: int) -> Int[Array, " cases"]:
    """Poisson counts given that they are not 0, by inversion: P(k + 1) = P(k) mean / (k + 1)."""

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, uniform_left, p_k = state
        return count + (uniform_left > p_k), uniform_left - p_k, p_k * mean / (k + 1)

    uniform = jax.random.uniform(key, mean.shape)
    p_1 = mean / jnp.expm1(mean)
    count, _, _ = jax.lax.fori_loop(1, most_events, step, (jnp.ones(len(mean), int), uniform, p_1))
    return count
