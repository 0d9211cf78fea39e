"""From a formula and a table of strata to the covariates, the offset and the rows that have them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.data.covariates import Codes, Dates
from sccsjax.data.strata_reader import Reader, RowMask
from sccsjax.design.formulas import expressions, grammar
from sccsjax.design.formulas.coding import Covariates, Factor, coded, rows_of
from sccsjax.design.formulas.expansion import Product, expand
from sccsjax.design.formulas.grammar import Node, label
from sccsjax.design.formulas.operands import is_unknown
from sccsjax.design.formulas.scopes import Blank, Observed
from sccsjax.errors import InputError, gather, warn
from sccsjax.settings import quoted


class Factors(NamedTuple):
    """A formula's factors, in the rows that have weight and no blank."""

    scope: Observed
    values: dict[Node, Factor]
    rows: Int[np.ndarray, " rows"]
    """Their places in the table."""
    lagless: RowMask
    blank: RowMask


class Columns(NamedTuple):
    """For all of the table's rows, in its order. Those that play no part are 0."""

    covariates: Covariates
    offset: Float[np.ndarray, " rows"] | None
    lagless: RowMask
    blank: RowMask


@dataclass(frozen=True)
class Formula:
    terms: list[Product]
    offsets: list[Node]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if not isinstance(text, str):
            raise InputError(f'the formula must be text, such as "dose + age", not {quoted(text)}.')
        text = text.strip().removeprefix("~").strip()
        try:
            terms = expand(grammar.parse(text)) if text else []
            offsets = [term for term in terms if any(map(expressions.is_offset, term))]
            formula = cls([term for term in terms if term not in offsets], [term[0] for term in offsets])
            if any(len(term) > 1 for term in offsets):
                raise InputError("an offset is a term of its own, so it cannot be in an interaction. Add it with +.")
            gather(*(partial(expressions.check, factor) for factor in formula.factors))
        except RecursionError:
            raise InputError("cannot read the formula: it is nested too deeply.") from None
        return formula

    @property
    def factors(self) -> list[Node]:
        return list(dict.fromkeys([*(factor for term in self.terms for factor in term), *self.offsets]))

    @property
    def has_lags(self) -> bool:
        return any(expressions.looks_back(node) for factor in self.factors for node in factor.walk())

    def columns(self, reader: Reader) -> list[str]:
        return columns_in(self.factors, reader)

    def uses(self, reader: Reader, column: str | None) -> bool:
        return any(reader.same_column(name, column) for name in self.columns(reader))

    def covariates(self, reader: Reader) -> Covariates:
        return self.read(reader).covariates

    def read(self, reader: Reader) -> Columns:
        _, values, rows, lagless, blank = self.worked_out(reader)
        offsets = [values.pop(offset) for offset in self.offsets]
        count = sum(math.prod(_width(values[factor]) for factor in term) for term in self.terms)
        advice = "Check that no identifier or quantity is taken as categories."
        limits.check(count, limits.PARAMETERS, "parameters in the formula", advice)
        limits.check(count * len(reader.table), limits.FORMULA_CELLS, "rows times parameters", advice)
        self._warn_of_conditions(values, reader, rows)
        terms, matrix = coded(self.terms, values, len(rows))
        in_table = partial(_in_table, rows, len(reader.table))
        offset = in_table(np.sum(offsets, 0)) if offsets else None
        return Columns(Covariates(terms, in_table(matrix)), offset, lagless, blank)

    def worked_out(self, reader: Reader) -> Factors:
        """Rows with a weight of 0 play no part, not even as the earlier day of a lag."""
        weights = reader.weights[reader.linked.case]
        rows = np.flatnonzero(weights) if weights.any() else np.arange(len(weights))
        scope = self._scope(reader, rows, np.maximum(weights[rows], 1))
        found = gather(*(partial(_checked, factor, scope, reader, rows) for factor in self.factors))
        values = {factor: value for factor, (value, _) in zip(self.factors, found, strict=True)}
        causes = reduce(np.bitwise_or, (causes for _, causes in found), np.zeros((), np.uint8))
        if not causes.any():
            return Factors(scope, values, rows, False, False)
        if not len(kept := np.flatnonzero(causes == 0)):
            raise InputError("lags or blank values leave no row with all of the formula's terms. Check the columns.")
        values = {factor: _without_unused(rows_of(value, kept)) for factor, value in values.items()}
        lagless, blank = (_in_table(rows, len(weights), (causes & cause.value) > 0) for cause in Blank)
        return Factors(scope, values, rows[kept], lagless, blank)

    def _scope(self, reader: Reader, rows: np.ndarray, weights: np.ndarray) -> Observed:
        names = self.columns(reader)
        for name in {node.name for factor in self.factors for node in factor.walk() if node.kind == "constant"}:
            if name in names and name not in reader.table.columns:
                warn(f"{name} in the formula is read as the column {name.lower()!r}. Otherwise write TRUE or FALSE.")
        columns = dict(zip(names, gather(*(partial(reader.covariate, name, rows) for name in names)), strict=True))
        empty = {name: is_unknown(column) for name, column in columns.items() if reader.drop_blanks}

        def counted(node: Node) -> RowMask:
            found = reader.counted_rows(columns_in([node], reader))
            return found[rows] if isinstance(found, np.ndarray) else found

        return Observed(columns, weights, lambda: reader.days.among(rows), empty, counted)

    def _warn_of_conditions(self, values: Mapping[Node, Factor], reader: Reader, rows: np.ndarray) -> None:
        """R codes true and false as two levels. That is another model only where a margin that varies is left out."""
        present = {frozenset(term) for term in self.terms}
        for term in self.terms:
            for factor in term:
                others = [other for other in term if other != factor]
                if not others or frozenset(others) in present or not _is_logical(factor, reader):
                    continue
                if any(_varies(values[other], reader.linked.case[rows]) for other in others):
                    name, margin = label(factor), ":".join(map(label, others))
                    warn(
                        f"{':'.join(map(label, term))} gives {margin} no effect where {name} is false, whereas R "
                        f"would fit one. Add {margin} to the formula for R's model, or write as.numeric({name})."
                    )


def columns_in(factors: list[Node], reader: Reader) -> list[str]:
    def is_column(node: Node) -> bool:
        if node.kind != "constant":
            return node.kind == "column"
        return node.name in reader.table.columns or (node.name != "pi" and reader.table.has(node.name))

    return list(dict.fromkeys(node.name for factor in factors for node in factor.walk() if is_column(node)))


def _checked(factor: Node, scope: Observed, reader: Reader, rows: np.ndarray) -> tuple[Factor, np.ndarray]:
    """The factor's value, and why it is blank in each row."""
    value, name = scope.evaluate(factor), label(factor)
    if isinstance(value, Dates):
        if value.is_text:
            warn(
                f"{name} has dates as text, so each is a level. Write C({name}) for that, or as.Date({name}) for days."
            )
        value = value.labels if value.is_text else value.days
    if isinstance(value, Codes):
        warn(f"{name} is taken as a quantity, so these are the same: {value.clashes}. For codes, write C({name}).")
        value = value.numbers
    if not isinstance(value, Factor) or value.shape[:1] != rows.shape:
        raise InputError(f"{name} in the formula does not give one value for each row.")
    causes = scope.blanks(factor, value)
    if (wrong := ~is_finite(value) & (causes == 0)).any():
        advice = "Change the formula, or correct these rows."
        raise reader.table.fault(rows[wrong], columns_in([factor], reader), f"{name} is not a finite number", advice)
    return value, causes


def is_finite(value: Factor) -> np.ndarray:
    if isinstance(value, pd.Categorical):
        return ~value.isna()
    return np.asarray(np.isfinite(np.asarray(value)).reshape(len(value), -1).all(1))


def _without_unused(value: Factor) -> Factor:
    return value.remove_unused_categories() if isinstance(value, pd.Categorical) else value


def _in_table(rows: np.ndarray, length: int, values: np.ndarray) -> np.ndarray:
    if len(rows) == length:
        return values
    whole = np.zeros((length, *values.shape[1:]), values.dtype)
    whole[rows] = values
    return whole


def _is_logical(factor: Node, reader: Reader) -> bool:
    return reader.table.is_logical(factor.name) if factor.kind == "column" else expressions.is_condition(factor)


def _varies(value: Factor, stratum: np.ndarray) -> bool:
    column = value.codes if isinstance(value, pd.Categorical) else value
    some_row = np.zeros(stratum.max() + 1, int)
    some_row[stratum] = np.arange(len(stratum))
    return bool((column != column[some_row[stratum]]).any())


def _width(value: Factor) -> int:
    return len(value.categories) if isinstance(value, pd.Categorical) else math.prod(value.shape[1:])
