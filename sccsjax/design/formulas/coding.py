"""From the values of a formula's factors to its terms and their columns. formulaic codes the categories."""

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from sccsjax.design.formulas.expansion import Product
from sccsjax.design.formulas.grammar import Node, label
from sccsjax.design.terms import Term

Factor: TypeAlias = np.ndarray | pd.Categorical | pd.DataFrame
"""Numbers, a matrix of basis functions, categories, or labelled lags."""


class Covariates(NamedTuple):
    terms: list[Term]
    matrix: Float[np.ndarray, "rows terms"]


def rows_of(value: Factor, rows: np.ndarray) -> Factor:
    return value.iloc[rows] if isinstance(value, pd.DataFrame) else value[rows]


def coded(terms: list[Product], values: Mapping[Node, Factor], rows: int) -> Covariates:
    """Coded beside an intercept, which is then dropped: the strata have absorbed it.

    As in R, main effects are coded before interactions. The columns then go back to the order written.
    """
    import formulaic
    from formulaic.parser import types

    def for_formulaic(value: Factor) -> pd.Series | np.ndarray | dict[object, np.ndarray]:
        if isinstance(value, pd.Categorical):
            # A factor with one level would have no column. It keeps a row, as a constant.
            return pd.Series(value) if len(value.categories) > 1 else np.ones(rows)
        if isinstance(value, pd.DataFrame):
            return {name: column.to_numpy() for name, column in value.items()}
        return value if value.ndim == 1 else dict(enumerate(value.T, 1))

    keys = {factor: f"factor{k}" for k, factor in enumerate(values)}
    names = {key: label(factor) for factor, key in keys.items()}
    by_degree = sorted(terms, key=len)
    products = [types.Term([types.Factor(keys[factor], eval_method="lookup") for factor in term]) for term in by_degree]
    intercept = types.Term([types.Factor("1", eval_method="literal")])
    formula = formulaic.Formula([intercept, *products], _ordering="none")
    context = {keys[factor]: for_formulaic(value) for factor, value in values.items()}
    matrix = formula.get_model_matrix(pd.DataFrame(index=range(rows)), context, output="numpy", na_action="ignore")

    structure = dict(zip(by_degree, matrix.model_spec.structure[1:], strict=True))
    places = {column: place for place, column in enumerate(matrix.model_spec.column_names)}
    columns = [([keys[factor] for factor in term], column) for term in terms for column in structure[term].columns]
    firsts = {keys[one]: str(value.categories[0]) for one, value in values.items() if isinstance(value, pd.Categorical)}
    named = [
        Term(
            ":".join(names[key] for key in term),
            _label(term, column, names),
            against=tuple(firsts[key] for key in term if key in firsts),
        )
        for term, column in columns
    ]
    order = [places[column] for _, column in columns]
    return Covariates(named, np.asarray(matrix, float)[:, slice(1, None) if terms == by_degree else order])


def _label(keys: list[str], column: str, names: Mapping[str, str]) -> str:
    """`sex[T.male]:dose` becomes `male:dose`."""
    found = re.fullmatch(":".join(rf"{key}(?:\[(?:T\.)?(.*)\])?" for key in keys), column, re.S)
    if found:
        return ":".join(level or names[key] for key, level in zip(keys, found.groups(), strict=True))
    return re.sub(r"(?:^|(?<=:))factor\d+", lambda key: names.get(key[0], key[0]), column)
