"""What a method hands over to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sccsjax.data.attrition import Attrition
from sccsjax.data.stored import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.event_patterns import EventPatterns
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.scales import TimeEffect
from sccsjax.design.terms import Curve, Term
from sccsjax.engine.newton import solve
from sccsjax.engine.solution import Solution


@dataclass(frozen=True)
class Model:
    method: str
    terms: Sequence[Term]
    objective: Any
    """An `Objective`, or one with the same methods, such as `Profiled`."""
    events: np.ndarray
    """For each term; NaN where that has no meaning. The same goes for `time_at_risk`."""
    time_at_risk: np.ndarray
    attrition: Attrition
    data_key: tuple[object, ...]
    """Equal for models whose likelihoods can be compared."""
    ids: np.ndarray
    """Of the cases or strata, in the order of the shards."""
    effects: Sequence[TimeEffect] = ()
    sturdier: Callable[[], "Model"] | None = None
    """The same model packed in a slower way that stays exact when the baseline's rates differ by many powers of ten."""
    dispersion: Callable[[np.ndarray, int], float] | None = None
    """The Pearson dispersion, given the parameters and how many of them were estimated."""
    held: Mapping[int, float] = field(default_factory=dict)
    """Terms that the user has fixed."""
    solver: Callable[[Any, np.ndarray, np.ndarray], Solution] = solve
    nuisance: int = 0
    """How many estimated parameters have no row in the table."""
    steps: Mapping[str, Callable[[np.ndarray], pd.DataFrame]] = field(default_factory=dict)
    """The curves that those parameters make up, given the terms."""
    curves: Callable[[], Mapping[str, Curve]] = dict
    penalties: Sequence[Shrinkage] = ()
    event_patterns: Callable[[], EventPatterns] | None = None
    split_rows: Callable[[], pd.DataFrame] | None = None
    notes: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Small tables, by title, of what the method chose on the way. They are shown with the result."""
    source: "Source | None" = None
    """For a case series, what it was packed from."""
    cautions: Sequence[str] = ()
    """Sentences that a reader of the result needs, and that are shown with it."""
    case_times: Callable[[], "CaseTimes"] | None = None
    """For strata. Without it or a `source`, a masked fit hides all time at risk."""
    rows: float = np.nan
    """For strata whose time at risk counts rows, how many there are."""

    def wrapped(self, wrap: Callable[[Any], Any]) -> "Model":
        """With the objective penalised, say, in either packing."""
        sturdier = self.sturdier
        return replace(self, objective=wrap(self.objective), sturdier=sturdier and (lambda: sturdier().wrapped(wrap)))

    def start(self, hold: Mapping[int, float] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Where the solver starts, and which terms stay there."""
        theta, held = np.zeros(len(self.terms)), np.zeros(len(self.terms), bool)
        for index, value in {**self.held, **(hold or {})}.items():
            theta[index], held[index] = value, True
        return theta, held


class CaseTimes(NamedTuple):
    """An entry for each term in which a case or stratum has time at risk."""

    term: np.ndarray
    time: np.ndarray
    weight: np.ndarray


class Source(NamedTuple):
    design: Design
    cohort: AnyCohort
    """The cases, days and events that the method kept."""
    build: Callable[[Design], Model]
    """The same method on the same cohort, with another design and no term held."""


class Call(NamedTuple):
    """A method with its arguments, from which the model can be built again with other settings."""

    builder: Callable[..., Model]
    args: tuple[Any, ...]
    settings: Mapping[str, Any]

    def model(self) -> Model:
        return self.builder(*self.args, **self.settings)

    def changed(self, **settings: Any) -> "Call":
        return self._replace(settings={**self.settings, **settings})
