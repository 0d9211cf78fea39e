"""A drawn study with limits on its observation, and perhaps with chosen knots and ages in years or months."""

from dataclasses import replace

import numpy as np

from tests.crossed.draws import WIDTHS, Dice, _scales, _width, date, draw
from tests.reference.design import span_of
from tests.reference.methods import analysed, series_cases
from tests.reference.times import first_day_of_age

_STREAM = 3
"""Apart from that of `draw`, whose studies stay as they are."""


def _period(dice, first, last, form):
    """One range, or two that touch or leave a gap."""
    opens, closes = first + dice.between(-5, 30), last - dice.between(-5, 30)
    middle = dice.between(opens + 10, max(closes - 25, opens + 10))
    ranges = dice.pick([(opens, closes)], [(middle + dice.pick(1, 2, 15), closes + 15), (opens, middle)])
    return [tuple(map(date if form.times == "dates" else int, pair)) for pair in ranges]


def _with_stays(dice, case):
    """They favour the days of events and the ends of observation, and may overlap."""
    stays = []
    for _ in range(dice.pick(0, 1, 1, 2, 3)):
        near = dice.pick(*case.events, case.days[0], case.days[-1], *dice.rng.choice(case.days, 5))
        first = int(near) + dice.pick(0, 0, 1, -1, -6)
        stays.append((first, first + dice.pick(0, 1, 6, 15)))
    return replace(case, stays=stays)


def _with_limits(dice, study, form):
    cases, limits, whole_days = study.cases, {}, form.times != "fractional"
    first, last = span_of("calendar", [(case, case.days) for case in cases])
    if dice.chance(0.5):
        limits["period"] = _period(dice, first, last, form)
    if dice.chance(0.4):
        limits["run_in"] = dice.pick(1, 10, 25)
    if dice.chance(0.05 if "delta" in study.options else 0.4):
        limits["episode_gap"] = dice.pick(1, 7, 20)
    if form.births and whole_days and dice.chance(0.5):
        age = dice.pick(1, 2, 6, 41)
        born = (first + last) // 2 - first_day_of_age(age, "years")
        cases = [replace(case, birth=born + dice.between(-50, 50)) for case in cases]
        limits["ages"] = dice.pick((age, age), (age, 120), (0, age - 1))
    if not limits or dice.chance(0.5):
        cases = [_with_stays(dice, case) for case in cases]
        limits["keep_admissions"] = whole_days and dice.chance(0.5)
    first_only = study.first_event_only or ("delta" not in study.options and dice.chance(0.2))
    return replace(study, cases=cases, limits=limits, first_event_only=first_only)


def _knots(dice, first, last, count):
    even = np.linspace(first, last, count + 2)
    return [round(knot + (even[1] - even[0]) * dice.rng.uniform(-0.4, 0.4)) for knot in even[1:-1]]


def _with_knots(dice, study, form):
    scales, risks = dict(study.scales), list(study.risks)
    for scale, settings in study.scales.items():
        if "df" in settings and dice.chance(0.7):
            knots = _knots(dice, *span_of(scale, analysed(study)), dice.between(1, 2))
            written = date if scale == "calendar" and form.times == "dates" else int
            scales[scale] = settings | {"df": len(knots) + 3, "knots": list(map(written, knots))}
    for place, risk in enumerate(study.risks):
        if risk.spline and dice.chance(0.7):
            knots = _knots(dice, *risk.windows[-1][:2], dice.between(1, 2))
            risks[place] = replace(risk, spline=risk.spline | {"df": len(knots) + 4, "knots": knots})
    return replace(study, scales=scales, risks=risks)


def draw_limited(seed):
    """As `draw`. The time effects are drawn again, to suit the time that is left."""
    dice, (plain, form) = Dice(seed, _STREAM), draw(seed)
    for _ in range(100):
        study = _with_limits(dice, plain, form)
        if not analysed(study):
            continue
        study = _with_knots(dice, replace(study, scales=_scales(dice, study, form)), form)
        exposed = all(any(case.doses[r.name] for case in series_cases(study) if case.events) for r in study.risks)
        if exposed and _width(study) in WIDTHS:
            # In years or months, `every` and `quantiles` would make other groups.
            has_unit = form.times != "fractional" and {"cuts", "df"} & set(study.scales.get("age", ()))
            return study, replace(form, age_unit=dice.pick("days", "months", "years") if has_unit else "days")
    return plain, form
