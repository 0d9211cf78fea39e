"""The cohort in Whitaker and others' simulations of outcomes that are not rare (their section 4.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from sccsjax.data.series import CaseSeries
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.settings import one_of, positive
from sccsjax.simulate.cases import Cases
from sccsjax.simulate.process import Rates, Sizes, draw_events
from sccsjax.simulate.sampling import sample
from sccsjax.simulate.scenario import Draw

DoseDays = Literal["uniform", "decreasing"]
KeptEvents = Literal["first", "recurrent"]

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
        cases: The cases in one data set.

    Raises:
        InputError: A setting is out of range, or one data set would be too large.
    """

    ratio: float
    incidence: float
    doses: DoseDays = "uniform"
    events: KeptEvents = "first"
    cases: int = 1000

    def __post_init__(self) -> None:
        one_of(self.doses, get_args(DoseDays), "doses")
        one_of(self.events, get_args(KeptEvents), "events")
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
        """The kinds of event in `draw`: one for each segment and day of the dose."""
        return len(self._cases.plan.segments.case)

    @property
    def truth(self) -> Mapping[str, Sequence[float]]:
        """The true ratios of `exposure` and, in four groups, of `age`."""
        return {"exposure": [self.ratio], "age": [1] * len(AGE_CUTS)}

    def frame(self, *, seed: int) -> pd.DataFrame:
        """One data set, ready for `CaseSeries`.

        Args:
            seed: A whole number from 0. The data are those of replicate 0 in a `study` with this seed.

        Returns:
            A row for each event: `case`, `start`, `end`, `dose` and `event`.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        return self._cases.frame(seed=seed)

    def draw(self, seed: int, replicates: range) -> Draw:
        """Several replicates at once, as `study` asks for them.

        Args:
            seed: A whole number from 0.
            replicates: Their numbers. A replicate does not depend on which others are drawn with it.

        Returns:
            A `frame` with each kind of event once, and `weights` that count them, as replicates by kinds. A kind is
            an event in one segment for one day of the dose. A case with two events weighs as two cases with one.

        Raises:
            InputError: The seed is not a whole number from 0 to below 2**63.
        """
        plan = self._cases.plan
        person, day, _ = plan.segments
        kinds = pd.DataFrame({"case": range(self.size), "start": 1, "end": 100, "dose": person + 1, "event": day})
        return Draw(kinds, sample(_counts, seed, replicates, plan.rates, plan.sizes, plan.sizes.room))


def _counts(key: PRNGKeyArray, rates: Rates[Array], sizes: Sizes) -> Float[Array, " segments"]:
    drawn = draw_events(key, rates, sizes)
    return jnp.zeros(len(rates.cumulative) - 1).at[drawn.segment].add(drawn.case < sizes.cases)
