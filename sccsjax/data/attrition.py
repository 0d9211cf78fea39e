"""The account of what was left out of a study, and why."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

READING_STEPS = REPEATS, OUTSIDE, WEIGHTLESS, EVENTLESS, LATER_EVENTS = (
    "repeated rows of an event",
    "events outside observation",
    "cases with a weight of 0",
    "cases with no event in observation",
    "events after a case's first",
)
"""In the order in which a case series is read."""


@dataclass(frozen=True)
class Attrition:
    """Each step, with the cases (or strata) and events that remain after it. Frequency weights count."""

    steps: tuple[tuple[str, int, int], ...] = ()
    unit: str = "cases"

    def after(self, step: str, cases: float, events: float) -> "Attrition":
        """With one more step, unless that step left nothing out."""
        counts = round(cases), round(events)
        if self.steps and self.steps[-1][1:] == counts:
            return self
        return Attrition((*self.steps, (step, *counts)), self.unit)

    @classmethod
    def merged(cls, parts: Sequence["Attrition"], before: "Attrition | None") -> "Attrition":
        """The account of disjoint parts. Their first rows sum to the start, which is where `before` ends."""
        cases, events = (sum(part.steps[0][k] for part in parts) for k in (1, 2))  # type: ignore[misc]
        whole = before or cls().after(parts[0].steps[0][0], cases, events)
        lost: dict[str, np.ndarray] = {}
        for part in sorted(parts, key=lambda part: -len(part.steps)):
            for earlier, (step, *left) in itertools.pairwise(part.steps):
                lost[step] = lost.get(step, 0) + np.subtract(earlier[1:], left)
        # A part lists only the steps that cost it something, so no part need show their whole order.
        for step in dict.fromkeys([*(step for step in READING_STEPS if step in lost), *lost]):
            fewer_cases, fewer_events = lost[step]
            whole = whole.after(step, whole.cases - fewer_cases, whole.events - fewer_events)
        return whole

    def note(self, step: str) -> "Attrition":
        """With a step that leaves out something other than cases and events."""
        return Attrition((*self.steps, (step, self.cases, self.events)), self.unit)

    @property
    def cases(self) -> int:
        return self.steps[-1][1]

    @property
    def events(self) -> int:
        return self.steps[-1][2]

    def events_left_out(self, step: str) -> int:
        return sum(earlier[2] - own[2] for earlier, own in itertools.pairwise(self.steps) if own[0] == step)

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.steps, columns=["step", self.unit, "events"])
        for column in (self.unit, "events"):
            table[f"{column}_left_out"] = table[column].shift(fill_value=table[column][0]) - table[column]
        return table
