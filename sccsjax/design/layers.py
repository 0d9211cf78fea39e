"""Layers: whatever cuts a time line into segments, such as an exposure's windows or the seasons."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Spans, intersect
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.terms import Curve, Term

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Layer:
    terms: Sequence[Term]
    basis: "np.ndarray | csr_array"
    """Levels by terms: the value of each term. It is sparse if there are very many."""
    spans: Callable[[Cohort], Spans]
    """Where each level applies."""
    penalties: Sequence[Shrinkage] = ()
    curve: Curve | None = None
    repeats: bool = False
    """Whether spans of one level may overlap, so that its row of the basis counts several times."""

    @property
    def levels(self) -> int:
        return self.basis.shape[0]

    def dense_basis(self) -> Float[np.ndarray, "levels terms"]:
        if isinstance(self.basis, np.ndarray):
            return self.basis
        advice = "Only a fit by standard or scri takes more."
        limits.check(len(self.terms), limits.PARAMETERS, f"terms for exposure {self.terms[0].effect!r}", advice)
        return self.basis.toarray()

    def centred(self, cohort: AnyCohort) -> "Layer":
        """A lone quantity less its middle, if each case has one on all of its days or on none. Else unchanged."""
        if [term.kind for term in self.terms] != ["covariate"] or self.repeats:
            return self

        def covers_whole_cases(part: Cohort) -> bool:
            _, covered = intersect(self.spans(part).periods, part.spells)
            time_covered = np.bincount(covered.case, covered.stop - covered.start, len(part))
            time_observed = np.bincount(part.spells.case, part.spells.stop - part.spells.start, len(part))
            return bool(((time_covered == 0) | (time_covered == time_observed)).all())

        if not all(cohort.per_part(covers_whole_cases)):
            return self
        basis = self.dense_basis() - np.median(self.dense_basis())
        return replace(self, basis=basis, terms=[replace(self.terms[0], scale=float(np.abs(basis).max()) or 1)])
