"""The cohort in Whitaker and others' simulations of outcomes that are not rare (their section 4.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sccsjax.data.series import CaseSeries
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.settings import one_of, positive
from sccsjax.simulate.cases import Cases
from sccsjax.simulate.draws import sample
from sccsjax.simulate.process import Rates, Sizes, draw_events
from sccsjax.simulate.scenario import Draw

BEFORE, RISK, AFTER = (-9, 0), (1, 10), (11, 20)
AGE_CUTS = (26, 51, 76)


@dataclass(frozen=True, kw_only=True)
class RareOutcome:
    """Cases observed on days 1 to 100, whose rate is `ratio` times as high on days 1 to 10 after a `dose`.

    A study sees only how many events fell in each segment for each day of the dose. That loses nothing for a
    standard or SCRI analysis with windows made of days -9 to 0, 1 to 10 and 11 to 20, and cuts among 26, 51 and 76.

    Attributes:
        ratio: The relative incidence.
        incidence: The baseline events expected in the 100 days.
        doses: Day c, from 1 to 90, is `"uniform"` or has a chance `"decreasing"` as 91 - c.
        events: Each case's `"first"` event, or all of them (`"recurrent"`).
    """

    ratio: float
    incidence: float
    doses: Literal["uniform", "decreasing"] = "uniform"
    events: Literal["first", "recurrent"] = "first"
    cases: int = 1000

    def __post_init__(self) -> None:
        one_of(self.doses, ("uniform", "decreasing"), "doses")
        one_of(self.events, ("first", "recurrent"), "events")
        self._cases  # noqa: B018  Faults are reported now.

    @cached_property
    def _cases(self) -> Cases:
        dose = np.arange(1, 91)
        weight = 91 - dose if self.doses == "decreasing" else 1
        people = pd.DataFrame({"case": dose, "start": 1, "end": 100, "event": np.nan, "dose": dose, "weight": weight})
        return Cases(
            CaseSeries(people, weight="weight"),
            Exposure("exposure", start="dose", windows=[BEFORE, RISK, AFTER]),
            ratios={"exposure": [1, positive(self.ratio, "ratio"), 1]},
            age=Groups(AGE_CUTS),
            events=self.events,
            rate=positive(self.incidence, "incidence") / 100,
            cases=self.cases,
        )

    @property
    def size(self) -> int:
        return len(self._cases._plan.segments.case)

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        return {"exposure": [self.ratio], "age": [1] * len(AGE_CUTS)}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set, with a row for each event: `case`, `start`, `end`, `dose` and `event`."""
        return self._cases.frame(seed=seed)

    def draw(self, seed: int, replicates: range) -> Draw:
        """A kind is an event in one segment of one person. A case with two events weighs as two cases with one."""
        plan = self._cases._plan
        person, day, _ = plan.segments
        kinds = pd.DataFrame({"case": range(self.size), "start": 1, "end": 100, "dose": person + 1, "event": day})
        return Draw(kinds, sample(_counts, seed, replicates, plan.rates, plan.sizes, plan.sizes.room))


def _counts(key: Array, rates: Rates, sizes: Sizes) -> Array:
    drawn = draw_events(key, rates, sizes)
    return jnp.zeros(len(rates.cumulative) - 1).at[drawn.segment].add(drawn.case < sizes.cases)
