"""A model with its estimates, which is what all inference starts from."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.placement.blas import threads_for
from sccsjax.engine.sums.firth import Firth
from sccsjax.engine.sums.penalised import penalty_cost
from sccsjax.errors import InputError, NotApplicableError, SccsWarning, suggestion
from sccsjax.inference.carriers import Carriers
from sccsjax.inference.core_terms import core_model, core_terms, is_too_wide_for_newton
from sccsjax.inference.estimates import Estimates, estimate
from sccsjax.inference.wide_estimates import WideEstimates, estimate_wide
from sccsjax.models.model import Model
from sccsjax.models.strata_model import StrataModel
from sccsjax.settings import quoted

TermKey = int | str
"""A term: its row number, its label, or "effect: label"."""
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Solved:
    model: Model
    estimates: Estimates
    judged_as_one: TermMask | None = None
    """Terms whose intervals are judged as though they had one event, so that no status tells 3 events from 4."""
    memory: dict[Hashable, Any] = field(default_factory=dict)
    """Costly results that depend on the model and its estimates alone."""

    @classmethod
    def of(cls, model: Model, hold: Mapping[int, float] | None = None) -> "Solved":
        with threads_for(len(model.terms)):
            return cls(*(estimate_wide if is_too_wide_for_newton(model) else estimate)(model, hold))

    def remembered(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        if key not in self.memory:
            self.memory[key] = work_out()
        return self.memory[key]

    @property
    def theta(self) -> Theta:
        """Always finite, unlike the estimates that are reported."""
        return self.estimates.solution.theta

    @property
    def maximum(self) -> float:
        """Of the objective, with any penalty."""
        return float(self.estimates.solution.final.value)

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.model.terms]

    @property
    def is_likelihood(self) -> bool:
        return self.model.objective.is_likelihood

    @property
    def has_firth(self) -> bool:
        return isinstance(self.model.objective, Firth)

    @property
    def n_parameters(self) -> int:
        return int(self.estimates.free.sum() + self.model.nuisance)

    @property
    def held_values(self) -> dict[int, float]:
        return {j: float(self.estimates.reported[j]) for j in np.flatnonzero(self.estimates.held).tolist()}

    @property
    def log_likelihood(self) -> float:
        self.require_likelihood("a log-likelihood", "Compare models with wald_test.")
        return self.maximum + float(penalty_cost(self.model.objective, self.theta))

    @property
    def is_wide(self) -> bool:
        """Whether it has too many terms for a matrix of them."""
        return isinstance(self.estimates, WideEstimates)

    @cached_property
    def core(self) -> "Solved":
        """The same fit in the terms under no lasso or ridge, with the others maximised out."""
        core = self.remembered("core", self._solved_core)
        if self.judged_as_one is None:
            return core
        return replace(core, judged_as_one=self.judged_as_one[core_terms(self.model)])

    def _solved_core(self) -> "Solved":
        if isinstance(self.estimates, WideEstimates):
            return Solved(self.estimates.core_model, self.estimates.core)
        near = np.where(np.isfinite(self.estimates.reported), self.theta, 0)
        with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the fit gave the same ones
            return Solved.of(core_model(replace(self.model, near=near), self.held_values))

    @cached_property
    def carriers(self) -> Carriers:
        if self.judged_as_one is None:
            return Carriers(self.model, self.estimates)
        return Carriers(replace(self.model, events=np.where(self.judged_as_one, 1, self.model.events)), self.estimates)

    @cached_property
    def sandwich(self) -> TermMatrix:
        bread = self.estimates.bread()
        return bread @ self.model.objective.around(self.theta).score_variance(self.theta) @ bread.T

    def holding(self, values: Mapping[int, float]) -> "Solved":
        """Solved again with these terms held too."""
        held = self.held_values | dict(values)
        return self.remembered(("held", *sorted(held.items())), lambda: Solved.of(self.model, held))

    def indices(self, key: object) -> list[int]:
        """The terms that a key stands for. An effect's name stands for all of its terms, as may a formula's column."""
        terms = self.model.terms
        if isinstance(key, Integral) and -len(terms) <= int(key) < len(terms):
            return [int(key) % len(terms)]
        for attribute in ("name", "effect", "label"):
            if found := [j for j, term in enumerate(terms) if getattr(term, attribute) == key]:
                return found
        if isinstance(self.model, StrataModel) and (found := self.model.terms_of(key)):
            return found
        raise InputError(f"there is no term {quoted(key)}. {suggestion(str(key), self.names)}")

    def index(self, key: TermKey) -> int:
        first, *others = found = self.indices(key)
        if others:
            raise InputError(
                f"{quoted(key)} could be any of {len(found)} terms. Name one, such as {self.names[first]!r}."
            )
        return first

    def require_likelihood(self, what: str, advice: str) -> None:
        if not self.is_likelihood:
            method = self.model.method
            raise NotApplicableError(f"{method} solves estimating equations, so it cannot give {what}. {advice}")
