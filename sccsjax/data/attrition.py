"""The account of what was left out of a study, and why."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

REPEATS = "repeated rows of an event"
SAME_EPISODE = "later records of an episode"
OUTSIDE = "events outside observation"
WEIGHTLESS = "cases with a weight of 0"
EVENTLESS = "cases with no event in observation"
LATER_EVENTS = "events after a case's first"
CUTS = RUN_IN, OTHER_DATES, OTHER_AGES, EXCLUDED = (
    "time in the run-in",
    "time outside the study period",
    "time outside the ages studied",
    "time in excluded periods",
)
FIRST_EVENT_CUT = "cases whose first event is in the time left out"
READING_STEPS = REPEATS, SAME_EPISODE, OUTSIDE, WEIGHTLESS, EVENTLESS, LATER_EVENTS, *CUTS, FIRST_EVENT_CUT
"""In the order in which a case series is read."""
KEPT = "kept, as OHDSI does: "
"""It opens a row that leaves nothing out, and counts what a reader might expect to be left out."""
_ASKED_FOR = SAME_EPISODE, *CUTS
"""A protocol's steps have a row even if they cost no event."""


class Step(NamedTuple):
    left_out: str
    cases: int
    """Those that remain, as with `events`."""
    events: int


@dataclass(frozen=True)
class Attrition:
    """Each step, with the cases (or strata) and events that remain after it. Frequency weights count."""

    steps: tuple[Step, ...] = ()
    unit: str = "cases"

    def after(self, step: str, cases: float, events: float) -> "Attrition":
        """With one more step, unless that step left nothing out."""
        latest = Step(step, round(cases), round(events))
        if self.steps and step not in _ASKED_FOR and (self.cases, self.events) == (latest.cases, latest.events):
            return self
        return Attrition((*self.steps, latest), self.unit)

    @classmethod
    def merged(cls, parts: Sequence["Attrition"], so_far: "Attrition | None") -> "Attrition":
        """The account of disjoint parts. Their first rows sum to the start, which is where `so_far` ends."""
        openings = [part.steps[0] for part in parts]
        cases, events = sum(step.cases for step in openings), sum(step.events for step in openings)
        whole = so_far or cls().after(openings[0].left_out, cases, events)
        lost_cases: Counter[str] = Counter()
        lost_events: Counter[str] = Counter()
        for part in sorted(parts, key=lambda part: -len(part.steps)):
            for earlier, later in itertools.pairwise(part.steps):
                lost_cases[later.left_out] += earlier.cases - later.cases
                lost_events[later.left_out] += earlier.events - later.events
        # A part lists only the steps that cost it something, so no part need show their whole order.
        reading_steps = [step for step in READING_STEPS if step in lost_cases]
        for step in dict.fromkeys([*reading_steps, *lost_cases]):
            whole = whole.after(step, whole.cases - lost_cases[step], whole.events - lost_events[step])
        return whole

    def among(self, events: float, step: str) -> "Attrition":
        """The same account, begun one `step` earlier, when there were this many `events`."""
        opening, *later = self.steps
        start = Attrition(unit=self.unit).after(opening.left_out, opening.cases, events)
        return Attrition((*start.after(step, opening.cases, opening.events).steps, *later), self.unit)

    def note(self, step: str) -> "Attrition":
        """With a step that leaves out something other than cases and events."""
        return Attrition((*self.steps, Step(step, self.cases, self.events)), self.unit)

    @property
    def cases(self) -> int:
        return self.steps[-1].cases

    @property
    def events(self) -> int:
        return self.steps[-1].events

    def events_left_out(self, step: str) -> int:
        pairs = itertools.pairwise(self.steps)
        return sum(earlier.events - later.events for earlier, later in pairs if later.left_out == step)

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.steps, columns=["step", self.unit, "events"])
        for column in (self.unit, "events"):
            table[f"{column}_left_out"] = table[column].shift(fill_value=table[column][0]) - table[column]
        return table
