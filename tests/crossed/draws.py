"""Whole studies drawn from a seed, across all features at once. A new feature adds its draw here."""

import os
from dataclasses import replace

import numpy as np

from tests.crossed.forms import Form
from tests.crossed.window_draws import by_ohdsi, with_protocol
from tests.reference import Case, Dose, Risk, Study
from tests.reference.design import span_of
from tests.reference.methods import Model, analysed, series_cases
from tests.studies import LAYOUTS

METHODS = (
    "standard",
    "event_dependent_exposure",
    "scri",
    "semiparametric",
    "diagonal_dependence",
    "standard",
    "conditional_dependence",
    "event_dependent_exposure",
    "event_dependent_observation",
    "standard",
    "standard",
)
"""Taken in turn, so that even a few seeds cover them all."""
WIDTHS = (2, 4, 6, 9, 12)
"""The numbers of terms that are kept, since each new one compiles its kernels."""
AFTER = ([(0, 13)], [(0, 6), (7, 20)], [(0, 0), (1, 27)], [(3, 16)], [(1, 7), (12, 25)], [(8, 30), (0, 7)], [(0, 41)])
LASTING = ([(0, "end")], [(0, 5), (6, "end")], [(5, "end")], [(0, 3), (9, "end")])
BEFORE = ((-10, -1), (-14, -5), (-3, -1))
WASHOUT = ([(1, 12)], [(1, 5), (6, 15)], [(4, 12)], [(1, "end")])


def seeds(default):
    """From SCCSJAX_CROSSED, which is a number of seeds or a range such as 2000:3000."""
    return range(*map(int, os.environ.get("SCCSJAX_CROSSED", str(default)).split(":")))


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]


def date(day):
    return str(np.datetime64(day, "D"))


def _form(dice):
    times = dice.pick("days", "days", "dates", "dates", "dates", "fractional")
    unit = dice.pick(0.125, 0.1, 24) if times == "fractional" else 1
    return Form(dice.pick(*LAYOUTS), times, unit, births=dice.chance(0.6), repeats=dice.chance(0.2))


def _risk(dice, name, method, form):
    # The event-dependent exposure model refuses much, so it is seldom offered what it refuses.
    often = 0.05 if method == "event_dependent_exposure" else 1
    eras, spline = dice.chance(0.5 * often), None
    windows = dice.pick(*(LASTING if dice.chance((0.6 if eras else 0.15) * often) else AFTER))
    if form.times != "fractional" and dice.chance(0.2):
        windows = [dice.pick((0, 20), (0, 41), (1, 28))]
        spline = dice.pick({"df": 2}, {"df": 3}, {"df": 4}, {"df": 5}, {"df": 5, "penalty": 2.0})
    if dice.chance(0.35 * often):
        windows = [dice.pick(*BEFORE), *windows]
    by = dice.pick(None, None, None, "sex", "brand")
    lasting = windows[-1][1] == "end" and dice.chance(0.95)
    control = [(-40, -15)] if lasting else dice.pick([(42, 70)], [(-40, -15)], [(-35, -16), (45, 60)])
    return Risk(
        name,
        windows,
        eras,
        washout=dice.pick(*WASHOUT) if eras and dice.chance(0.6) else (),
        control=control if method == "scri" else (),
        by_dose=dice.chance(0.2),
        by=by,
        overlap=dice.pick("latest", "risk_first", "multiply") if dice.chance(2 * often) else "latest",
        value=dice.chance(0.02 if by or spline else 0.4),
        spline=spline,
        ridge=dice.pick(0.5, 4.0) if not spline and dice.chance(0.1) else 0.0,
    )


def _doses(dice, risk, form, origin, amounts):
    """Each follows the one before at a distance, or so as to nest in it, touch it, or share an edge with it."""
    doses, start = [], origin + dice.between(-15, 70)
    last = start + dice.between(0, 45)
    for _ in range(dice.pick(0, 1, 1, 2, 2, 3) if risk.by_dose else dice.pick(0, 1, 2, 2, 3, 5)):
        doses.append(Dose(start, last, dice.pick("a", "b"), dice.pick(*amounts)))
        start = dice.pick(start, last, last + 1, last + 2, dice.between(start, last), start + dice.between(1, 40))
        last = dice.pick(max(start, last), start, start + dice.between(0, 8), start + dice.between(0, 40))
    if form.layout == "columns" and dice.chance(0.995):
        doses = list({dose.start: dose for dose in doses}.values())
    # Doses that coincide have no order, so they are drawn only where that cannot matter.
    times = [(dose.start, risk.eras and dose.last) for dose in doses]
    distinct = list(dict(zip(times, doses, strict=True)).values())
    is_numbered = risk.by_dose or any(len(window) > 2 for window in (*risk.windows, *risk.washout, *risk.control))
    if is_numbered or (risk.overlap == "multiply" and risk.value and form.layout == "rows"):
        doses = distinct
    elif risk.overlap != "multiply":
        doses = [distinct[list(dict.fromkeys(times)).index(time)] for time in times]
    return sorted(doses)


def _spells(dice, origin):
    spells = [(origin + dice.between(0, 25), origin + dice.between(80, 120))]
    while dice.chance(0.25) and spells[-1][1] - spells[-1][0] > 20:
        first, last = spells.pop()
        stop = dice.between(first, last - 15)
        spells += [(first, stop), (stop + dice.pick(1, 2, 12), last)]
    return spells


def _events(dice, case, recurrence):
    """They favour the days after a dose, the edges of eras and spells, and the days after another event."""
    days, events = case.days, []
    doses = [dose for doses in case.doses.values() for dose in doses]
    edges = [day + lag for dose in doses for day in dose[:2] for lag in (-1, 0, 1)] + list(np.ravel(case.spells))
    chance = 1 + 2.0 * np.isin(days, edges) + sum((days >= d.start) & (days <= d.start + 20) for d in doses)
    while not events or (len(events) < 5 and dice.chance(recurrence)):
        events.append(int(dice.rng.choice(days, p=chance / chance.sum())))
        chance = chance * np.where(np.abs(days - events[-1]) <= 7, 2, 1) * (days != events[-1])
    return sorted(events)


def _cases(dice, method, risks, form):
    origin, cases = dice.pick(18_220, 18_900) if form.times == "dates" else dice.pick(60, 400, 9000), []
    count = dice.pick(dice.between(3, 15), dice.between(20, 45), dice.between(20, 45))
    heaviest, ages = dice.pick(1, 1, 3), dice.pick(20, 400, 15_000)
    recurrence = 0.55 if method in ("diagonal_dependence", "conditional_dependence") else dice.pick(0, 0.3, 0.5)
    amounts = dice.pick((1.0, 2.0), (0.5, 1.0, 2.5), (10.0, 20.0, 75.0), (-1.0, 0.5, 2.0), (1000.0, 1001.0, 1003.0))
    for number in range(count):
        doses = {risk.name: _doses(dice, risk, form, origin, amounts) for risk in risks}
        birth = origin - ages - dice.between(0, 60) if form.births else 0
        case = Case(_spells(dice, origin), [], doses, birth, "fm"[number % 2], dice.between(1, heaviest))
        case = replace(case, events=_events(dice, case, recurrence))
        if method == "event_dependent_observation" and dice.chance(0.5):
            end = case.events[0] + dice.pick(0, dice.between(1, 8), dice.between(1, 50))
            spells = [(first, min(last, end)) for first, last in case.spells if first <= end]
            case = replace(case, spells=spells, censored=end < case.spells[-1][1])
        if number > 2 and dice.chance(0.06):
            case = replace(case, events=dice.pick([], [origin - 5], [origin - 5, *case.events]))
        cases.append(case)
    return cases


def _scale(dice, scale, form, span):
    if scale == "season":
        days = dice.rng.choice(np.arange(span[0] + 10, span[1] - 10), dice.between(2, 3), replace=False)
        cuts = [date(int(day))[5:].replace("02-29", "02-28") for day in np.sort(days)]
        settings = {"cuts": list(dict.fromkeys(cuts)), "reference": dice.pick(None, cuts[-1])}
    else:
        written = date if scale == "calendar" and form.times == "dates" else int
        inner = np.linspace(*span, dice.between(3, 4))[1:-1]
        cuts, middle = [written(int(day) + dice.between(-5, 5)) for day in inner], written(sum(span) // 2)
        kinds = [{"cuts": cuts}, {"cuts": cuts, "reference": middle}, {"every": 55}, {"quantiles": dice.between(2, 3)}]
        if scale == "calendar" and form.times == "dates":
            kinds.append({"every": dice.pick("month", "year")})
        if form.times != "fractional":
            smooth = {"reference": middle, "step": 1}
            kinds += [smooth | {"df": 2}, smooth | {"df": 3}, smooth | dice.pick({"df": 1}, {"df": 5, "penalty": 3.0})]
        settings = dice.pick(*kinds)
    return settings | ({"by": "sex"} if dice.chance(0.15) else {})


def _scales(dice, study, form):
    dates, observed = form.times == "dates", analysed(study)
    wanted = {"age": 0.7 * (form.births or not dates), "season": 0.25 * dates, "calendar": 0.4 * (form.births or dates)}
    if study.method == "semiparametric":
        wanted |= {"age": 0, "calendar": 0.4 * form.births}
    scales = {}
    for scale, probability in wanted.items():
        if dice.chance(probability) and observed and np.ptp(span := span_of(scale, observed)) > 40:
            scales[scale] = _scale(dice, scale, form, span)
    # The reference's splines change daily. So does a lone one by default, in a method with a cumulative table.
    if len(scales) == 1 and study.method not in ("semiparametric", "diagonal_dependence"):
        return {
            scale: settings | {"step": None} if "df" in settings else settings for scale, settings in scales.items()
        }
    return scales


def _options(dice, method, risks, form):
    if method in ("standard", "scri"):
        crossed = len(risks) == 2 and dice.chance(0.4)
        return {"firth": dice.chance(0.2), "interactions": [("v", "w")] if crossed else []}
    if method == "event_dependent_exposure":
        return dice.pick({}, {"handover": "window"}, {"truncate": True}) | dice.pick({}, {}, {"solver": "reweighting"})
    if method == "event_dependent_observation":
        on_age = form.births or form.times != "dates"
        mixture = dice.pick("weibull_wait", "gamma_wait", *["weibull_age", "gamma_age"] * on_age)
        return {"mixture": mixture} | ({"regress": True} if dice.chance(0.5 if on_age else 0.1) else {})
    if method in ("diagonal_dependence", "conditional_dependence"):
        kernel = "step" if form.times == "fractional" else dice.pick("step", "gaussian")
        return {"delta": dice.pick(2, 7, 15), "kernel": kernel}
    return {}


def _width(study):
    """The number of terms, near enough where the fit chooses the groups."""
    chosen = {"quantiles": lambda count: range(count - 1), "every": lambda size: range(3 if size == "month" else 1)}
    scales = {}
    for scale, settings in study.scales.items():
        key = next((key for key in chosen if key in settings and settings[key] != 55), None)
        scales[scale] = settings | {"cuts": chosen[key](settings[key])} if key else settings
        scales[scale] = {name: value for name, value in scales[scale].items() if name != key}
    method = "standard" if study.method == "event_dependent_exposure" else study.method
    return sum(block.width for block in Model(replace(study, method=method, scales=scales)).blocks)


def draw(seed, widths=WIDTHS, *, protocols=True):
    """A study, and the form in which its data reach the package."""
    dice, protocol, further, method = Dice(seed), Dice(seed, 15), Dice(seed, 18), METHODS[seed % len(METHODS)]
    while True:
        form = _form(dice)
        if method == "event_dependent_observation" and form.times == "fractional":
            continue
        several = dice.chance(0.3)
        risks = [_risk(dice, name, method, form) for name in "vw"[: 1 + several]]
        if protocols:
            risks = [with_protocol(protocol, risk, method, is_second=risk.name == "w") for risk in risks]
            risks = [by_ohdsi(further, risk) for risk in risks]
        options = _options(dice, method, risks, form)
        if protocols and method == "standard" and form.times != "fractional" and further.chance(0.2):
            options["end_probe"] = further.pick(1, 30)
        study = Study(
            method,
            _cases(dice, method, risks, form),
            risks,
            {},
            options,
            dice.chance(0.01 if "delta" in options else 0.1),
        )
        study = replace(study, scales=_scales(dice, study, form))
        exposed = all(any(case.doses[r.name] for case in series_cases(study) if case.events) for r in risks)
        if exposed and analysed(study) and _width(study) in widths:
            return study, form


def draw_exposures(seed):
    """An SCRI with no time effects and any number of terms, and its form."""
    dice = Dice(seed, 16)
    while True:
        form = _form(dice)
        risks = [with_protocol(dice, _risk(dice, name, "scri", form), "scri", is_second=name == "w") for name in "vw"]
        risks = [by_ohdsi(dice, risk) for risk in risks]
        study = Study("scri", _cases(dice, "scri", risks, form), risks)
        if all(any(case.doses[risk.name] for case in study.cases) for risk in risks):
            return study, form
