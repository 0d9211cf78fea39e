"""What a method's builder hands over to be solved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from sccsjax.arrays import Directions, TermMask, Theta
from sccsjax.data.attrition import Attrition
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.design.terms import Curve, Term
from sccsjax.engine.solvers.newton import solve
from sccsjax.engine.solvers.solution import Solution
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.firth import Firth
from sccsjax.engine.sums.objective import Objective
from sccsjax.errors import InputError
from sccsjax.packing.event_patterns import EventPatterns
from sccsjax.settings import quoted


class Solver(Protocol):
    """It has these arguments of `solve`."""

    def __call__(self, objective: Objective, start: Theta, held: TermMask, /, *, rising: Directions) -> Solution: ...


class Restaged(NamedTuple):
    """A model's sum in some bootstrap samples, each with its own first stage."""

    sum_of: Callable[[Int[np.ndarray, " batch"]], CaseSum]
    """For a batch of the samples."""
    failed: Bool[np.ndarray, " replicates"]
    """Where the first stage did. The sum is then finite, but means nothing."""


class FirstStage(Protocol):
    """What a method estimates before its terms, and a bootstrap has to estimate again. It can go to a cluster."""

    @property
    def plain(self) -> CaseSum:
        """It stands in for the model's sum, whose scale and size it has."""

    def refitted(self, weights: Float[np.ndarray, "replicates cases"]) -> Restaged: ...


@dataclass(frozen=True)
class Model:
    method: str
    terms: Sequence[Term]
    objective: Objective
    events: Float[np.ndarray, " terms"]
    """NaN where that has no meaning. The same goes for `time_at_risk`."""
    time_at_risk: Float[np.ndarray, " terms"]
    attrition: Attrition
    data_key: tuple[object, ...]
    """Equal for models whose likelihoods can be compared."""
    ids: np.ndarray
    """Of the cases or strata, in the order of the shards."""

    # How it is solved.
    held: Mapping[int, float] = field(default_factory=dict)
    """Terms that the user has fixed."""
    penalties: Sequence[Shrinkage] = ()
    solver: Solver = solve
    near: Theta | None = None
    """A start close to the maximum, if the choice of a penalty has left one."""
    fallback: "Fallback | None" = None
    first_stage: Callable[[], FirstStage] | None = None
    """If the objective rests on other estimates from the same cases."""

    # What only some methods can give.
    effects: Sequence[TimeEffect] = ()
    curves: Callable[[], Mapping[str, Curve]] = dict
    nuisance: int = 0
    """How many estimated parameters have no row in the table."""
    steps: Mapping[str, "StepCurve"] = field(default_factory=dict)
    """The curves that those parameters make up."""
    dispersion: Callable[[Theta, int], float] | None = None
    """The Pearson dispersion, given the parameters and how many of them were estimated."""
    event_patterns: Callable[[], EventPatterns] | None = None
    split_rows: Callable[[], pd.DataFrame] | None = None
    source: "PackedFrom | None" = None
    """For a case series, what it was packed from."""
    case_times: Callable[[], "CaseTimes"] | None = None
    """For strata. Without it or a `source`, a masked fit hides all time at risk."""
    rows: float = np.nan
    """For strata whose time at risk counts rows, how many there are."""

    # What is shown with the result.
    notes: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Small tables, by title, of what the method chose on the way."""
    counts_behind_notes: Sequence[float] = ()
    """Numbers of cases that the notes' estimates would give back."""
    cautions: Sequence[str] = ()
    """Sentences that a reader of the result needs."""

    def in_any_packing(self, change: Callable[["Model"], "Model"]) -> "Model":
        """The changed model, whose fallback gets the same change."""
        if (fallback := self.fallback) is None:
            return change(self)
        return replace(change(self), fallback=fallback._replace(model=lambda: fallback.model().in_any_packing(change)))

    def holding(self, values: Mapping[int, float]) -> "Model":
        """With these terms fixed from the start, so that a penalty too is chosen without them."""
        return self.in_any_packing(lambda model: replace(model, held=values))

    def with_firth(self, wanted: bool) -> "Model":
        if np.ndim(wanted) or wanted not in (True, False):
            raise InputError(f"firth must be true or false, not {quoted(wanted)}.")
        if not wanted:
            return self
        if self.penalties:
            raise InputError("firth cannot be combined with another penalty. Give splines fixed degrees of freedom.")
        return self.in_any_packing(lambda model: replace(model, objective=Firth(model.objective)))

    def start(self, hold: Mapping[int, float] | None = None) -> tuple[Theta, TermMask]:
        """Where the solver starts, and which terms stay there."""
        theta, held = np.zeros(len(self.terms)), np.zeros(len(self.terms), bool)
        for index, value in {**self.held, **(hold or {})}.items():
            theta[index], held[index] = value, True
        return theta, held


class Fallback(NamedTuple):
    """The same model packed in a slower way, which stays exact when the baseline's rates differ by powers of ten."""

    is_needed: Callable[[Solution], bool]
    """Whether differences of cumulative rates may have lost too many digits at this solution."""
    model: Callable[[], Model]


class StepCurve(NamedTuple):
    scale: Scale
    table: Callable[[Theta], pd.DataFrame]
    """Given the terms."""


class CaseTimes(NamedTuple):
    """An entry for each term in which a case or stratum has time at risk."""

    term: np.ndarray
    time: np.ndarray
    weight: np.ndarray


class PackedFrom(NamedTuple):
    design: Design
    cohort: AnyCohort
    """The cases, days and events that the method kept."""
    build: Callable[[Design], Model]
    """The same method on the same cohort, with another design and no term held."""
