"""The figures behind the assumption checks. Most come from the standard model with one more term."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, changes, intersect, take, union
from sccsjax.design.design import Design
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.layers import Layer
from sccsjax.design.scales import TimeEffect
from sccsjax.design.terms import Term
from sccsjax.design.trends import time_effects
from sccsjax.design.windows import Spans
from sccsjax.errors import NotApplicableError
from sccsjax.inference.estimates import estimate
from sccsjax.inference.fit import Fit
from sccsjax.inference.model import Model
from sccsjax.inference.wald import critical_value
from sccsjax.models.case_series import build, read
from sccsjax.models.dependence import diagonal_dependence
from sccsjax.models.scri import within_windows
from sccsjax.planning import detectable_ratio

DAYS = 30
"""The length of the windows that are probed, of a month, and between events that count as close."""
_LEVEL = 0.95


class Figure(NamedTuple):
    value: float
    lower: float = np.nan
    upper: float = np.nan
    support: float = 0
    """The cases or events that it rests on, and that it would give away."""


@dataclass(frozen=True)
class Checks:
    """Each public method gives one figure, or raises an error that says why it cannot."""

    fit: Fit

    @cached_property
    def exposures(self) -> list[Exposure]:
        return [argument for argument in self.fit._call.args if isinstance(argument, Exposure)]

    def incidence(self, incidence: float | None, population: float | None) -> Figure:
        if incidence is not None:
            return Figure(incidence)
        if population is None:
            raise NotApplicableError(
                "cases alone cannot show it. Give incidence (the share of people who have the event during "
                "observation) or population (the number of people that the cases come from)."
            )
        return Figure(self.fit._model.attrition.cases / population, support=self.fit._model.attrition.cases)

    def before_exposure(self, place: int) -> Figure:
        """The ratio on the days before any dose or era. These take the place of the study's own earlier windows."""

        def before(cohort: Cohort) -> Periods:
            eras = cohort.eras[place]
            return Periods(eras.case, eras.start - DAYS, eras.start)

        return self._probed(self._without_earlier_windows(place), before)

    def end_of_observation(self) -> Figure:
        def last_days(cohort: Cohort) -> Periods:
            last = take(cohort.spells, np.roll(changes(cohort.spells.case), -1))
            return last._replace(start=last.stop - DAYS)

        return self._probed(self.exposures, last_days)

    def time_stability(self) -> Figure:
        """The score of a month's term, at 0, is its observed less its expected events."""
        cohort, layers, effects = self._parts(self.exposures)
        (months,) = time_effects(cohort, calendar=Groups(every="month" if cohort.has_dates else DAYS))
        if not months.terms:
            raise NotApplicableError("all observation is within one month.")
        model = self._standard(cohort, layers, [*effects, months])
        monthly = np.isin(list(map(id, model.terms)), list(map(id, months.terms)))  # the study may have equal terms
        theta = np.zeros(len(monthly))
        theta[~monthly] = estimate(self._standard(cohort, layers, effects))[1].solution.theta
        observed, excess = model.events[monthly], model.objective.plain.score(theta)[monthly]
        observed, excess = np.r_[model.attrition.events - observed.sum(), observed], np.r_[-excess.sum(), excess]
        return monthly_ratio(observed, observed - excess)._replace(support=model.attrition.events)

    def recurrences(self) -> Figure:
        cohort = self._parts(self.exposures)[0]
        recurrent = cohort.cases.weight @ (cohort.event_counts() > 1)
        if not recurrent:
            raise NotApplicableError("no case has more than one event in the analysis.")
        exposures = [replace(exposure, control=()) for exposure in self.exposures]
        fit = diagonal_dependence(self.fit._call.args[0], *exposures, delta=DAYS, **self._scales)
        return _ratio(fit, fit._index("dependence"))._replace(support=recurrent)

    def detectable_ratio(self, place: int) -> Figure:
        """From the events of the cases with time in a risk window, and the share of their time that is in one."""
        exposures = self._without_earlier_windows(place)
        cohort, layers = read(self.fit._call.args[0], exposures, controls=True)
        if self.fit.method == "scri":
            cohort = within_windows(cohort, layers, exposures)
        at_risk = intersect(union(layers[place].spans(cohort).periods), cohort.spells)[1]
        weight = cohort.cases.weight * (np.bincount(at_risk.case, minlength=len(cohort)) > 0)
        risk, observed = (weight[case] @ (stop - start) for case, start, stop in (at_risk, cohort.spells))
        if not 0 < risk < observed:
            return Figure(np.inf)
        events = weight @ cohort.event_counts()
        return Figure(detectable_ratio(events, risk=risk / observed), support=events)

    @cached_property
    def _scales(self) -> dict[str, Any]:
        """The study's time effects. Ten age groups stand for the semiparametric model's steps."""
        scales = {name: self.fit._call.settings.get(name) for name in ("age", "season", "calendar")}
        return scales | ({"age": Groups(quantiles=10)} if self.fit.method == "semiparametric" else {})

    def _without_earlier_windows(self, place: int) -> list[Exposure]:
        return [_from_day_0(own) if k == place else own for k, own in enumerate(self.exposures)]

    def _parts(self, exposures: Sequence[Exposure]) -> tuple[Cohort, list[Layer], list[TimeEffect]]:
        cohort, layers = read(self.fit._call.args[0], exposures, controls=True)
        if cohort.clock.fractional:
            raise NotApplicableError("it is defined in days, and this study's times are fractional.")
        return cohort, layers, time_effects(cohort, **self._scales)

    def _standard(self, cohort: Cohort, layers: list[Layer], effects: list[TimeEffect]) -> Model:
        interactions = self.fit._call.settings.get("interactions", ())
        return build("standard", Design.of(cohort, layers, effects, interactions), cohort)

    def _probed(self, exposures: Sequence[Exposure], periods: Callable[[Cohort], Periods]) -> Figure:
        """The ratio in some periods."""
        cohort, layers, effects = self._parts(exposures)
        probe = Layer([Term("check", f"these {DAYS} days", "window")], np.eye(1), partial(_spans, periods))
        model = self._standard(cohort, [*layers, probe], effects)
        return _ratio(Fit(self.fit._call._replace(settings={}), *estimate(model)), model.terms.index(probe.terms[0]))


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


def _from_day_0(exposure: Exposure) -> Exposure:
    if exposure.value or exposure.penalty:
        raise NotApplicableError(f"{exposure.name!r} has a value or a penalty, so it is taken as an adjustment.")
    windows = [(max(first, 0), last) for first, last in exposure.windows if last == "end" or last >= 0]
    if not windows:
        raise NotApplicableError(f"exposure {exposure.name!r} has no window after it.")
    return exposure if tuple(windows) == tuple(exposure.windows) else replace(exposure, windows=windows)


def _ratio(fit: Fit, j: int) -> Figure:
    row = fit.table(_LEVEL).iloc[j]
    if np.isnan(row.ratio):
        raise NotApplicableError(f"its term is {row.status}.")
    return Figure(row.ratio, row.lower, row.upper, np.nan_to_num(row.events))
