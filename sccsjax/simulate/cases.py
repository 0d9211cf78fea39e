"""A case series of any design, with events drawn at known ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sccsjax.api.identity import subgroup_columns
from sccsjax.data.cohort import Cohort
from sccsjax.data.identity import cohort_digest
from sccsjax.data.periods import FOREVER, Days, Periods, changes, take
from sccsjax.data.series import CaseSeries, cohort_of
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import check_exposures, exposure_layers
from sccsjax.design.scales import TimeSetting
from sccsjax.design.terms import Term
from sccsjax.design.trends import time_effects
from sccsjax.design.windows import HANDOVERS, Handover
from sccsjax.errors import InputError
from sccsjax.io import digests
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut
from sccsjax.settings import is_number, listed, one_of, positive, whole_number
from sccsjax.simulate.draws import FIRST, sample
from sccsjax.simulate.people import People, end_observation, people_of
from sccsjax.simulate.process import Drawn, Rates, Sizes, draw_events, process
from sccsjax.simulate.scenario import Draw

Ratios = Mapping[str, float | Sequence[float]]


class Plan(NamedTuple):
    cohort: Cohort
    levels: list[list[str]]
    design: Design
    truth: dict[str, list[float]]
    segments: Periods
    rates: Rates
    sizes: Sizes


@dataclass(frozen=True)
class Cases:
    """Gives the people of a case series new events, from the standard model's rate.

    Attributes:
        people: Their observation periods and exposures. The event column may be blank.
        exposures: One `Exposure`, or several.
        ratios: For each effect, the true ratios of its terms in the table's order, or one for all. The default is 1.
        events: `"one"` for each case, as for a rare outcome; as many as it has in the data (`"observed"`);
            a Poisson process with at least one event (`"recurrent"`); or the `"first"` event of that.
        rate: The baseline events in a day, for `"recurrent"` and `"first"`.
        cases: Draws this many people, in proportion to their chance of an event. By default everybody is a case.
        stops_doses: No dose or era begins after the first event. The cases are then always drawn.
        ends_observation: The chance that an event ends observation.
        wait: The mean of the exponential wait from such an event to the end.
        handover: With `"dose"`, a point exposure's windows end on the day of the next dose.
    """

    people: CaseSeries
    exposures: Exposure | Sequence[Exposure]
    _: KW_ONLY
    ratios: Ratios
    age: TimeSetting | None = None
    season: TimeSetting | None = None
    calendar: TimeSetting | None = None
    events: Literal["one", "observed", "recurrent", "first"] = "one"
    rate: float | None = None
    cases: int | None = None
    stops_doses: bool = False
    ends_observation: float = 0
    wait: float = 0
    handover: Handover = "window"

    def __post_init__(self) -> None:
        check_exposures(listed(self.exposures))
        one_of(self.events, ("one", "observed", "recurrent", "first"), "events")
        one_of(self.handover, HANDOVERS, "handover")
        if self.handover == "dose" and not all(map(_is_point_exposure, listed(self.exposures))):
            raise InputError('handover = "dose" is for doses with no `end`, pre-exposure window or multiplying.')
        if self.events in ("recurrent", "first"):
            positive(self.rate, f"with events = {self.events!r}, rate")
        elif self.rate is not None:
            raise InputError(f'rate has no part in events = {self.events!r}. Choose "recurrent" or "first".')
        if self.events == "observed" and (self.cases is not None or self.stops_doses):
            raise InputError('events = "observed" keeps the cases as they are. Leave out `cases` and `stops_doses`.')
        if not is_number(self.ends_observation) or not 0 <= self.ends_observation <= 1:
            raise InputError(f"ends_observation is a chance from 0 to 1, not {self.ends_observation!r}.")
        if self.wait != 0 and positive(self.wait, "wait") and not self.ends_observation:
            raise InputError("wait is the time from an event to the end of observation. Give ends_observation too.")
        self._plan  # noqa: B018  Faults are reported now, and later changes to the arguments have no effect.

    @cached_property
    def _plan(self) -> Plan:
        read = cohort_of if self.events == "observed" else people_of
        cohort, levels = read(self.people, exposures := listed(self.exposures))
        _refuse_equal_prescriptions(exposures, cohort)
        effects = time_effects(cohort, age=self.age, season=self.season, calendar=self.calendar)
        design = Design.of(exposure_layers(exposures, cohort, levels, HANDOVERS[self.handover]), effects)
        truth = _truth(design.terms, self.ratios)
        segments, ratio = _segments(design, cohort, np.log([ratio for own in truth.values() for ratio in own]))
        expected = (self.rate or 1) * ratio * (segments.stop - segments.start) / cohort.clock.ticks
        weight, cases = cohort.cases.weight, None
        if self.cases is not None or self.stops_doses:
            cases = whole_number(weight.sum() if self.cases is None else self.cases, 1, "cases")
        tables = process(expected, segments.case, weight, cohort.event_counts(), self.events, cases)
        return Plan(cohort, levels, design, truth, segments, *tables)

    @cached_property
    def _people(self) -> People:
        return People.of(self.people, listed(self.exposures), self._plan.cohort.cases.id)

    @property
    def size(self) -> int:
        return self._plan.sizes.cases

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        return self._plan.truth

    @property
    def terms(self) -> Sequence[Term]:
        """Those that `truth` is for."""
        return self._plan.design.terms

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set: `case`, `start`, `end`, `event`, any `birth`, and the exposures' columns.

        With `ends_observation` it also has `censored` and `planned_end`.
        """
        return self.draw(seed, FIRST).frame

    def draw(self, seed: int, replicates: range) -> Draw:
        plan, clock = self._plan, self._plan.cohort.clock
        drawn, chance, wait = sample(_events_and_ends, seed, replicates, plan.rates, plan.sizes, plan.sizes.room)
        real = drawn.case < self.size
        _, start, stop = take(plan.segments, drawn.segment[real])
        day = np.minimum(start + (drawn.fraction[real] * (stop - start)).astype(np.int64), stop - 1)
        events = Days(np.nonzero(real)[0] * self.size + drawn.case[real], day)
        frame = self._people.with_events(drawn.person.ravel(), events)
        if self.stops_doses:
            self._people.stop_doses(frame, clock.opening)
        if self.ends_observation:
            last, ends = np.full(drawn.person.size, float(FOREVER)), chance[real] < self.ends_observation
            np.minimum.at(last, events.case[ends], np.rint(day + wait[real] * self.wait * clock.ticks)[ends])
            end_observation(frame, last, clock.opening)
        for name in frame.columns.intersection(["start", "end", "event", "planned_end", "birth", *self._people.times]):
            own = replace(clock, dates=clock.dates or (name == "birth" and clock.birth_dates))
            ticks = frame[name].to_numpy()
            frame[name] = own.written(ticks if np.isnan(ticks).any() else ticks.astype(np.int64))
        return Draw(frame)


def cases_digest(scenario: Cases) -> str:
    """Of the checked people and all settings."""
    plan, columns = scenario._plan, subgroup_columns([scenario.age, scenario.season, scenario.calendar])
    settled = {"people": cohort_digest(plan.cohort, plan.levels, columns), "ratios": plan.truth}
    return digests.of_settings(digests.chosen_fields(scenario) | settled | {"exposures": listed(scenario.exposures)})


def _is_point_exposure(exposure: Exposure) -> bool:
    return exposure.end is None and exposure.overlap != "multiply" and all(first >= 0 for first, _ in exposure.windows)


def _refuse_equal_prescriptions(exposures: Sequence[Exposure], cohort: Cohort) -> None:
    """In the simulated table they would stand beside different events, and be read as one."""
    for exposure, eras in zip(exposures, cohort.eras, strict=True):
        described = [column for column in (eras.case, eras.start, eras.last, eras.level) if column is not None]
        if not changes(*described).all():
            raise InputError(
                f"exposure {exposure.name!r} has equal eras with equal quantities. To simulate, merge them into one "
                "row with the sum of the quantities."
            )


def _events_and_ends(key: Array, rates: Rates, sizes: Sizes) -> tuple[Drawn, Array, Array]:
    for_events, for_ends, for_waits = jax.random.split(key, 3)
    chance, wait = jax.random.uniform(for_ends, (sizes.room,)), jax.random.exponential(for_waits, (sizes.room,))
    return draw_events(for_events, rates, sizes), chance, wait


def _segments(design: Design, cohort: Cohort, log_ratios: np.ndarray) -> tuple[Periods, np.ndarray]:
    """The stretches of observation in which no term changes, and the relative incidence in each."""
    cut = Cut(Layout.flat(design, cohort), cohort)
    row, periods = cut.observed()
    return periods, np.exp(cut.matrices.dense_pattern @ log_ratios)[cut.segments.pattern[row]]


def _truth(terms: Sequence[Term], ratios: Any) -> dict[str, list[float]]:
    if not isinstance(ratios, Mapping):
        raise InputError(f'ratios must name each effect, such as {{"vaccine": [3, 1.5]}}, not {ratios!r}.')
    labels: dict[str, list[str]] = {}
    for term in terms:
        labels.setdefault(term.effect, []).append(term.label)
    for effect in ratios:
        one_of(effect, labels, "an effect in ratios")
    truth = {}
    for effect, own in labels.items():
        values = [positive(ratio, f"a ratio of {effect!r}") for ratio in listed(ratios.get(effect, 1))]
        if len(values) not in (1, len(own)):
            shown = "; ".join(own[:8]) + ("; ..." if len(own) > 8 else "")
            raise InputError(f"{effect!r} has {len(values)} ratios, but needs one, or one for each of: {shown}.")
        truth[effect] = values * (len(own) // len(values))
    return truth
