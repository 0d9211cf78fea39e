"""The events of a case series, counted by the exposure terms that they fall under."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.packing.layout import Layout
from sccsjax.packing.patterns import as_scipy
from sccsjax.packing.timeline import Cut

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class EventPatterns(NamedTuple):
    events: np.ndarray
    """For each pattern."""
    terms: "csr_array"
    """Patterns by the exposures' terms, which are a model's first."""

    @classmethod
    def of(cls, layout: Layout, cohort: Cohort) -> "EventPatterns":
        cut = Cut(layout, cohort, may_be_sparse=True)
        events = np.bincount(cut.events.pattern, cohort.cases.weight[cohort.events.case])
        seen = np.flatnonzero(events)
        matrix = as_scipy(cut.matrices.pattern, len(cut.matrices.pattern_terms))
        exposure_terms = sum(len(layer.terms) for layer in layout.design.exposures)
        return cls(events[seen], matrix[seen][:, :exposure_terms])

    @classmethod
    def joined(cls, parts: Sequence["EventPatterns"]) -> "EventPatterns":
        from scipy.sparse import vstack

        events, terms = zip(*parts, strict=True)
        return cls(np.concatenate(events), vstack(terms, format="csr"))
