"""Newton's step under a penalty on absolute values."""

import numpy as np

from sccsjax.arrays import TermMask, TermMatrix, Theta
from sccsjax.engine.sums.aliases import diagonals, free_block

_MOST_STEPS = 20_000


class LassoStep:
    """The d that maximises score'd - d' information d / 2 - sum weight |theta + d|, for a batch of scores.

    The unpenalised parameters are eliminated first, since they are what makes the problem ill-conditioned. The rest
    is solved by accelerated proximal gradients with restarts (Beck and Teboulle 2009).
    """

    def __init__(self, information: TermMatrix, penalised: TermMask, free: TermMask) -> None:
        self._free, self._shrunk, self._plain = free, np.flatnonzero(penalised), np.flatnonzero(~penalised)
        matrix = free_block(information, free)
        plain_rows, shrunk_rows = matrix[..., self._plain, :], matrix[..., self._shrunk, :]
        self._plain_inverse = np.linalg.inv(plain_rows[..., self._plain] + 1e-12 * np.eye(len(self._plain)))
        self._follow = self._plain_inverse @ plain_rows[..., self._shrunk]
        self._schur_complement = shrunk_rows[..., self._shrunk] - shrunk_rows[..., self._plain] @ self._follow
        self._rate = _safe_rate(self._schur_complement)

    def __call__(self, score: Theta, theta: Theta, weight: Theta, tolerance: float) -> Theta:
        score = np.where(self._free, score, 0)
        plain_score, start = score[:, self._plain], theta[:, self._shrunk]
        pull = score[:, self._shrunk] - _rows_times(plain_score, self._follow)
        threshold = self._rate * (weight * self._free)[..., self._shrunk]
        now = ahead = start
        steps_since_restart = np.zeros((len(theta), 1))
        for _ in range(_MOST_STEPS):
            moved = ahead + self._rate * (pull - _rows_times(ahead - start, self._schur_complement))
            new = np.sign(moved) * np.maximum(np.abs(moved) - threshold, 0)
            settled = np.abs(new - ahead).max(initial=0) < tolerance
            turned_back = ((ahead - new) * (new - now) / self._rate).sum(1, keepdims=True) > 0
            steps_since_restart = np.where(turned_back, 0, steps_since_restart + 1)
            momentum = steps_since_restart / (steps_since_restart + 3)
            now, ahead = new, new + momentum * (new - now)
            if settled:
                break
        step = np.empty_like(theta)
        step[:, self._shrunk] = now - start
        step[:, self._plain] = _rows_times(plain_score, self._plain_inverse) - _rows_times(now - start, self._follow.mT)
        return step


def _safe_rate(matrix: TermMatrix) -> Theta:
    """For each parameter, a step size at which gradient steps cannot overshoot. Power iteration finds it."""
    diagonal = np.maximum(diagonals(matrix), 1e-12)
    vector = np.cos(np.arange(diagonal.shape[-1])) + np.ones_like(diagonal)
    for _ in range(20):
        vector = _rows_times(vector / np.abs(vector).max(-1, keepdims=True, initial=1e-300), matrix) / diagonal
    largest_eigenvalue = np.abs(vector).max(-1, keepdims=True, initial=1)
    return 1 / (1.2 * largest_eigenvalue * diagonal)


def _rows_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Each row times the one matrix, or times a matrix of its own."""
    return rows @ matrix if matrix.ndim == 2 else (rows[:, None] @ matrix)[:, 0]
