"""An objective with Firth's penalty (Firth 1993):  l(theta) + 1/2 log det I(theta).

The information I does not depend on the outcome in these models, so its derivatives T and Q are the third and fourth
cumulants, symmetric in all their arguments. With inverse(I) = sum_k v_k v_k', the penalty has

    gradient   1/2 sum_k T(v_k, v_k, .),
    Hessian    1/2 sum_k Q(v_k, v_k, ., .) - 1/2 sum_kl T(v_k, v_l, .) T(v_k, v_l, .)'.

Central differences of the exact information along each v_k give both, to about 8 digits, from the kernels that the
unpenalised fit has already compiled. Arrays may have a leading axis of replicates.
"""

import numpy as np

from sccsjax.arrays import PerReplicate, TermMask, TermMatrix, Theta
from sccsjax.engine.sums.aliases import diagonals, find_aliases, free_block
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.objective import Objective, Wrapper

_STEP = 3e-4
"""In a log rate. Its square is the truncation error, and rounding errors are divided by its square."""


class Firth(Wrapper):
    """The determinant is over the parameters that are not aliased, so those that are stay not estimable."""

    def __init__(self, inner: Objective) -> None:
        self.inner = inner
        self._regular: TermMask | None = None

    def derivatives(self, theta: Theta) -> Derivatives[np.ndarray]:
        plain = self.inner.derivatives(theta)
        log_determinant, root = _whitened(plain.information, self._not_aliased(theta))
        slope, bend = self._penalty_derivatives(theta, plain.information, root)
        # Aliased parameters act only through the others. Saying so exactly keeps rounding errors from identifying them.
        through = plain.information @ root @ root.mT
        return Derivatives(
            plain.value + log_determinant / 2,
            plain.score + np.einsum("...ij,...j->...i", through, slope),
            plain.information - through @ bend @ through.mT,
        )

    def score(self, theta: Theta) -> Theta:
        return self.derivatives(theta).score

    def over(self, plain: CaseSum) -> "Firth":
        return Firth(self.inner.over(plain))

    def sketch(self) -> Objective | None:
        return self.inner.sketch()

    def _not_aliased(self, theta: Theta) -> TermMask:
        """Found once, at 0: far from there, little information looks like none."""
        if self._regular is None:
            information = self.inner.derivatives(np.zeros_like(theta)).information
            batch = information.reshape(-1, *information.shape[-2:])
            self._regular = ~find_aliases(batch, np.zeros(batch.shape[:2], bool), self).reshape(theta.shape)
        return self._regular

    def _penalty_derivatives(self, theta: Theta, information: TermMatrix, root: TermMatrix) -> tuple[Theta, TermMatrix]:
        slope, bend = np.zeros_like(theta), np.zeros_like(information)
        # Terms that nearly cancel inflate the rounding errors as they do the variances, and need a longer step.
        inflation = (diagonals(information) * (root**2).sum(-1)).max(-1, keepdims=True)
        reach = _STEP * np.fmax(inflation / 10, 1) ** 0.25
        for k in range(theta.shape[-1]):
            direction = root[..., k]
            # Each v_k has unit information, so it moves some log rate by at least 1 / sqrt(events).
            length = np.abs(direction * self.scale).max(-1, keepdims=True, initial=self.size**-0.5) / reach
            step = np.divide(direction, length, np.zeros_like(direction), where=length > 0)
            ahead, behind = (self.inner.derivatives(theta + side * step).information for side in (1, -1))
            third = root.mT @ (ahead - behind) * length[..., None] / 2  # row l is T(v_k, v_l, .)
            fourth = (ahead + behind - 2 * information) * length[..., None] ** 2
            slope += third[..., k, :] / 2
            bend += (fourth - third.mT @ third) / 2
        return slope, bend


def _whitened(information: TermMatrix, regular: TermMask) -> tuple[PerReplicate, TermMatrix]:
    """The log determinant of the regular block, NaN if it has none, and the v_k as columns."""
    usable = np.isfinite(information).all((-2, -1))
    block = free_block(information, regular & usable[..., None])
    unit = 1 / np.sqrt(np.maximum(diagonals(block), 1e-100))
    values, vectors = np.linalg.eigh(block * unit[..., :, None] * unit[..., None, :])
    usable = usable & (values > 0).all(-1)
    values = np.where(usable[..., None], values, 1)
    root = (unit * regular * usable[..., None])[..., :, None] * vectors / np.sqrt(values)[..., None, :]
    return np.where(usable, (np.log(values) - 2 * np.log(unit)).sum(-1), np.nan), root
