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
from sccsjax.arrays import TermMask
from sccsjax.data.periods import Periods, covers, union
from sccsjax.data.series import in_memory
from sccsjax.design.candidates import Candidates, SearchedWindow
from sccsjax.design.design import Design
from sccsjax.design.exposure import check_exposures
from sccsjax.design.layers import Layer
from sccsjax.engine.placement.checkpoints import Identity
from sccsjax.errors import ConvergenceError, InputError, NotApplicableError, SccsWarning
from sccsjax.inference.scan_statistic import Statistics, statistics
from sccsjax.inference.shared_information import shared_information
from sccsjax.inference.solved import Solved
from sccsjax.io import digests
from sccsjax.models.model import Model, PackedFrom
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
    """The model without a window. It has terms for a few candidates, held at 0, which give `shared_information`."""
    design: Design
    """Without those."""
    term: int
    """That of the searched window, which has no days and is held at 0."""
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
        cohort = next(model.source.cohort.parts())
        if cohort.clock.fractional:
            raise NotApplicableError("a scan tries windows of whole days, and these times are fractional. Round them.")
        design = within.left_out_of(model.source.design, cohort)
        term = sum(len(layer.terms) for layer in design.exposures[:place]) + within.number
        null = Solved.of(_with_windows(model.source, design, term, probes := candidates.longest(), held=True))
        patterns = lag_patterns(within, design, cohort, null.theta[~_is_of(null.model, probes)])
        if not len(patterns.events):
            raise InputError(f"no case is observed in the window of exposure {name!r}, so there is nothing to search.")
        holding = candidates.holding(patterns.lags)
        found = statistics(patterns, holding, min_events)
        return cls(call, candidates, min_events, null, design, term, patterns, holding, found)

    @property
    def shared_information(self) -> float:
        """The most that the other terms take up of a long window's."""
        return max(shared_information(self.null, _is_of(self.null.model, [one])) for one in self.candidates.longest())

    def after_later_doses(self, candidate: int) -> int:
        """How many of a window's events come sooner than its first day after their latest dose."""
        assert self.null.model.source is not None
        cohort, within = next(self.null.model.source.cohort.parts()), self.candidates.within
        first, last = int(self.candidates.first[candidate]), int(self.candidates.last[candidate])
        eras = cohort.eras[within.place]
        is_sooner = covers(union(Periods(eras.case, eras.start, eras.start + first)), cohort.events)
        is_inside = covers(within.spans(first, last, cohort), cohort.events)
        return int(cohort.cases.weight[cohort.events.case] @ (is_sooner & is_inside))

    def identity(self, seed: int) -> Identity:
        windows = digests.of_columns([[self.candidates.first, self.candidates.last]])
        settings = {"method": "scan", "seed": seed, "windows to search": windows, "min_events": self.min_events}
        settings |= {"data": data_digest(self.call), "design": design_digest(self.call, {self.term: 0})}
        return Identity(settings, settings)

    def refit(self, candidate: int) -> Refit:
        if candidate not in self.refits:
            self.refits[candidate] = self._refitted(candidate)
        return self.refits[candidate]

    def _refitted(self, candidate: int) -> Refit:
        """All terms are estimated again. A spline keeps the penalty that was chosen for it without the window."""
        assert self.null.model.source is not None
        layer = self.candidates.layer(candidate)
        model = _with_windows(self.null.model.source, self.design, self.term, [layer], held=False)
        model = model.in_any_packing(partial(replace, penalties=self.null.model.penalties))
        try:
            with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the first fit gave the same ones
                solved = Solved.of(model)
        except ConvergenceError as error:
            return Refit(np.nan, np.nan, str(error))
        term, estimates = _is_of(model, [layer]).argmax(), solved.estimates
        gain = max(solved.maximum - self.null.maximum, 0)
        return Refit(float(np.exp(estimates.reported[term])), gain, estimates.status[term])


def _with_windows(source: PackedFrom, design: Design, searched: int, windows: Sequence[Layer], *, held: bool) -> Model:
    model = source.build(replace(design, probes=[*design.probes, *windows]))
    terms = [searched, *np.flatnonzero(_is_of(model, windows) & held).tolist()]
    return model.holding(dict.fromkeys(terms, 0))


def _is_of(model: Model, windows: Sequence[Layer]) -> TermMask:
    return np.array([any(term == layer.terms[0] for layer in windows) for term in model.terms])


def _refuse_other_settings(call: Call, name: str) -> None:
    if call.method not in ("standard", "scri"):
        raise NotApplicableError(f"a scan redraws events under standard or scri, and cannot for {call.method}.")
    if call.arguments["firth"]:
        raise NotApplicableError("a scan compares plain likelihoods, without Firth's penalty. Remove firth.")
    if penalised := [exposure.name for exposure in call.exposures if exposure.penalty]:
        raise NotApplicableError(f"a scan cannot adjust for {penalised[0]!r} under a lasso or a ridge. Remove that.")
    if any(name in listed(pair) for pair in listed(call.arguments["interactions"])):
        raise NotApplicableError(f"a scan looks for one ratio, so {name!r} cannot be in `interactions`.")
