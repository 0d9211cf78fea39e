"""Working out a formula's factors: in the rows of the data, or at chosen values with the knots that the data gave."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag
from functools import cache, partial

import numpy as np

from sccsjax.data.strata_days import DailyRows
from sccsjax.design.formulas import lags
from sccsjax.design.formulas.expressions import (
    OF_COLUMNS,
    OF_DAYS,
    OF_ROWS,
    OPERATORS,
    column_and_settings,
    looks_back,
    split_arguments,
)
from sccsjax.design.formulas.grammar import CONSTANTS, Node, label
from sccsjax.design.formulas.operands import Value, is_unknown, numbers
from sccsjax.errors import InputError


class Blank(IntFlag):
    """Why a row may have no value."""

    NO_EARLIER_ROW = 1
    EMPTY_CELL = 2


class Scope(ABC):
    def evaluate(self, factor: Node) -> Value:
        try:
            with np.errstate(all="ignore"):
                return self.value(factor)
        except InputError:
            raise
        except (ValueError, ArithmeticError) as error:
            reason = str(error) if str(error).endswith((".", "?")) else f"{error}."
            raise InputError(f"cannot work out {label(factor)} in the formula: {reason}") from None

    def value(self, node: Node) -> Value:
        match node.kind:
            case "literal":
                return node.value
            case "column" | "constant":
                return CONSTANTS[node.name] if (column := self.column(node.name)) is None else column
            case "braces":
                return self.value(node.parts[0])
            case "operator":
                return OPERATORS[node.name, len(node.parts)](*map(self.value, node.parts))
        if node.name in OF_COLUMNS:
            return self.of_column(node)
        if node.name in OF_DAYS:
            x, settings = column_and_settings(node)
            return OF_DAYS[node.name](self.history(x), **self.values(settings))
        unnamed, named = split_arguments(node)
        return OF_ROWS[node.name](*map(self.value, unnamed), **self.values(named))

    def values(self, nodes: Mapping[str, Node]) -> dict[str, Value]:
        return {name: self.value(node) for name, node in nodes.items()}

    def lags_of(self, call: Node) -> list[int]:
        return lags.whole_lags(self.values(column_and_settings(call)[1]).get("lags", 1))

    @abstractmethod
    def column(self, name: str) -> Value | None: ...

    @abstractmethod
    def history(self, node: Node) -> lags.History: ...

    @abstractmethod
    def of_column(self, call: Node) -> Value:
        """A function that takes its means or knots from the whole of the data."""


@dataclass
class Observed(Scope):
    columns: Mapping[str, Value]
    weights: np.ndarray
    days: Callable[[], DailyRows]
    empty: Mapping[str, np.ndarray]
    """For the columns that may have blanks, the rows that do."""
    counted: Callable[[Node], np.ndarray | bool]
    """The rows that a function of this argument takes its means or knots from."""
    fitted: dict[Node, Callable[[Value], Value]] = field(default_factory=dict)
    """Each function of a whole column, for other values of its argument."""

    def __post_init__(self) -> None:
        self._earlier = cache(self._rows_before)

    def column(self, name: str) -> Value | None:
        return self.columns.get(name)

    def history(self, node: Node) -> lags.History:
        value = self.value(node)
        return lambda lag: lags.at_rows(value, self._earlier(lag))

    def of_column(self, call: Node) -> Value:
        """As in R, it looks at all rows in which its own argument is known, whatever other terms leave blank."""
        node, settings = column_and_settings(call)
        x, weights = self.value(node), self.weights * self.counted(node)
        function = partial(OF_COLUMNS[call.name], **self.values(settings))
        blank = self.blanks(node, x) > 0
        if blank.any():
            x, weights = numbers(x)[~blank], weights[~blank]
        found = function(weights, x)
        if call.name == "quantile":
            self.fitted[call] = lambda _: found
            return found
        self.fitted[call] = partial(_at_other_values, function, weights, numbers(x))
        return lags.at_rows(found, np.where(blank, -1, np.cumsum(~blank) - 1)) if blank.any() else found

    def blanks(self, node: Node, value: Value) -> np.ndarray:
        """The `Blank` of each row in which the node's value is unknown for such a cause. It may be a single 0."""
        causes = self._causes(node)
        return causes * is_unknown(value) if causes.any() else np.zeros((), np.uint8)

    def _causes(self, node: Node) -> np.ndarray:
        causes = np.zeros((), np.uint8)
        if node.kind in ("column", "constant") and node.name in self.empty:
            return self.empty[node.name] * np.uint8(Blank.EMPTY_CELL)
        if looks_back(node):
            inner = np.broadcast_to(self._causes(column_and_settings(node)[0]), self.weights.shape)
            for rows in map(self._earlier, self.lags_of(node)):
                causes = causes | np.where(rows < 0, np.uint8(Blank.NO_EARLIER_ROW), inner[rows])
        elif (node.kind, node.name) != ("call", "quantile"):
            for part in node.parts:
                causes = causes | self._causes(part)
        return causes

    def _rows_before(self, lag: int) -> np.ndarray:
        if ((rows := self.days().earlier(lag)) < 0).all():
            raise ValueError(
                f"no row has another of its place at lag {lag}. A lag counts days, or the numbers in `time`, and stays "
                "within `place`, which is by default `stratum`"
            )
        return rows


@dataclass(frozen=True)
class Supposed(Scope):
    """Made-up rows, in which one column has chosen values on the day itself and on the days around it."""

    observed: Observed
    course: lags.History
    lag: int = 0

    def column(self, name: str) -> Value | None:
        return self.course(self.lag) if name in self.observed.columns else None

    def history(self, node: Node) -> lags.History:
        return lambda lag: replace(self, lag=self.lag + lag).value(node)

    def of_column(self, call: Node) -> Value:
        x = 0 if call.name == "quantile" else self.value(column_and_settings(call)[0])
        return self.observed.fitted[call](x)


def _at_other_values(function: Callable[..., Value], weights: np.ndarray, x: np.ndarray, other: Value) -> Value:
    points = numbers(other)
    return np.asarray(function(np.r_[weights, np.zeros(len(points))], np.r_[x, points]))[len(x) :]
