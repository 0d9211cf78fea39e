"""Linear combinations of a model's terms. Nothing here depends on a covariate's unit."""

import numpy as np

from sccsjax.inference.estimates import Estimates

_INVOLVED = 1e-3


def estimable(rows: np.ndarray, estimates: Estimates, scale: np.ndarray) -> np.ndarray:
    """The rows that stay the same along every direction in which the likelihood is flat."""
    sizes = np.abs(estimates.flat * scale)
    flat = np.where(sizes > _INVOLVED * sizes.max(1, keepdims=True), estimates.flat, 0)
    cancel = (np.abs(rows @ flat.T) <= _INVOLVED * np.abs(rows) @ np.abs(flat.T)).all(1)
    return cancel & (np.count_nonzero(rows[:, ~np.isfinite(estimates.reported)], axis=1) != 1)


def independent(rows: np.ndarray) -> np.ndarray:
    """The numbers of a largest set of rows of which none is a combination of the others."""
    from scipy.linalg import qr

    if not rows.any():
        return np.zeros(0, int)
    for axis in (0, 1):
        rows = rows / np.maximum(np.abs(rows).max(axis, keepdims=True), np.finfo(float).tiny)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-10)])


def echelon(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Rows that say the same as these independent ones, each led by a term of its own.

    The terms with the largest `sizes` lead, so that the rows' covariance is not singular to rounding.
    """
    from scipy.linalg import qr

    leading = qr(rows * sizes, mode="r", pivoting=True)[1][: len(rows)]
    return np.linalg.solve(rows[:, leading], rows)
