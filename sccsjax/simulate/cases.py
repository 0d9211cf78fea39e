"""A case series of any design, with events drawn at known ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import get_args

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from sccsjax.api.identity import subgroup_columns
from sccsjax.data.identity import cohort_digest
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.periods import FOREVER, Days, take
from sccsjax.data.restrictions import Restrictions
from sccsjax.data.series import CaseSeries, cohort_of, restrictions_of
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure, check_exposures
from sccsjax.design.exposure_layers import exposure_layers
from sccsjax.design.joining import with_chosen_eras
from sccsjax.design.scales import TimeSetting
from sccsjax.design.terms import Term
from sccsjax.design.trends import time_effects
from sccsjax.design.windows import HANDOVERS, Handover
from sccsjax.errors import InputError
from sccsjax.io import digests
from sccsjax.settings import is_number, listed, one_of, positive, quoted, whole_number
from sccsjax.simulate.people import People, end_observation, people_of
from sccsjax.simulate.plan import Plan, Ratios, constant_segments, refuse_equal_prescriptions, true_ratios
from sccsjax.simulate.process import Drawn, EventKind, Rates, Sizes, draw_events, process
from sccsjax.simulate.sampling import FIRST_REPLICATE, sample
from sccsjax.simulate.scenario import Draw


@dataclass(frozen=True)
class Cases:
    """Gives the people of a case series new events, from the standard model's rate.

    Attributes:
        people: Their observation periods and exposures. The event column may be blank.
        exposures: One `Exposure`, or several.
        ratios: For each effect, the true ratios of its terms in the table's order, or one for all. The default is 1.
        age: `Groups` or a `Spline` of age, as in a fit. Its ratios are those of `"age"` in `ratios`.
        season: The same for the time of year.
        calendar: The same for calendar time.
        events: `"one"` for each case, as for a rare outcome; as many as it has in the data (`"observed"`);
            a Poisson process with at least one event (`"recurrent"`); or the `"first"` event of that.
        rate: The baseline events in a day, for `"recurrent"` and `"first"`.
        cases: Draws this many people, in proportion to their chance of an event. By default everybody is a case.
        stops_doses: No dose or era begins after the first event. The cases are then always drawn.
        ends_observation: The chance that an event ends observation.
        wait: The mean of the exponential wait from such an event to the end.
        handover: With `"dose"`, a point exposure's windows end on the day of the next dose. With `"window"`, they
            end when the next dose's first window begins.

    Raises:
        InputError: The people or a setting are wrong, `ratios` does not match the terms, or one data set would be
            too large.
    """

    people: CaseSeries
    exposures: Exposure | Sequence[Exposure]
    _: KW_ONLY
    ratios: Ratios
    age: TimeSetting | None = None
    season: TimeSetting | None = None
    calendar: TimeSetting | None = None
    events: EventKind = "one"
    rate: float | None = None
    cases: int | None = None
    stops_doses: bool = False
    ends_observation: float = 0
    wait: float = 0
    handover: Handover = "window"

    def __post_init__(self) -> None:
        check_exposures(listed(self.exposures))
        if omop_cases_of(self.people):
            raise InputError(
                "an OMOP study reads only its cases, so it has no people to simulate. Give a table of them."
            )
        if restrictions_of(self.people) != Restrictions():
            raise InputError(
                "a simulation takes its people's observation as it is given. Leave out period, ages, run_in, "
                "episode_gap and exclude, and give the spells to simulate."
            )
        one_of(self.events, get_args(EventKind), "events")
        one_of(self.handover, HANDOVERS, "handover")
        if self.handover == "dose" and not all(map(_is_point_exposure, listed(self.exposures))):
            raise InputError('handover = "dose" is for doses with no `end`, pre-exposure window or other `overlap`.')
        if self.events in ("recurrent", "first"):
            positive(self.rate, f"with events = {self.events!r}, rate")
        elif self.rate is not None:
            raise InputError(f'rate has no part in events = {self.events!r}. Choose "recurrent" or "first".')
        if self.events == "observed" and (self.cases is not None or self.stops_doses):
            raise InputError('events = "observed" keeps the cases as they are. Leave out `cases` and `stops_doses`.')
        if not is_number(self.ends_observation) or not 0 <= self.ends_observation <= 1:
            raise InputError(f"ends_observation is a chance from 0 to 1, not {quoted(self.ends_observation)}.")
        if self.wait != 0 and positive(self.wait, "wait") and not self.ends_observation:
            raise InputError("wait is the time from an event to the end of observation. Give ends_observation too.")
        self.plan  # noqa: B018  Faults are reported now, and later changes to the arguments have no effect.

    @cached_property
    def plan(self) -> Plan:
        """The checked people and the tables of their rates. It serves this package, and may change."""
        exposures = listed(self.exposures)
        read = cohort_of if self.events == "observed" else people_of
        cohort, levels = read(self.people, exposures)
        refuse_equal_prescriptions(exposures, cohort)
        cohort = with_chosen_eras(cohort, exposures)
        effects = time_effects(cohort, age=self.age, season=self.season, calendar=self.calendar)
        layers = exposure_layers(exposures, cohort, levels, HANDOVERS[self.handover])
        design = Design.of(layers, effects)
        truth = true_ratios(design.terms, self.ratios)
        segments, relative_incidence = constant_segments(design, cohort, truth)
        expected = (self.rate or 1) * relative_incidence * (segments.stop - segments.start) / cohort.clock.ticks
        weight = cohort.cases.weight
        cases = None
        if self.cases is not None or self.stops_doses:
            cases = whole_number(weight.sum() if self.cases is None else self.cases, 1, "cases")
        rates, sizes = process(expected, segments.case, weight, cohort.event_counts(), self.events, cases)
        return Plan(cohort, levels, design, truth, segments, rates, sizes)

    @cached_property
    def _people(self) -> People:
        return People.of(self.people, listed(self.exposures), self.plan.cohort.cases.id)

    @property
    def frame_exposures(self) -> list[Exposure]:
        """The exposures, with the names that their columns have in `frame`. One is renamed if another has its name."""
        return list(self._people.exposures)

    @property
    def size(self) -> int:
        """The cases in one data set."""
        return self.plan.sizes.cases

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """For each effect, the true ratio of each of its terms, in the table's order."""
        return self.plan.truth

    @property
    def terms(self) -> Sequence[Term]:
        """Those that `truth` is for."""
        return self.plan.design.terms

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set, ready for `CaseSeries`.

        Args:
            seed: A whole number from 0. The data are those of replicate 0 in a `study` with this seed.

        Returns:
            The columns `case`, `start`, `end`, `event`, any `birth`, and those of `frame_exposures`. With
            `ends_observation` also `censored` and `planned_end`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        return self.draw(seed, FIRST_REPLICATE).frame

    def draw(self, seed: int, replicates: range) -> Draw:
        """Several replicates at once, as `study` asks for them.

        Args:
            seed: A whole number from 0.
            replicates: Their numbers. A replicate does not depend on which others are drawn with it.

        Returns:
            A `frame` in which the k-th replicate has the identifiers from k * size up to (k + 1) * size. No `weights`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        plan = self.plan
        clock = plan.cohort.clock
        drawn, uniform, wait = sample(_events_and_ends, seed, replicates, plan.rates, plan.sizes, plan.sizes.room)
        is_event = drawn.case < self.size
        _, start, stop = take(plan.segments, drawn.segment[is_event])
        into_segment = (drawn.fraction[is_event] * (stop - start)).astype(np.int64)
        day = np.minimum(start + into_segment, stop - 1)
        replicate, _ = np.nonzero(is_event)
        events = Days(replicate * self.size + drawn.case[is_event], day)
        frame = self._people.with_events(drawn.person.ravel(), events)
        if self.stops_doses:
            self._people.stop_doses(frame, clock.opening)
        if self.ends_observation:
            is_final = uniform[is_event] < self.ends_observation
            end_after_event = np.rint(day + wait[is_event] * self.wait * clock.ticks)
            last_day = np.full(drawn.person.size, float(FOREVER))
            np.minimum.at(last_day, events.case[is_final], end_after_event[is_final])
            end_observation(frame, last_day, clock.opening)
        self._write_times(frame)
        return Draw(frame)

    def _write_times(self, frame: pd.DataFrame) -> None:
        """Turns ticks into days, dates or fractions, as the user gave them."""
        clock = self.plan.cohort.clock
        time_columns = ["start", "end", "event", "planned_end", "birth", *self._people.time_columns]
        for name in frame.columns.intersection(time_columns):
            has_dates = clock.dates or (name == "birth" and clock.birth_dates)
            ticks = frame[name].to_numpy()
            if not np.isnan(ticks).any():
                ticks = ticks.astype(np.int64)
            frame[name] = replace(clock, dates=has_dates).written(ticks)


def cases_digest(scenario: Cases) -> str:
    """Of the checked people and all settings."""
    plan = scenario.plan
    columns = subgroup_columns([scenario.age, scenario.season, scenario.calendar])
    settled = {"people": cohort_digest(plan.cohort, plan.levels, columns), "ratios": plan.truth}
    return digests.of_settings(digests.chosen_fields(scenario) | settled | {"exposures": listed(scenario.exposures)})


def _is_point_exposure(exposure: Exposure) -> bool:
    starts_early = any(window.starts_early for window in exposure.term_windows)
    return exposure.end is None and exposure.overlap in ("latest", "risk_first") and not starts_early


def _events_and_ends(
    key: PRNGKeyArray, rates: Rates[Array], sizes: Sizes
) -> tuple[Drawn, Float[Array, " room"], Float[Array, " room"]]:
    """For each event also a uniform, which decides if it ends observation, and a wait with mean 1."""
    for_events, for_ends, for_waits = jax.random.split(key, 3)
    uniform = jax.random.uniform(for_ends, (sizes.room,))
    wait = jax.random.exponential(for_waits, (sizes.room,))
    return draw_events(for_events, rates, sizes), uniform, wait
