"""Cases and the settings of a study, as plain records."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Dose(NamedTuple):
    start: int
    last: int | None = None
    brand: str = "a"
    amount: float = 1.0


@dataclass(frozen=True)
class Case:
    spells: list[tuple[int, int]]
    events: list[int]
    doses: dict[str, list[Dose]] = field(default_factory=dict)
    """For each exposure's name, in time order."""
    birth: int = 0
    sex: str = "f"
    weight: int = 1
    censored: bool = False
    stays: list[tuple[int, int]] = ()
    """Periods to leave out."""
    end: int | None = None
    """The end of follow-up, once limits have cut the spells."""

    @property
    def days(self):
        return np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in self.spells)])


@dataclass(frozen=True)
class Risk:
    """An exposure's settings. `by` is "sex" or "brand"; with `eras`, doses have a last day.

    A window is (first, last), or (first, last, doses) if it is for chosen doses.
    """

    name: str
    windows: list
    eras: bool = False
    washout: list = ()
    control: list = ()
    by_dose: bool = False
    by: str | None = None
    overlap: str = "latest"
    value: bool = False
    """Whether the effect is per unit of the doses' amounts."""
    spline: dict | None = None
    """The arguments of Spline."""
    ridge: float = 0.0
    lasso: float = 0.0
    """The reference does not solve for one. It gives the conditions that a solution meets."""
    join: int | None = None
    first_era_only: bool = False
    adjust_only: bool = False


@dataclass(frozen=True)
class Study:
    method: str
    cases: list[Case]
    risks: list[Risk]
    scales: dict[str, dict] = field(default_factory=dict)
    """For age, season and calendar, the arguments of Groups or, if they have a `df`, of Spline."""
    options: dict = field(default_factory=dict)
    """The method's other arguments."""
    first_event_only: bool = False
    limits: dict = field(default_factory=dict)
    """The arguments of CaseSeries that limit observation. With `keep_admissions`, the cases' stays are `exclude`."""
