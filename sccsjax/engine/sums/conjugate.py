"""Conjugate gradients, for a matrix that is known only by its products."""

from collections.abc import Callable

import numpy as np

from sccsjax.arrays import Directions, Theta


def squared_length(residuals: Directions, weights: Theta) -> np.ndarray:
    return (residuals**2 * weights[..., None, :]).sum(-1)


def conjugate_gradients(
    times_matrix: Callable[[Directions], Directions],
    weights: Theta,
    rows: Directions,
    products: Directions,
    target: Directions,
    tolerance: np.ndarray,
    most_steps: int,
) -> tuple[Directions, Directions]:
    """Moves `rows` until their `products` with the matrix meet the target, in the entries that have a weight.

    The `weights` are about the inverse of the matrix's diagonal. They measure residuals, and precondition.
    """
    direction, previous_size = np.zeros_like(products), np.full(products.shape[:-1], np.inf)
    for _ in range(most_steps):
        residual = target - products
        size = squared_length(residual, weights)
        unsettled = size > tolerance
        if not unsettled.any():
            break
        direction = residual * weights[..., None, :] + (size / previous_size)[..., None] * direction
        change = times_matrix(direction)
        bend = (direction * change).sum(-1)
        length = np.divide(size, bend, np.zeros_like(size), where=unsettled & (bend > 0))[..., None]
        rows, products = rows + length * direction, products + length * change
        previous_size = np.where(size > 0, size, np.inf)
    return rows, products
