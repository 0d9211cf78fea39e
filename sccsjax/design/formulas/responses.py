"""How a formula's log rate responds to one column: its terms at a value, less its terms at a reference.

The column is supposed to have that value at every lag, or at chosen lags with the reference at the others. So one rule
gives a spline's curve, the sum over linear lags, and the sum over the splines of several lags.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from sccsjax import limits
from sccsjax.data.covariates import Dates
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas import expressions
from sccsjax.design.formulas.coding import Factor, coded, rows_of
from sccsjax.design.formulas.expansion import Product
from sccsjax.design.formulas.formula import Factors, Formula, columns_in, is_finite
from sccsjax.design.formulas.grammar import Node, label
from sccsjax.design.formulas.operands import Value, categories, is_text, numbers
from sccsjax.design.formulas.scopes import Supposed
from sccsjax.design.terms import Curve
from sccsjax.errors import InputError, NotApplicableError, SccsWarning, suggestion, warn
from sccsjax.settings import finite_numbers, is_number, number_text, quoted

Points = Float[np.ndarray, " points"]
Numbers = float | Sequence[float] | np.ndarray
_ON_A_CURVE, _IN_A_TABLE = 120, 7
"""The most steps between the values that are chosen by default."""


class Request(NamedTuple):
    """What the user asks of a response. None leaves it to be chosen."""

    reference: float | None = None
    at: Numbers | None = None

    @classmethod
    def of(cls, settings: object, effect: str) -> "Request":
        if not isinstance(settings, Mapping) or not set(settings) <= set(cls._fields):
            raise InputError(f"the curve of {effect!r} takes `reference` and `at`, not {quoted(settings)}.")
        return cls(**settings)

    def before(self, default: "Request") -> "Request":
        return Request(
            default.reference if self.reference is None else self.reference, default.at if self.at is None else self.at
        )


@dataclass(frozen=True)
class Responses:
    """The formula is worked out again when one is first asked for, so that a fit need not hold its factors."""

    formula: Formula
    reader: Reader

    @cached_property
    def factors(self) -> Factors:
        with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the fit gave them
            return self.formula.worked_out(self.reader)

    def terms_of(self, effect: str) -> list[Product]:
        """Those that have this column, or else the one that this spells."""
        if using := [term for term in self.formula.terms if self.uses(term, effect)]:
            return using
        spelt: list[Product] = []
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=SccsWarning):
            spelt = Formula.parse(effect).terms
        return [term for term in self.formula.terms if name_of(term) == effect or [set(term)] == list(map(set, spelt))]

    def of(self, effect: str) -> "Response":
        if not isinstance(effect, str) or not (terms := self.terms_of(effect)):
            known = [*self.formula.columns(self.reader), *map(name_of, self.formula.terms)]
            raise InputError(
                f"the formula has no column or term {quoted(effect)}. {suggestion(str(effect), dict.fromkeys(known))}"
            )
        names = columns_in([factor for term in terms for factor in term], self.reader)
        column = next((name for name in names if self.reader.same_column(name, effect)), names[0])
        if not self.uses(terms[0], effect) and not all(self.reader.same_column(name, column) for name in names):
            raise NotApplicableError(f"{effect} has several columns, so it has no curve. Name one of them.")
        if is_text(self.factors.scope.columns[column]):
            raise NotApplicableError(f"{column} has categories, so it has no curve. Its ratios are in the table.")
        return Response(self, column, terms)

    def splined(self) -> Iterator[str]:
        """The columns that are inside a spline or a polynomial."""
        nodes = [node for term in self.formula.terms for factor in term for node in factor.walk()]
        splines = [node for node in nodes if node.kind == "call" and node.name in expressions.SPLINES]
        yield from columns_in(splines, self.reader)

    def uses(self, factors: Sequence[Node], column: str) -> bool:
        return any(self.reader.same_column(name, column) for name in columns_in(list(factors), self.reader))


@dataclass(frozen=True)
class Response:
    within: Responses
    column: str
    terms: list[Product]

    def curve(self, request: Request, lags: Numbers | None = None) -> Curve:
        """Summed over all lags, or over these."""
        chosen = self.lags if lags is None else finite_numbers(lags, "lags")
        if not set(chosen) <= set(self.lags):
            raise InputError(f"the formula has {self.column} at the lags {self.lags} alone, not {quoted(lags)}.")
        values, reference = self._values(request.at, _ON_A_CURVE), self._reference(request.reference)
        self._warn_of_doubts(values, reference)
        return self._contrasts({"value": values}, reference, lambda lag: lag in chosen)

    def cumulative(self, request: Request) -> Curve:
        """For each value and lag, summed up to that lag. A straight line is by default given for one unit."""
        if self._is_straight:
            start = self._reference(0 if request.reference is None else request.reference)
            request = request.before(Request(start, start + 1))
        values, reference = self._values(request.at, _IN_A_TABLE), self._reference(request.reference)
        self._warn_of_doubts(values, reference)
        values = values[values != reference] if request.at is None else values
        axes = {"value": values.repeat(len(self.lags)), "lag": np.tile(self.lags, len(values))}
        return self._contrasts(axes, reference, lambda lag: lag <= axes["lag"])

    @cached_property
    def lags(self) -> list[int]:
        def found_in(node: Node) -> set[int]:
            if not node.parts:
                return {0} if self.within.uses([node], self.column) else set()
            if not expressions.looks_back(node) and node.name not in expressions.OF_COLUMNS:
                return set().union(*map(found_in, node.parts))
            inner = found_in(expressions.column_and_settings(node)[0]) if node.name != "quantile" else set()
            own = self.within.factors.scope.lags_of(node) if expressions.looks_back(node) else [0]
            return {a + b for a in inner for b in own}

        return sorted(set().union(*map(found_in, self._own)) or {0})

    @cached_property
    def _own(self) -> list[Node]:
        """The factors that have the column."""
        own = [factor for factor in self._factors if self.within.uses([factor], self.column)]
        for name in columns_in(own, self.within.reader):
            if not self.within.reader.same_column(name, self.column):
                raise NotApplicableError(
                    f"{self.column} shares a function with {name}, so it has no curve of its own. Use contrast."
                )
        return own

    @property
    def _factors(self) -> list[Node]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def _modifiers(self) -> dict[Node, dict[str, int]]:
        """The factors that the column interacts with: for each of their levels, a row of the data that has it."""
        found = {}
        for factor in [factor for factor in self._factors if factor not in self._own]:
            value = self.within.factors.values[factor]
            if not isinstance(value, pd.Categorical) and (value.ndim > 1 or not np.isin(value, [0, 1]).all()):
                raise NotApplicableError(
                    f"the effect of {self.column} changes with the quantity {label(factor)}, so it has no one curve. "
                    "Name a single term, or use contrast."
                )
            levels = categories(value)
            codes, rows = np.unique(levels.codes, return_index=True)
            prefix = "" if isinstance(value, pd.Categorical) else f"{label(factor)} "
            found[factor] = dict(zip(prefix + levels.categories[codes], rows.tolist(), strict=True))
        limits.check(math.prod(map(len, found.values())), limits.PLOT_ROWS, "curves", "Name a single term.")
        return found

    def _contrasts(
        self, axes: dict[str, np.ndarray], reference: float, applies: Callable[[int], np.ndarray | bool]
    ) -> Curve:
        """With a copy of the `axes` for each combination of the modifiers' levels."""
        values, factors = axes["value"], self.within.factors
        points, combinations = len(values), list(itertools.product(*self._modifiers.values()))
        # The last point of each copy has the reference at every lag.
        own = self._supposing(lambda lag: np.r_[np.where(applies(lag), values, reference), reference])
        point = np.tile(np.arange(points + 1), len(combinations))
        made_up = {factor: rows_of(factors.values[factor], 0 * point) for term in self._all for factor in term}
        made_up |= {factor: rows_of(value, point) for factor, value in own.items()}
        for (factor, rows), levels in zip(self._modifiers.items(), zip(*combinations, strict=True), strict=True):
            made_up[factor] = rows_of(factors.values[factor], np.repeat([rows[level] for level in levels], points + 1))
        terms, matrix = coded(self._all, made_up, len(point))
        matrix = matrix.reshape(len(combinations), points + 1, -1)
        is_chosen = np.isin([term.effect for term in terms], list(map(name_of, self.terms)))
        basis = (matrix[:, :-1] - matrix[:, -1:]).reshape(-1, len(terms)) * is_chosen
        basis[np.abs(basis) < 1e-13 * np.abs(matrix).max((0, 1))] = 0  # rounding, which would pass for a term's part
        axes = {"value": values, "reference": np.full(points, reference)} | axes
        labels = {"label": np.repeat(list(map(", ".join, combinations)), points)} if self._modifiers else {}
        return Curve(labels | {name: np.tile(axis, len(combinations)) for name, axis in axes.items()}, basis)

    @property
    def _all(self) -> list[Product]:
        """How a term's categories are coded depends on the other terms."""
        return self.within.formula.terms

    def _supposing(self, course: Callable[[int], Points]) -> dict[Node, Factor]:
        factors = self.within.factors
        is_date = isinstance(factors.scope.columns[self.column], Dates)
        scope = Supposed(factors.scope, lambda lag: Dates(course(lag), None, False) if is_date else course(lag))
        with warnings.catch_warnings(action="ignore", category=SccsWarning):  # of values that no made-up row has
            found = {factor: _like(scope.evaluate(factor), factors.values[factor]) for factor in self._own}
        for factor, value in found.items():
            if not is_finite(value).all():
                raise InputError(f"{label(factor)} has no value at some points of the curve. Set `at` and `reference`.")
        return found

    @cached_property
    def _is_straight(self) -> bool:
        values = np.r_[1, self._values(None, _ON_A_CURVE)]
        try:
            basis = self._contrasts({"value": values}, 0, lambda _: True).basis
        except InputError:
            return False
        basis = basis.reshape(-1, len(values), basis.shape[1])
        return bool(np.allclose(basis, values[:, None] * basis[:, :1], rtol=1e-9, atol=0))

    @cached_property
    def _seen(self) -> Points:
        """In the strata analysed, the column's values; or those of its moving average, if the terms have no other."""
        scope, averages = self.within.factors.scope, []
        for node in (node for factor in self._own for node in factor.walk() if node.name == "moving_average"):
            if node.kind == "call" and not expressions.column_and_settings(node)[0].parts:
                averages.append(node)
        only = averages and set(scope.lags_of(averages[0])) == set(self.lags)
        values = numbers(scope.value(averages[0]) if only else scope.columns[self.column])
        reader, factors = self.within.reader, self.within.factors
        analysed = reader.sample(factors.lagless, factors.blank).with_events().rows.source
        values = values[np.isin(np.flatnonzero(reader.weights[reader.linked.case]), analysed)]
        return values[np.isfinite(values)]

    def _values(self, at: Numbers | None, steps: int) -> Points:
        if at is None:
            return round_values(self._seen, steps)
        return np.array(finite_numbers(at, "at"))

    def _reference(self, given: float | None) -> float:
        """By default the round value nearest to the median."""
        if given is None:
            values = self._values(None, _ON_A_CURVE)
            return float(values[np.abs(values - np.median(self._seen)).argmin()])
        if not is_number(given):
            raise InputError(f"the reference of a curve must be one number, not {quoted(given)}.")
        return float(given)

    def _warn_of_doubts(self, values: Points, reference: float) -> None:
        if self.within.uses(self.within.formula.offsets, self.column):
            warn(f"The ratios of {self.column} are those of its terms, and leave out the offset, which has it too.")
        points = np.r_[reference, values]
        if len(outside := points[(points < self._seen.min()) | (points > self._seen.max())]) and not self._is_straight:
            warn(f"The ratios of {self.column} go beyond the values that the data have, at {number_text(outside[0])}.")


def name_of(term: Product) -> str:
    return ":".join(map(label, term))


def round_values(column: Points, most_steps: int) -> Points:
    """The multiples within a column's range of 1, 2 or 5 times a power of ten; whole ones if its values are."""
    low, high = column.min(), column.max()
    if low == high:
        return column[:1]
    least = max((high - low) / most_steps, (column % 1 == 0).all())
    exponent = math.floor(math.log10(least))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**exponent >= least)
    step = digit * 10.0**exponent
    values = np.round(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step, -exponent)
    return np.clip(values, low, high)


def _like(value: Value, fitted: Factor) -> Factor:
    if isinstance(fitted, pd.Categorical):
        return categories(value).set_categories(fitted.categories)
    return value if isinstance(value, np.ndarray | pd.DataFrame) else numbers(value)
