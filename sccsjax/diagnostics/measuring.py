"""The figures behind the assumption checks. Most come from the fitted model with one more term."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort
from sccsjax.data.omop.series import omop_cases_of
from sccsjax.data.periods import FOREVER, Periods, Spans, changes, intersect, take, union
from sccsjax.data.series import CaseSeries, contents_of, restrictions_of
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.layers import Layer
from sccsjax.design.schedule import lags
from sccsjax.design.terms import Term
from sccsjax.design.trends import time_effects
from sccsjax.errors import NotApplicableError
from sccsjax.inference.solved import Solved
from sccsjax.inference.tuning import penalised
from sccsjax.inference.wald import critical_value
from sccsjax.models.dependence import with_dependence
from sccsjax.models.model import Model, PackedFrom
from sccsjax.planning import detectable_ratio

DAYS = 30
"""The length of the windows that are probed, of a month, and between events that count as close."""
_LEVEL = 0.95
_PROBE = "assumption check"


class Figure(NamedTuple):
    value: float
    lower: float = np.nan
    upper: float = np.nan
    support: float = np.nan
    """The cases or events that it rests on, and that it would give away. Without it, a masked fit hides the figure."""


@dataclass(frozen=True)
class Checks:
    """Each public method gives one figure, or raises an error that says why it cannot."""

    solved: Solved
    series: CaseSeries | None
    """None for a model on strata, to which no check applies."""
    exposures: Sequence[Exposure]
    table_of: Callable[[Solved, float], pd.DataFrame]
    """A probed model's table at a confidence level. It is masked if the fit is."""

    def incidence(self, incidence: float | None, population: float | None) -> Figure:
        if self._recurrent_cases:
            raise NotApplicableError("the events in this analysis recur, and only one that cannot has to be rare.")
        if incidence is not None:
            return Figure(incidence, support=0)
        if population is None:
            raise NotApplicableError(
                "cases alone cannot show it. Give incidence (the share of people who have the event during "
                "observation) or population (the number of people that the cases come from)."
            )
        return Figure(self.people / population, support=self.people)

    @property
    def people(self) -> int:
        """In an OMOP database one person may be several cases."""
        if (cases := omop_cases_of(self.series)) is None:
            return self.solved.model.attrition.cases
        (subjects,) = self._source.cohort.per_part(lambda cohort: cohort.cases.subject)
        return len(np.unique(cases.periods.person[subjects]))

    def before_exposure(self, place: int) -> Figure:
        """The ratio on the nearest days before any dose or era that the exposure's own windows leave out."""
        if _is_adjustment(self.exposures[place]):
            _refuse_adjustment(self.exposures[place])
        days = unmodelled_lags(self.exposures[place], self._source_in_days.cohort.clock)
        runs = union(Periods(np.zeros_like(days), days, days + 1))

        def days_before(cohort: Cohort) -> Periods:
            eras = cohort.eras[place]
            start, stop = (np.add.outer(eras.start, edge).ravel() for edge in runs[1:])
            return Periods(eras.case.repeat(len(runs.case)), start, stop)

        return self._probed(days_before)

    def end_of_observation(self) -> Figure:
        def last_days(cohort: Cohort) -> Periods:
            last = cohort.last_days()
            if self.solved.model.method == "scri" and cohort.cases.end is None:
                # Its cohort is observed in the windows alone, whose last days are not those of observation.
                last = self._last_day_of_subject[cohort.cases.subject]
            return Periods(np.arange(len(cohort)), last + 1 - DAYS, last + 1)

        return self._probed(last_days, instead=True)

    def time_stability(self) -> Figure:
        """The score of a month's term, at 0, is its observed less its expected events."""
        if not self.solved.is_likelihood:
            raise NotApplicableError(
                f"{self.solved.model.method} has no expected number of events to compare a month with."
            )
        cohort = self._source_in_days.cohort
        (months,) = time_effects(cohort, calendar=Groups(every="month" if cohort.has_dates else DAYS))
        if not months.terms:
            raise NotApplicableError("all observation is within one month.")
        probes = [replace(term, effect=_PROBE) for term in months.terms]
        model = self._with_probe(Layer(probes, months.basis, months.spans))
        monthly = np.array([term.effect == _PROBE for term in model.terms])
        theta = np.zeros(len(monthly))
        theta[~monthly] = self.solved.theta
        observed, excess = model.events[monthly], model.objective.score(theta)[monthly]
        if not np.isfinite(excess).all():
            raise NotApplicableError("the fit has terms too extreme to give expected events.")
        # The reference month has no term, and takes what the others leave.
        observed = np.r_[model.attrition.events - observed.sum(), observed]
        excess = np.r_[-excess.sum(), excess]
        clustering = _dispersion(model, theta, monthly) if self.solved.model.method == "diagonal_dependence" else 1
        figure = monthly_ratio(observed / clustering, (observed - excess) / clustering)
        return figure._replace(support=model.attrition.events)

    def recurrences(self) -> Figure:
        design, cohort, _ = self._source_in_days
        if not self._recurrent_cases:
            raise NotApplicableError("no case has more than one event in the analysis.")
        if self.series is not None and restrictions_of(self.series).episode_gap:
            raise NotApplicableError("episode_gap has merged the events that were close, so few or none are left.")
        if self.solved.model.steps:
            # Pairs of events cannot have a step at each age. Groups with few events each stand for the steps.
            groups = Groups(quantiles=int(np.clip(cohort.attrition.events // 100, 10, 40)))
            (fine,) = time_effects(cohort, on_grid=False, **dict.fromkeys(self.solved.model.steps, groups))
            design = replace(design, effects=[*design.effects, fine])
        model = self._as_fitted(with_dependence(design, cohort, DAYS, "step", None))
        close = sum(cohort.per_part(_cases_with_close_events))
        return self._ratio(model, len(model.terms) - 1)._replace(support=close or self._recurrent_cases)

    def windows(self, place: int) -> Iterator[tuple[str, Callable[[], Figure]]]:
        """For each window after an exposure, its label and what gives the smallest ratio that it can detect."""
        exposure = self.exposures[place]
        if _is_adjustment(exposure):
            yield "", partial(_refuse_adjustment, exposure)
            return
        layer = self._source.design.exposures[place]
        labels = [term.label.rpartition(", spline ")[0] or term.label for term in layer.terms]
        for label, term in dict(zip(labels, layer.terms, strict=True)).items():
            if term.follows is not None:
                levels = abs(layer.basis) @ (np.array(labels) == label) > 0
                yield label, partial(self._detectable_ratio, place, levels)

    def _detectable_ratio(self, place: int, levels: np.ndarray) -> Figure:
        """From the events of the cases with time at these levels, and the share of their time that is."""

        def totals(cohort: Cohort) -> tuple[float, float, float]:
            spans, observed = self._source.design.exposures[place].spans(cohort), cohort.spells
            at_risk = intersect(union(take(spans, levels[spans.level]).periods), observed)[1]
            if self.solved.model.method == "event_dependent_exposure":
                # No event comes before a dose that was seen, so only the time from then on is compared.
                first = take(at_risk, changes(at_risk.case))
                observed = intersect(first._replace(stop=np.full(len(first.case), FOREVER)), observed)[1]
            weight = cohort.cases.weight * (np.bincount(at_risk.case, minlength=len(cohort)) > 0)
            risk, whole = (weight[case] @ (stop - start) for case, start, stop in (at_risk, observed))
            return risk, whole, weight @ cohort.event_counts()

        risk, observed, events = np.sum(self._source.cohort.per_part(totals), 0)
        if not risk:
            raise NotApplicableError("no case has time in this window.")
        return Figure(detectable_ratio(events, risk=risk / observed) if risk < observed else np.inf, support=events)

    @property
    def _source(self) -> PackedFrom:
        assert self.solved.model.source is not None
        return self.solved.model.source

    @property
    def _source_in_days(self) -> PackedFrom:
        if self._source.cohort.clock.fractional:
            raise NotApplicableError("it is defined in days, and this study's times are fractional.")
        return self._source

    @cached_property
    def _last_day_of_subject(self) -> np.ndarray:
        assert self.series is not None
        return contents_of(self.series).in_memory().subjects.last_days()

    @cached_property
    def _recurrent_cases(self) -> float:
        def count(cohort: Cohort) -> float:
            if self.solved.model.method == "conditional_dependence":
                # It has put the first event of each pair among the eras.
                return cohort.cases.weight[cohort.eras[-1].case].sum()
            return cohort.cases.weight @ (cohort.event_counts() > 1)

        return sum(self._source.cohort.per_part(count))

    def _with_probe(self, probe: Layer, *, instead: bool = False) -> Model:
        """Beside the fit's own term for the last days, if it has one, or `instead` of it."""
        source = self._source_in_days
        probes = [probe] if instead else [*source.design.probes, probe]
        return self._as_fitted(source.build(replace(source.design, probes=probes)))

    def _as_fitted(self, model: Model) -> Model:
        """With the strengths that the fit chose for its penalties."""
        return penalised(replace(model, penalties=self.solved.model.penalties))

    def _probed(self, periods: Callable[[Cohort], Periods], *, instead: bool = False) -> Figure:
        """The ratio in some periods."""
        term = Term(_PROBE, f"these {DAYS} days", "window")
        model = self._with_probe(Layer([term], np.eye(1), partial(_spans, periods)), instead=instead)
        return self._ratio(model, model.terms.index(term))

    def _ratio(self, model: Model, j: int) -> Figure:
        """Of term j, with the terms held that the fit holds."""
        names = [term.name for term in model.terms]
        by_name = {self.solved.names[k]: value for k, value in self.solved.held_values.items()}
        held = {place: by_name[name] for place, name in enumerate(names) if name in by_name}
        row = self.table_of(Solved.of(model, held), _LEVEL).iloc[j]
        if np.isnan([row.ratio, row.lower, row.upper]).any():
            raise NotApplicableError(f"its term has no interval ({row.status}).")
        return Figure(row.ratio, row.lower, row.upper, row.events)


def unmodelled_lags(exposure: Exposure, clock: Clock) -> np.ndarray:
    """The nearest days before an exposure that are in none of its windows: -30 to -1, if it has none before it."""
    edges = lags(exposure.term_windows, clock)
    days = np.arange(edges.min(initial=0) - DAYS, 0)
    in_a_window = ((edges[:, :1] <= days) & (days < edges[:, 1:])).any(0)
    return days[~in_a_window][-DAYS:]


def _cases_with_close_events(cohort: Cohort) -> float:
    case, day = cohort.events
    is_close = (np.diff(case) == 0) & (np.diff(day) <= DAYS)
    return cohort.cases.weight[np.unique(case[1:][is_close])].sum()


def _dispersion(model: Model, theta: np.ndarray, monthly: np.ndarray) -> float:
    """How many times as much the monthly counts vary as they would if each case's events were independent."""
    variance = np.diag(model.objective.plain.score_variance(theta))[monthly].sum()
    return max(variance / model.events[monthly].sum(), 1)


def monthly_ratio(observed: np.ndarray, expected: np.ndarray) -> Figure:
    """The x >= 1 that best explains the months' counts as Poisson, each with a mean of x or 1 / x times its expected.

    The interval is the likelihood-ratio one. The grid runs to 100 in steps of 0.1%.
    """
    log_x = np.arange(0, np.log(100), 0.001)
    expected = np.maximum(expected, 0)
    up, down = (np.outer(power, observed) - np.outer(np.exp(power), expected) for power in (log_x, -log_x))
    log_likelihood = np.logaddexp(up, down).sum(1)
    inside = log_x[log_likelihood >= log_likelihood.max() - critical_value(_LEVEL) ** 2 / 2]
    upper = np.inf if inside[-1] == log_x[-1] else inside[-1]
    return Figure(*np.exp([log_x[log_likelihood.argmax()], inside[0], upper]))


def _spans(periods: Callable[[Cohort], Periods], cohort: Cohort) -> Spans:
    merged = union(periods(cohort))
    return Spans(*merged, np.zeros_like(merged.case))


def _refuse_adjustment(exposure: Exposure) -> NoReturn:
    if exposure.adjust_only:
        raise NotApplicableError(f"{exposure.name!r} is adjust_only.")
    if exposure.value or exposure.penalty:
        raise NotApplicableError(f"{exposure.name!r} has a value or a penalty, so it is taken as an adjustment.")
    raise NotApplicableError(f"exposure {exposure.name!r} has no window after it.")


def _is_adjustment(exposure: Exposure) -> bool:
    follows = not all(window.ends_early for window in exposure.term_windows)
    return bool(exposure.value or exposure.penalty or exposure.adjust_only or not follows)
