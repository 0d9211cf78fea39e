"""The events of a case series, counted by the exposure terms that they fall under."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.design.design import Design
from sccsjax.design.patterns import as_scipy
from sccsjax.design.timeline import Cut

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class EventPatterns(NamedTuple):
    events: np.ndarray
    """For each pattern."""
    terms: "csr_array"
    """Patterns by the exposures' terms, which are a model's first."""

    @classmethod
    def of(cls, design: Design, cohort: Cohort) -> "EventPatterns":
        cut = Cut(design, cohort, may_be_sparse=True)
        events = np.bincount(cut.events.pattern, cohort.cases.weight[cohort.events.case])
        seen = np.flatnonzero(events)
        matrix = as_scipy(cut.matrices.pattern, len(cut.matrices.pattern_terms))
        exposure_terms = sum(len(layer.terms) for layer in design.exposures)
        return cls(events[seen], matrix[seen][:, :exposure_terms])

    @classmethod
    def joined(cls, parts: Sequence["EventPatterns"]) -> "EventPatterns":
        from scipy.sparse import vstack

        events, terms = zip(*parts, strict=True)
        return cls(np.concatenate(events), vstack(terms, format="csr"))
