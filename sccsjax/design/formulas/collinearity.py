"""Terms that nearly repeat each other within strata, as the powers of a year do.

The solver sees only the information, whose rounding errors are those of the squared columns. Here the columns
themselves show whether a term is truly collinear with earlier ones, or only too near them to be fitted.
"""

import numpy as np
from jaxtyping import Float

from sccsjax.data.sample import Sample
from sccsjax.design.formulas.coding import Covariates
from sccsjax.errors import InputError

_LEAST_SHARE = 3e-5
"""Of a column that the earlier ones must leave unexplained. The solver takes 1e-5 for nothing."""
_ROUNDING = 4 * np.finfo(float).eps
_NOTHING = 1e-9
"""A share that is below this, and could be measured if it were above, is taken for exact collinearity."""


def distinct_shares(
    sample: Sample,
    response: Float[np.ndarray, " rows"],
    covariates: Covariates,
    centred: Float[np.ndarray, "rows terms"],
) -> Float[np.ndarray, " terms"]:
    """For each column, the share of its length that all others leave unexplained; 1 if it has no estimate."""
    shares = np.ones(centred.shape[1])
    if len(shares) == 1 or all(((column == 0) | (column == 1)).all() for column in covariates.matrix.T):
        return shares
    root_weight = np.sqrt(sample.weight * sample.totals(response) / sample.size)[sample.rows.stratum]
    weighted = centred * root_weight[:, None]
    products = weighted.T @ weighted
    length = np.sqrt(np.diag(products))
    kept = np.flatnonzero(length)
    triangle = _clear_factor(products[np.ix_(kept, kept)] / np.outer(length[kept], length[kept]))
    if triangle is None:
        # Strata in which a column is constant have exact zeros, whatever its size there.
        size = np.linalg.norm(covariates.matrix * root_weight[:, None] * (centred != 0), axis=0)
        names = [covariates.terms[j].name for j in kept]
        columns = _triangle(weighted[:, kept] / length[kept])
        independent = _independent(columns, _ROUNDING * size[kept] / length[kept], names)
        kept, triangle = kept[independent], _triangle(columns[:, independent])
    shares[kept] = 1 / np.linalg.norm(np.linalg.inv(triangle), axis=1)
    return shares


def _triangle(columns: Float[np.ndarray, "rows terms"]) -> Float[np.ndarray, "few_rows terms"]:
    """Few rows that keep the columns' lengths and angles."""
    return np.asarray(np.linalg.qr(columns, "r"))


def _clear_factor(correlation: Float[np.ndarray, "terms terms"]) -> Float[np.ndarray, "terms terms"] | None:
    """The cheap way to the triangle of a QR decomposition, if no column is anywhere near the earlier ones."""
    try:
        triangle = np.linalg.cholesky(correlation).T
    except np.linalg.LinAlgError:
        return None
    return triangle if (np.diag(triangle) > 100 * _LEAST_SHARE).all() else None


def _independent(
    columns: Float[np.ndarray, "rows terms"], rounding: Float[np.ndarray, " terms"], names: list[str]
) -> list[int]:
    """Gram-Schmidt on columns of length 1, each known to within its `rounding`."""
    kept: list[int] = []
    basis = np.zeros((len(names), len(columns)))
    recipe = np.zeros((len(names), len(names)))  # each row of the basis in terms of the columns
    for j, column in enumerate(columns.T):
        count = len(kept)
        rest = column.copy()
        made_of = np.zeros(len(names))
        made_of[j] = 1
        for _ in range(2):  # the second pass removes the rounding errors of the first
            along = basis[:count] @ rest
            rest -= along @ basis[:count]
            made_of -= along @ recipe[:count]
        share, error = np.linalg.norm(rest), np.abs(made_of) @ rounding
        if share > max(_LEAST_SHARE, 100 * error):
            basis[count], recipe[count] = rest / share, made_of / share
            kept.append(j)
        elif error > _NOTHING or share > max(10 * error, 1e-12):
            raise _too_near(names[j], [names[k] for k in kept if abs(made_of[k]) > 1e-3])
    return kept


def _too_near(name: str, others: list[str]) -> InputError:
    near = "; ".join(others[:3]) + ("; ..." if len(others) > 3 else "") if others else "a constant"
    return InputError(
        f"{name} is so nearly collinear with {near} that rounding errors would decide the estimates. If a column is "
        "far from 0, as a year or a date is, subtract a central value, as in I(year - 2015), or use center() or "
        "poly(). If the terms measure one thing, leave one out."
    )
