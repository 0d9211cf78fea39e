"""What each day is exposed to, by the rules of docs/study-file.md."""

import numpy as np

from tests.reference.terms import Block, b_splines, roughness


def within(days, origin, windows, stop=None):
    inside = np.zeros((len(days), len(windows)), bool)
    for k, (first, last) in enumerate(windows):
        inside[:, k] = (days >= origin + first) & (last == "end" or days <= origin + last)
    return inside if stop is None else inside & (days <= stop)[:, None]


def doses_of(case, risk):
    """In time order, the longer of two eras last. Repeats are one dose, unless they are quantities that add."""
    doses = sorted(case.doses.get(risk.name, []), key=lambda dose: (dose.start, dose.last if risk.eras else 0))
    if risk.value and risk.overlap == "multiply":
        return doses
    seen = {(d.start, risk.eras and d.last, risk.by == "brand" and d.brand, risk.value and d.amount): d for d in doses}
    return list(seen.values())


def _yielding(risk):
    return np.array([risk.overlap == "risk_first" and first < 0 for first, _ in risk.windows])


def _windows(days, doses, risk):
    """For each dose, which of its windows it has on each day, before those that yield have done so."""
    claims = [within(days, dose.start, risk.windows, dose.last if risk.eras else None) for dose in doses]
    if risk.overlap != "multiply":
        lag = min(first for (first, _), yields in zip(risk.windows, _yielding(risk), strict=True) if not yields)
        for number, dose in enumerate(doses):
            taken_over = (days >= dose.start + lag) & (not risk.eras or days <= dose.last)
            for earlier in claims[:number]:
                earlier[taken_over] = False
    return claims


def _courses(doses, numbers):
    """Lists of the numbers of eras that overlap or touch, each with its last day."""
    courses = []
    for number in numbers:
        dose = doses[number]
        if courses and dose.start <= courses[-1][1] + 1:
            members, last = courses.pop()
            courses.append(([*members, number], max(last, dose.last)))
        else:
            courses.append(([number], dose.last))
    return courses


def _stops_washout(era, risk):
    """The days on which the era's windows that can stop an earlier washout begin."""
    lags = [first if risk.overlap == "latest" else max(first, 0) for first, last in risk.windows]
    lags = [lag for lag, (_, last) in zip(lags, risk.windows, strict=True) if last == "end" or lag <= last]
    return [era.start + lag for lag in lags if era.start + lag <= era.last]


def _washouts(days, doses, risk):
    claims = [np.zeros((len(days), len(risk.washout)), bool) for _ in doses]
    drugs = [dose.brand if risk.overlap == "multiply" and risk.by == "brand" else "" for dose in doses]
    for drug in set(drugs) if risk.washout else ():
        courses = _courses(doses, [number for number in range(len(doses)) if drugs[number] == drug])
        for k, (members, last) in enumerate(courses):
            stops = [np.inf]
            for later, later_last in courses[k + 1 :]:
                stops += [later_last + 1, *(day for number in later for day in _stops_washout(doses[number], risk))]
            ending = [number for number in members if doses[number].last == last]
            for number in ending if risk.overlap == "multiply" else ending[-1:]:
                claims[number] = within(days, last, risk.washout, min(stops) - 1)
    return claims


def claims_of(days, doses, risk):
    """For each dose, which of its windows and washouts apply on each day."""
    claims = [np.hstack(pair) for pair in zip(_windows(days, doses, risk), _washouts(days, doses, risk), strict=True)]
    yields = np.r_[_yielding(risk), np.zeros(len(risk.washout), bool)]
    taken = np.zeros(len(days), bool)
    for claim in claims:
        taken |= claim[:, ~yields].any(1)
    for claim in claims:
        claim[np.ix_(taken, yields)] = False
        taken |= claim.any(1)
    return claims


def exposure_terms(cases, risk):
    """The exposure's blocks, and the function from a case and days to their columns."""

    def level(case, dose):
        return {"sex": case.sex, "brand": dose.brand, None: ""}[risk.by]

    levels = sorted({level(case, dose) for case in cases for dose in doses_of(case, risk)}) or [""]
    numbers = range(1, max(1, *(len(doses_of(case, risk)) for case in cases)) + 1) if risk.by_dose else [0]
    curved = [k for k, (first, _) in enumerate(risk.windows) if risk.spline and first >= 0]
    widths = [risk.spline["df"] if k in curved else 1 for k in range(len(risk.windows) + len(risk.washout))]
    smooth = np.repeat([k in curved for k in range(len(widths))], widths)

    def curve(lags):
        return b_splines(lags, *risk.windows[curved[0]], risk.spline["df"], risk.spline.get("knots"))

    def columns(case, days):
        x = np.zeros((len(days), len(levels), len(numbers), len(smooth)))
        doses = doses_of(case, risk)
        for number, (dose, claim) in enumerate(zip(doses, claims_of(days, doses, risk), strict=True)):
            terms = np.repeat(claim, widths, 1) * (dose.amount if risk.value else 1.0)
            if curved:
                terms[:, smooth] *= curve(days - dose.start)
            x[:, levels.index(level(case, dose)), number if risk.by_dose else 0] += terms
        if not risk.value:
            x[..., ~smooth] = x[..., ~smooth] > 0
        return x.reshape(len(days), len(levels) * len(numbers) * len(smooth))

    penalty = risk.ridge * np.eye(len(smooth))
    if curved and risk.spline.get("penalty"):
        knots = risk.windows[curved[0]], risk.spline.get("knots")
        penalty[np.ix_(smooth, smooth)] += roughness(risk.spline["df"], risk.spline["penalty"], *knots)
    shared = {"curve": curve if curved else None, "penalty": penalty}
    return [Block(risk.name, list(smooth), name, number, **shared) for name in levels for number in numbers], columns
