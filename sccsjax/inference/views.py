"""Where inference on a fit takes place: in all of its terms, or with very many exposures in its core.

A view takes the user's keys and weights, which speak of all terms, to that model, and brings its results back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from sccsjax.errors import NotApplicableError
from sccsjax.inference import tables, variances
from sccsjax.inference.core_terms import core_terms, has_sparse_core
from sccsjax.inference.hypotheses import Contrast, weights_by_term
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.inference.wald import wald_columns
from sccsjax.settings import listed

Hypothesis = TermKey | Sequence[TermKey | Contrast]


@dataclass(frozen=True)
class View:
    """This one changes nothing."""

    solved: Solved

    def term(self, key: TermKey) -> TermKey:
        return key

    def terms(self, keys: TermKey | Sequence[TermKey]) -> TermKey | Sequence[TermKey]:
        return keys

    def contrast(self, weights: Contrast) -> Contrast:
        return weights

    def hypothesis(self, hypothesis: Hypothesis) -> Hypothesis:
        return hypothesis

    def table(self, level: float, interval: Interval) -> pd.DataFrame:
        return tables.terms(self.solved, level, interval)

    def covariance(self, variance: Variance) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the terms that have a variance, and their covariance."""
        matrix = variances.covariance(self.solved, variance)
        rows = np.flatnonzero(~np.isnan(np.diag(matrix)))
        return rows, matrix[np.ix_(rows, rows)]


@dataclass(frozen=True)
class CoreView(View):
    whole: Solved
    rows: np.ndarray
    """Of the core's terms, among all."""

    def term(self, key: TermKey) -> int:
        return self._places([self.whole.index(key)])[0]

    def terms(self, keys: TermKey | Sequence[TermKey]) -> list[int]:
        return self._places([j for key in listed(keys) for j in self.whole.indices(key)])

    def contrast(self, weights: Contrast) -> Contrast:
        row = weights_by_term(self.whole, weights)
        self._places(np.flatnonzero(row).tolist())
        return cast(list[float], row[self.rows].tolist())

    def hypothesis(self, hypothesis: Hypothesis) -> Hypothesis:
        items: list[TermKey | Contrast] = []
        for item in [hypothesis] if isinstance(hypothesis, Mapping) else listed(hypothesis):
            items += self.terms(cast(TermKey, item)) if np.isscalar(item) else [self.contrast(cast(Contrast, item))]
        return items

    def table(self, level: float, interval: Interval) -> pd.DataFrame:
        model, estimates = self.whole.model, self.whole.estimates
        labels = {"effect": [term.effect for term in model.terms], "label": [term.label for term in model.terms]}
        numbers = wald_columns(estimates.reported.copy(), np.full(len(model.terms), np.nan), level)
        rest = {"events": model.events, "time_at_risk": model.time_at_risk, "status": estimates.status}
        shrunk = pd.DataFrame(labels | numbers | rest).drop(index=self.rows)
        return pd.concat([super().table(level, interval).set_axis(self.rows), shrunk]).sort_index(ignore_index=True)

    def covariance(self, variance: Variance) -> tuple[np.ndarray, np.ndarray]:
        places, matrix = super().covariance(variance)
        return self.rows[places], matrix

    def _places(self, terms: list[int]) -> list[int]:
        if len(shrunk := np.setdiff1d(terms, self.rows)):
            name = self.whole.names[shrunk[0]]
            raise NotApplicableError(
                f"{name} is penalised, and with this many exposures only the other terms have this. "
                "Exempt it from the penalty."
            )
        return cast(list[int], np.searchsorted(self.rows, terms).tolist())


def view(solved: Solved, variance: str | None = None) -> View:
    """The sandwich needs each case's scores, and with sparse patterns those of the core are far fewer."""
    if solved.is_wide or (variance == "sandwich" and has_sparse_core(solved.model)):
        return CoreView(solved.core, solved, core_terms(solved.model))
    return View(solved)
