"""The search for a risk window: the model without one, every candidate's statistic, and the refit of any candidate."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sccsjax.api.calls import Call
from sccsjax.api.identity import data_digest, design_digest
from sccsjax.data.series import in_memory
from sccsjax.design.candidates import Candidates, SearchedWindow
from sccsjax.design.exposure import check_exposures
from sccsjax.engine.placement.checkpoints import Identity
from sccsjax.errors import ConvergenceError, InputError, NotApplicableError, SccsWarning
from sccsjax.inference.scan_statistic import Statistics, statistics
from sccsjax.inference.solved import Solved
from sccsjax.io import digests
from sccsjax.packing.lag_patterns import LagPatterns, lag_patterns
from sccsjax.settings import listed, whole_number


class Refit(NamedTuple):
    ratio: float
    log_likelihood_ratio: float
    status: str


@dataclass(frozen=True, eq=False)
class Search:
    call: Call
    candidates: Candidates
    min_events: int
    null: Solved
    """The searched window's term is held at 0."""
    patterns: LagPatterns
    holding: Bool[np.ndarray, "patterns windows"]
    statistics: Statistics
    refits: dict[int, Refit] = field(default_factory=dict)

    @classmethod
    def of(cls, call: Call, place: int, lengths: Sequence[int], min_events: int, min_share: float) -> "Search":
        """Within the window of the call's exposure at this `place`."""
        check_exposures(call.exposures)
        within = SearchedWindow.of(call.exposures[place], place)
        candidates, min_events = Candidates.of(within, lengths, min_share), whole_number(min_events, 1, "min_events")
        _refuse_other_settings(call, name := within.exposure.name)
        in_memory(call.arguments["series"])
        model = call.model()
        assert model.source is not None
        design, cohort = model.source.design, next(model.source.cohort.parts())
        if cohort.clock.fractional:
            raise NotApplicableError("a scan tries windows of whole days, and these times are fractional. Round them.")
        term = sum(len(layer.terms) for layer in design.exposures[:place]) + within.number
        null = Solved.of(model.in_any_packing(partial(replace, held={term: 0})))  # a penalty is chosen with it held
        patterns = lag_patterns(within, design, cohort, null.theta)
        if not len(patterns.events):
            raise InputError(f"no case is observed in the window of exposure {name!r}, so there is nothing to search.")
        holding = candidates.holding(patterns.lags)
        return cls(call, candidates, min_events, null, patterns, holding, statistics(patterns, holding, min_events))

    def identity(self, seed: int) -> Identity:
        windows = digests.of_columns([[self.candidates.first, self.candidates.last]])
        settings = {"method": "scan", "seed": seed, "windows to search": windows, "min_events": self.min_events}
        settings |= {"data": data_digest(self.call), "design": design_digest(self.call, self.null.held_values)}
        return Identity(settings, settings)

    def refit(self, candidate: int) -> Refit:
        if candidate not in self.refits:
            self.refits[candidate] = self._refitted(candidate)
        return self.refits[candidate]

    def _refitted(self, candidate: int) -> Refit:
        """All terms are estimated again. A spline keeps the penalty that was chosen for it without the window."""
        source, candidates = self.null.model.source, self.candidates
        assert source is not None
        layer = candidates.within.layer(int(candidates.first[candidate]), int(candidates.last[candidate]))
        model = source.build(replace(source.design, probes=[*source.design.probes, layer]))
        model = model.in_any_packing(partial(replace, penalties=self.null.model.penalties))
        try:
            with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the first fit gave the same ones
                solved = Solved.of(model, self.null.held_values)
        except ConvergenceError as error:
            return Refit(np.nan, np.nan, str(error))
        term, estimates = list(model.terms).index(layer.terms[0]), solved.estimates
        gain = max(solved.maximum - self.null.maximum, 0)
        return Refit(float(np.exp(estimates.reported[term])), gain, estimates.status[term])


def _refuse_other_settings(call: Call, name: str) -> None:
    if call.method not in ("standard", "scri"):
        raise NotApplicableError(f"a scan redraws events under standard or scri, and cannot for {call.method}.")
    if call.arguments["firth"]:
        raise NotApplicableError("a scan compares plain likelihoods, without Firth's penalty. Remove firth.")
    if penalised := [exposure.name for exposure in call.exposures if exposure.penalty]:
        raise NotApplicableError(f"a scan cannot adjust for {penalised[0]!r} under a lasso or a ridge. Remove that.")
    if any(name in listed(pair) for pair in listed(call.arguments["interactions"])):
        raise NotApplicableError(f"a scan looks for one ratio, so {name!r} cannot be in `interactions`.")
