"""What solvers and inference may ask of the function that a model maximises."""

from typing import Protocol

from sccsjax.arrays import Theta
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.derivatives import Evaluation


class Tolerances(Protocol):
    """What a solver needs to know of a problem besides its derivatives."""

    @property
    def scale(self) -> Theta:
        """For each parameter, the typical size of what it multiplies. Tolerances are relative to this."""

    @property
    def size(self) -> float:
        """The number of events. Rounding errors in the sums grow with it."""

    @property
    def is_likelihood(self) -> bool:
        """False for estimating equations, whose value means nothing and whose information is not symmetric."""


class Problem(Tolerances, Protocol):
    def derivatives(self, theta: Theta) -> Evaluation: ...


class Objective(Problem, Protocol):
    """A `CaseSum`, or one that is `Profiled`, `Penalised` or has `Firth`'s penalty."""

    def score(self, theta: Theta) -> Theta: ...

    @property
    def plain(self) -> CaseSum:
        """The sum over cases inside it."""

    def over(self, plain: CaseSum) -> "Objective":
        """The like of this objective on other data."""

    def around(self, theta: Theta) -> CaseSum:
        """A sum over cases in these same parameters, which is exact at `theta` but for any penalty."""

    def sketch(self) -> "Objective | None":
        """A cheap likeness, to find a start. None if the objective is small."""


class Wrapper:
    """An objective that changes an `inner` one, and leaves to it whatever it does not change."""

    inner: Objective

    @property
    def scale(self) -> Theta:
        return self.inner.scale

    @property
    def size(self) -> float:
        return self.inner.size

    @property
    def is_likelihood(self) -> bool:
        return self.inner.is_likelihood

    @property
    def plain(self) -> CaseSum:
        return self.inner.plain

    def around(self, theta: Theta) -> CaseSum:
        return self.inner.around(theta)
