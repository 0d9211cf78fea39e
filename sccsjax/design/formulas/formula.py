"""From a formula to terms and their columns. formulaic codes the factors."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from sccsjax import limits
from sccsjax.data.covariates import Codes, Covariate, Dates
from sccsjax.data.strata_reader import Reader
from sccsjax.design.formulas import expressions, grammar
from sccsjax.design.formulas.expansion import Product, expand
from sccsjax.design.formulas.grammar import Node, label
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, gather, warn
from sccsjax.settings import quoted

Factor: TypeAlias = np.ndarray | pd.Categorical
"""Numbers, a matrix of basis functions, or categories."""


class Covariates(NamedTuple):
    terms: list[Term]
    matrix: Float[np.ndarray, "rows terms"]


@dataclass(frozen=True)
class Formula:
    terms: list[Product]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if not isinstance(text, str):
            raise InputError(f'the formula must be text, such as "dose + age", not {quoted(text)}.')
        text = text.strip().removeprefix("~").strip()
        try:
            formula = cls(expand(grammar.parse(text)) if text else [])
            gather(*(partial(expressions.check, factor) for factor in formula.factors))
        except RecursionError:
            raise InputError("cannot read the formula: it is nested too deeply.") from None
        return formula

    @property
    def factors(self) -> list[Node]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def columns(self, reader: Reader) -> list[str]:
        return _columns(self.factors, reader)

    def uses(self, reader: Reader, column: str | None) -> bool:
        return any(reader.same_column(name, column) for name in self.columns(reader))

    def covariates(self, reader: Reader) -> Covariates:
        """For all of the table's rows, in its order. Rows with a weight of 0 play no part, and are 0."""
        weights = reader.weights[reader.linked.case]
        rows = np.flatnonzero(weights) if weights.any() else np.arange(len(weights))
        values = self._values(reader, rows, np.maximum(weights[rows], 1))
        count = sum(math.prod(_width(values[factor]) for factor in term) for term in self.terms)
        advice = "Check that no identifier or quantity is taken as categories."
        limits.check(count, limits.PARAMETERS, "parameters in the formula", advice)
        limits.check(count * len(reader.table), limits.FORMULA_CELLS, "rows times parameters", advice)
        self._warn_of_conditions(values, reader, rows)
        terms, matrix = _coded(self.terms, values, len(rows))
        if len(rows) == len(weights):
            return Covariates(terms, matrix)
        whole = np.zeros((len(weights), len(terms)))
        whole[rows] = matrix
        return Covariates(terms, whole)

    def _values(self, reader: Reader, rows: np.ndarray, weights: np.ndarray) -> dict[Node, Factor]:
        names = _columns(self.factors, reader)
        for name in {node.name for factor in self.factors for node in factor.walk() if node.kind == "constant"}:
            if name in names and name not in reader.table.columns:
                warn(f"{name} in the formula is read as the column {name.lower()!r}. Otherwise write TRUE or FALSE.")
        read = gather(*(partial(reader.covariate, name, rows) for name in names))
        columns = dict(zip(names, read, strict=True))
        found = gather(*(partial(_checked, factor, columns, weights, reader, rows) for factor in self.factors))
        return dict(zip(self.factors, found, strict=True))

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


def _columns(factors: list[Node], reader: Reader) -> list[str]:
    def is_column(node: Node) -> bool:
        if node.kind != "constant":
            return node.kind == "column"
        return node.name in reader.table.columns or (node.name != "pi" and reader.table.has(node.name))

    return list(dict.fromkeys(node.name for factor in factors for node in factor.walk() if is_column(node)))


def _checked(
    factor: Node, columns: Mapping[str, Covariate], weights: np.ndarray, reader: Reader, rows: np.ndarray
) -> Factor:
    value, name = expressions.evaluate(factor, columns, weights), label(factor)
    if isinstance(value, Dates):
        if value.is_text:
            warn(
                f"{name} has dates as text, so each is a level. Write C({name}) for that, or as.Date({name}) for days."
            )
        value = value.labels if value.is_text else value.days
    if isinstance(value, Codes):
        warn(f"{name} is taken as a quantity, so these are the same: {value.clashes}. For codes, write C({name}).")
        value = value.numbers
    if not isinstance(value, np.ndarray | pd.Categorical) or value.shape[:1] != rows.shape:
        raise InputError(f"{name} in the formula does not give one value for each row.")
    wrong = value.isna() if isinstance(value, pd.Categorical) else ~np.isfinite(value).reshape(len(value), -1).all(1)
    if wrong.any():
        advice = "Change the formula, or correct these rows."
        raise reader.table.fault(rows[wrong], _columns([factor], reader), f"{name} is not a finite number", advice)
    return value


def _is_logical(factor: Node, reader: Reader) -> bool:
    return reader.table.is_logical(factor.name) if factor.kind == "column" else expressions.is_condition(factor)


def _varies(value: Factor, stratum: np.ndarray) -> bool:
    column = value.codes if isinstance(value, pd.Categorical) else value
    some_row = np.zeros(stratum.max() + 1, int)
    some_row[stratum] = np.arange(len(stratum))
    return bool((column != column[some_row[stratum]]).any())


def _width(value: Factor) -> int:
    return len(value.categories) if isinstance(value, pd.Categorical) else math.prod(value.shape[1:])


def _coded(terms: list[Product], values: Mapping[Node, Factor], rows: int) -> Covariates:
    """Coded beside an intercept, which is then dropped: the strata have absorbed it.

    As in R, main effects are coded before interactions. The columns then go back to the order written.
    """
    import formulaic
    from formulaic.parser import types

    def for_formulaic(value: Factor) -> pd.Series | np.ndarray | dict[int, np.ndarray]:
        if isinstance(value, pd.Categorical):
            # A factor with one level would have no column. It keeps a row, as a constant.
            return pd.Series(value) if len(value.categories) > 1 else np.ones(rows)
        return value if value.ndim == 1 else dict(enumerate(value.T, 1))

    keys = {factor: f"factor{k}" for k, factor in enumerate(values)}
    names = {key: label(factor) for factor, key in keys.items()}
    by_degree = sorted(terms, key=len)
    products = [types.Term([types.Factor(keys[factor], eval_method="lookup") for factor in term]) for term in by_degree]
    intercept = types.Term([types.Factor("1", eval_method="literal")])
    formula = formulaic.Formula([intercept, *products], _ordering="none")
    context = {keys[factor]: for_formulaic(value) for factor, value in values.items()}
    matrix = formula.get_model_matrix(pd.DataFrame(index=range(rows)), context, output="numpy", na_action="ignore")

    coded = dict(zip(by_degree, matrix.model_spec.structure[1:], strict=True))
    places = {column: place for place, column in enumerate(matrix.model_spec.column_names)}
    columns = [([keys[factor] for factor in term], column) for term in terms for column in coded[term].columns]
    named = [Term(":".join(names[key] for key in term), _label(term, column, names)) for term, column in columns]
    order = [places[column] for _, column in columns]
    return Covariates(named, np.asarray(matrix, float)[:, slice(1, None) if terms == by_degree else order])


def _label(keys: list[str], column: str, names: Mapping[str, str]) -> str:
    """`sex[T.male]:dose` becomes `male:dose`."""
    found = re.fullmatch(":".join(rf"{key}(?:\[(?:T\.)?(.*)\])?" for key in keys), column, re.S)
    if found:
        return ":".join(level or names[key] for key, level in zip(keys, found.groups(), strict=True))
    return re.sub(r"(?:^|(?<=:))factor\d+", lambda key: names.get(key[0], key[0]), column)
