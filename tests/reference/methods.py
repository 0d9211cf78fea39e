"""Each method's answer to a study. A new method adds a function to METHODS."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special, stats

from tests.reference.days import Days
from tests.reference.design import Design, informative, risk_interval_days
from tests.reference.exposures import History, doses_of
from tests.reference.limits import limited
from tests.reference.solving import find_root, maximise, maximise_with_firth, penalty_of, spread
from tests.reference.terms import Block

FIRST_EVENT_METHODS = ("event_dependent_exposure", "event_dependent_observation")


def series_cases(study):
    """The cases with only the events that count. Some may have none."""
    first_only = study.first_event_only or study.method in FIRST_EVENT_METHODS
    if study.limits:
        return [limited(case, study.limits, first_only) for case in study.cases]
    events = [np.intersect1d(case.events, case.days).astype(int).tolist() for case in study.cases]
    return [
        replace(case, events=days[: 1 if first_only else None]) for case, days in zip(study.cases, events, strict=True)
    ]


def analysed(study):
    """Pairs of a case and the days of it that the method compares."""
    observed = informative([(case, case.days) for case in series_cases(study)])
    if study.method == "scri":
        return informative([(case, risk_interval_days(case, study.risks)) for case, _ in observed])
    if study.method == "event_dependent_exposure":
        return [(_with_doses_to(case, case.events[0]), days) for case, days in observed]
    if study.method == "conditional_dependence":
        few = [(case, days) for case, days in observed if len(case.events) <= 2]
        return [(case, days[days > case.events[0]] if len(case.events) == 2 else days) for case, days in few]
    return observed


def _with_doses_to(case, day):
    return replace(case, doses={name: [d for d in doses if d.start <= day] for name, doses in case.doses.items()})


class _GoverningDesign(Design):
    """In event-dependent exposure a dose governs from the day it is given, even if its windows start later."""

    def __call__(self, case, days):
        x = super().__call__(case, days)
        for risk in self.risks:
            history = History(case, risk, days)
            for k, dose in enumerate(history.doses):
                firsts = [edges[0] for window in risk.windows if (edges := history.edges(k, window))]
                waits_until = min([np.inf, *firsts, *(later.start for later in history.doses[k + 1 :])])
                x[np.ix_(history.inside((dose.start, waits_until - 1)), _columns_of(self, risk))] = 0
        return x


def _columns_of(design, risk):
    return np.array([block.effect == risk.name for block in design.blocks for _ in range(block.width)])


def design_of(study, observed):
    from_the_dose = study.method == "event_dependent_exposure" and study.options.get("handover") != "window"
    kind = _GoverningDesign if from_the_dose else Design
    further = {name: study.options[name] for name in ("interactions", "end_probe") if name in study.options}
    return kind(study.cases, observed, study.risks, study.scales, **further)


class Model:
    """A study's `blocks` of terms, their `days`, and by `solve` its estimates."""

    def __init__(self, study):
        self.study, self.observed = study, analysed(study)
        self.design = design_of(study, self.observed)
        self.blocks, self.days = list(self.design.blocks), self.design.days(self.observed)
        if "delta" in study.options:
            self.blocks.append(Block("dependence", [False]))

    def penalty(self, terms):
        return penalty_of(self.blocks, terms)

    def solve(self):
        return METHODS[self.study.method](self)


def _standard(model):
    if model.study.options.get("firth"):
        return maximise_with_firth(model.days)
    return maximise(model.days, model.penalty(model.days.terms))


def _semiparametric(model):
    """Only the ages at which some case has an event count, and each has a term."""
    ages = np.unique([day - case.birth for case, _ in model.observed for day in case.events])
    x, y = [], []
    for (case, days), terms, events in zip(model.observed, model.days.x, model.days.y, strict=True):
        step = days[:, None] - case.birth == ages
        x.append(np.c_[terms, step[:, 1:]][step.any(1)])
        y.append(events[step.any(1)])
    days = Days(x, y, model.days.weight)
    return maximise(days, model.penalty(days.terms))


def _stacks(model, case, days):
    """Each stack's days and terms, one for each day with a dose of any exposure. The last is what really happened."""
    days_of = {risk.name: [dose.start for dose in doses_of(case, risk)] for risk in model.study.risks}
    starts = sorted({start for days_of_one in days_of.values() for start in days_of_one})
    begun = [start for start in starts if start <= days[0]]
    for origin in [begun[-1] if begun else -np.inf, *(start for start in starts if start > days[0])]:
        times = days[days >= origin]
        x = model.design(_with_doses_to(case, origin), times)
        for risk in model.study.risks if model.study.options.get("truncate") else ():
            following = min((start for start in days_of[risk.name] if start > origin), default=np.inf)
            x[np.ix_(times >= following, _columns_of(model.design, risk))] = 0
        yield times, x


def _event_dependent_exposure(model):
    """Each stack's score, weighted by exp((x_d(t) - x(t)) theta) at the event."""
    rows, change, owner = [], [], []
    for number, (case, days) in enumerate(model.observed):
        stacks = [(x, x[times == case.events[0]][0]) for times, x in _stacks(model, case, days)]
        rows += [x - at_event for x, at_event in stacks]
        change += [at_event - stacks[-1][1] for _, at_event in stacks]
        owner += [number] * len(stacks)
    lengths = np.array([len(x) for x in rows])
    x, first, change = np.vstack(rows), np.cumsum(lengths) - lengths, np.array(change)
    members = np.eye(len(model.observed))[:, owner]

    def case_scores(theta):
        rate = np.exp(x @ theta)
        scores = -np.add.reduceat(x * rate[:, None], first) / np.add.reduceat(rate, first)[:, None]
        return members @ (scores * np.exp(change @ theta)[:, None])

    scale = np.where(x.any(0), np.abs(x).max(0), 1)
    return find_root(case_scores, model.days.weight, scale, model.penalty(len(scale)), sandwich=True)


def _on_each_day(mixture, parameters, case, days):
    """The mixture's parameters, from their intercepts and any slopes on age at the event and on a log age."""
    intercepts, *slopes = np.atleast_2d(parameters)
    if not slopes:
        return intercepts
    age = days - case.birth
    logged = np.full(len(days), case.days[0] - case.birth) if "age" in mixture else age
    return (intercepts + np.c_[age / 365.25, np.log(np.maximum(logged, 1) / 365.25)] @ slopes).T


def log_end_likelihood(mixture, parameters, case, days):
    """The log density or survival of the case's end, had its event been on each of `days`."""
    logit, log_mean, log_scale, log_shape = _on_each_day(mixture, parameters, case, days)
    shape, scale = np.exp(5 - np.logaddexp(0, 20 - 4 * log_shape) / 4), np.exp(log_scale)
    late = stats.weibull_min(shape, scale=scale) if "weibull" in mixture else stats.gamma(shape, scale=scale / shape)
    early, wait = stats.expon(scale=np.exp(log_mean)), np.maximum((case.end or case.days[-1]) - days, 1) / 365.25
    entry = (days - case.birth) / 365.25 * ("age" in mixture)
    soon, later = (early.logpdf, late.logpdf) if case.censored else (early.logsf, late.logsf)
    return np.logaddexp(
        special.log_expit(logit) + soon(wait), special.log_expit(-logit) + later(entry + wait) - late.logsf(entry)
    )


def _event_dependent_observation(model):
    """Stage 2, given stage 1's `parameters`. With no censored case there are none, and no weights."""
    options, days = model.study.options, model.days
    if "parameters" in options:
        offset = [log_end_likelihood(options["mixture"], options["parameters"], *pair) for pair in model.observed]
        days = replace(days, offset=offset)
    return maximise(days, model.penalty(days.terms))


def closeness(gap, delta, kernel="step", **_):
    """log H over theta."""
    return np.exp(-((gap / delta) ** 2) / 2) if kernel == "gaussian" else 1.0 * (gap <= delta)


def _conditional_dependence(model):
    x = []
    for (case, days), terms in zip(model.observed, model.days.x, strict=True):
        x.append(np.c_[terms, closeness(days - case.events[0], **model.study.options) * (len(case.events) == 2)])
    days = replace(model.days, x=x)
    return maximise(days, model.penalty(days.terms))


def _between_days(gap, theta, delta, kernel="step"):
    """H between two days, and its derivative in theta.

    The step kernel is averaged over both days, so that the band's edge halves the pairs that are delta apart.
    The Gaussian kernel is summed over distinct days.
    """
    if kernel == "gaussian":
        shape = closeness(gap, delta, kernel)
        return np.exp(theta * shape) * (gap > 0), shape * np.exp(theta * shape) * (gap > 0)
    inside = np.clip(delta + 0.5 - gap, 0, 1)
    return 1 + inside * (np.exp(theta) - 1), inside * np.exp(theta)


def _diagonal_dependence(model):
    """Sum of log rates - (k - 2) log D + log mean H over the pairs - log of the double sum, for k > 1 events."""
    options, days = model.study.options, model.days
    length = max(times[-1] - times[0] for _, times in model.observed) + 1
    x, seen = np.zeros((len(days.x), length, days.terms)), np.zeros((len(days.x), length))
    at_events, pairs = np.zeros((len(days.x), days.terms)), []
    for number, ((case, times), terms, y) in enumerate(zip(model.observed, days.x, days.y, strict=True)):
        terms = terms - terms[y.argmax()]
        x[number, times - times[0]], seen[number, times - times[0]], at_events[number] = terms, 1, y @ terms
        pairs.append(closeness(np.array([t - s for s, t in combinations(case.events, 2)] or [np.inf]), **options))
    count = np.array([y.sum() for y in days.y])
    recurs, lags = count > 1, np.arange(length)
    singles, gaps = count - 2 * recurs, np.abs(lags[:, None] - lags)

    def each_case(point):
        beta, theta = point[:-1], point[-1]
        rate, (kernel, slope) = seen * np.exp(x @ beta), _between_days(lags, theta, **options)
        total, paired = rate.sum(1), rate * (rate @ kernel[gaps])
        double = np.where(recurs, paired.sum(1), 1)
        mean_h = np.array([np.exp(theta * shape).mean() for shape in pairs])
        mean_slope = np.array([(shape * np.exp(theta * shape)).mean() for shape in pairs])
        value = at_events @ beta - singles * np.log(total) + recurs * np.log(mean_h / double)
        expected = (singles / total)[:, None] * rate + (2 * recurs / double)[:, None] * paired
        by_theta = recurs * (mean_slope / mean_h - (rate * (rate @ slope[gaps])).sum(1) / double)
        return value, np.c_[at_events - np.einsum("cd,cdt->ct", expected, x), by_theta]

    scale, penalty = np.r_[spread(days), 1], model.penalty(days.terms + 1)
    solution = find_root(lambda point: each_case(point)[1], days.weight, scale, penalty, sandwich=False)
    return replace(solution, log_likelihood=days.weight @ each_case(solution.theta)[0])


METHODS = {
    "standard": _standard,
    "scri": _standard,
    "semiparametric": _semiparametric,
    "event_dependent_exposure": _event_dependent_exposure,
    "event_dependent_observation": _event_dependent_observation,
    "conditional_dependence": _conditional_dependence,
    "diagonal_dependence": _diagonal_dependence,
}
