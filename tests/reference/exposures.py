"""What each day is exposed to, by the rules of docs/study-file.md."""

from dataclasses import replace
from itertools import product

import numpy as np

from tests.reference.terms import Block, b_splines, roughness


def _records(case, risk):
    """In time order, the longer of two eras last. Repeats are one dose, unless they are quantities that add."""
    doses = sorted(case.doses.get(risk.name, []), key=lambda dose: (dose.start, dose.last if risk.eras else 0))
    if risk.value and risk.overlap == "multiply":
        return doses
    seen = {(d.start, risk.eras and d.last, risk.by == "brand" and d.brand, risk.value and d.amount): d for d in doses}
    return list(seen.values())


def _drug(dose, risk):
    return dose.brand if risk.overlap in ("multiply", "ohdsi") and risk.by == "brand" else ""


def _joined(doses, risk):
    eras = {}
    for dose in doses:
        of_brand = eras.setdefault(risk.by == "brand" and dose.brand, [])
        if of_brand and len(range(of_brand[-1].last + 1, dose.start)) <= (risk.join or 0):
            of_brand[-1] = of_brand[-1]._replace(last=max(of_brand[-1].last, dose.last))
        else:
            of_brand.append(dose)
    return sorted(era for of_brand in eras.values() for era in of_brand)


def doses_of(case, risk):
    joins = risk.join is not None or risk.overlap == "ohdsi"
    doses = _joined(_records(case, risk), risk) if joins else _records(case, risk)
    return [dose for dose in doses if not risk.first_era_only or _is_first(dose, doses, risk)]


def _is_first(dose, doses, risk):
    return not any(other.start < dose.start and _drug(other, risk) == _drug(dose, risk) for other in doses)


def numbers_of(case, risk):
    """The number of each of `doses_of`, from 1."""
    doses = doses_of(case, replace(risk, first_era_only=False))
    return [k for k, dose in enumerate(doses, 1) if not risk.first_era_only or _is_first(dose, doses, risk)]


def from_end(edge):
    """The days after the end of treatment, or None for an edge that counts from its start."""
    return int(edge[3:] or 0) if isinstance(edge, str) else None


def _is_for(window, number, is_last):
    return len(window) == 2 or number in window[2] or (is_last and "last" in window[2])


def _is_early(window):
    return from_end(window[0]) is None and window[0] < 0


def term_windows(risk):
    """A washout is a window that counts from the end. Its "end" is that of observation."""
    washout = [(f"end+{a}", "end+99999" if b == "end" else f"end+{b}", *doses) for a, b, *doses in risk.washout]
    return [*risk.windows, *washout]


class History:
    """One case's doses of one exposure. Sets of days stand for everything."""

    def __init__(self, case, risk, days):
        self.risk, self.days, self.windows = risk, days, term_windows(risk)
        self.doses, self.numbers = doses_of(case, risk), numbers_of(case, risk)
        self.places = range(len(self.doses))
        self.until = [self._until(k) for k in self.places]
        self.courses = self._courses() if risk.eras else []

    def _has(self, k, window):
        return _is_for(window, self.numbers[k], k == self.places[-1])

    def _until(self, k):
        if not self.risk.eras:
            return np.inf
        lasting = [w for w in self.windows if from_end(w[0]) is None and self._has(k, w)]
        return self.doses[k].last + max([0, *(from_end(window[1]) or 0 for window in lasting)])

    def _courses(self):
        courses = []
        for k in self.places:
            drug = _drug(self.doses[k], self.risk)
            same = [course for course in courses if _drug(self.doses[course[0]], self.risk) == drug]
            if same and self.doses[k].start <= max(self.until[j] for j in same[-1]) + 1:
                same[-1].append(k)
            else:
                courses.append([k])
        return courses

    def _course(self, k):
        return next(course for course in self.courses if k in course)

    def _end(self, k):
        return max(self.doses[j].last for j in self._course(k))

    def _closes(self, k):
        ending = [j for j in self._course(k) if self.doses[j].last == self._end(k)]
        return k in {"multiply": ending, "earliest": ending[:1]}.get(self.risk.overlap, ending[-1:])

    def edges(self, k, window, control=False):
        """The first and last day of dose k's window, whatever other doses do. None if it has no such window."""
        (first, last), dose = window[:2], self.doses[k]
        if self.risk.overlap == "ohdsi":
            return self._until_next_era(
                k, first, "end+99999" if last == "end" and control and (from_end(first) or 0) > 0 else last, window
            )
        if last == "end" and (control or not self.risk.eras):
            stop = np.inf
        else:
            stop = dose.start + last if from_end(last) is None else self._end(k) + from_end(last)
        if from_end(first) is None:
            return (dose.start + first, stop if control else min(stop, self.until[k])) if self._has(k, window) else None
        if not self._closes(k) or not _is_for(window, self.numbers[k], self.places[-1] in self._course(k)):
            return None
        return max(self._end(k) + from_end(first), self.doses[self._course(k)[0]].start), stop

    def _until_next_era(self, k, first, last, window):
        dose = self.doses[k]
        first, last = (
            dose.start + edge if from_end(edge) is None else dose.last + from_end(edge) for edge in (first, last)
        )
        later = [era.start - 1 for era in self.doses[k + 1 :] if _drug(era, self.risk) == _drug(dose, self.risk)]
        return (first, min([last, *later])) if self._has(k, window) else None

    def inside(self, edges):
        return (self.days >= edges[0]) & (self.days <= edges[1]) if edges else np.zeros(len(self.days), bool)

    def _from_start(self, k):
        found = [(window, self.edges(k, window)) for window in self.windows if from_end(window[0]) is None]
        return [(window, edges) for window, edges in found if edges]

    def _yields(self, window):
        return self.risk.overlap in ("risk_first", "earliest") and _is_early(window)

    def _taken_over(self, k):
        """The days that a later dose governs."""
        taken = np.zeros(len(self.days), bool)
        for later in self.places[k + 1 :]:
            firsts = [edges[0] for window, edges in self._from_start(later) if not self._yields(window)]
            taken |= self.inside((min(firsts, default=np.inf), self.until[later]))
        return taken

    def _washout_stop(self, k):
        """The first day on which a later course of the same drug has taken over."""
        course, stops = self._course(k), [np.inf]
        counts_back = any(from_end(window[0]) is not None and from_end(window[0]) <= 0 for window in self.windows)
        for later in self.places:
            era = self.doses[later]
            if later > course[-1] and _drug(era, self.risk) == _drug(self.doses[k], self.risk):
                stops.append(max(self.until[j] for j in self._course(later)) + 1)
                stops += [era.start] * (counts_back or not self._from_start(later))
                for _, (first, last) in self._from_start(later):
                    first = first if self.risk.overlap == "latest" else max(first, era.start)
                    stops += [first] * bool(first <= last)
        return min(stops)

    def claims(self):
        """For each dose, which of its windows and washouts apply on each day."""
        claims = np.zeros((len(self.doses), len(self.days), len(self.windows)), bool)
        turns = []
        for k, (j, window) in product(self.places, enumerate(self.windows)):
            wanted, follows = self.inside(self.edges(k, window)), from_end(window[0]) is not None
            if follows and self.risk.overlap != "ohdsi":
                wanted &= self.days < self._washout_stop(k)
            elif self.risk.overlap in ("latest", "risk_first") and not self._yields(window):
                wanted &= ~self._taken_over(k)
            turns.append((1 if follows else 2 * self._yields(window), k, j, wanted))
        for _, k, j, wanted in sorted(turns, key=lambda turn: turn[:3]):
            claims[k, :, j] = wanted if self.risk.overlap in ("multiply", "ohdsi") else wanted & ~claims.any((0, 2))
        return claims

    def control_days(self):
        periods = [self.edges(k, window, control=True) for k in self.places for window in self.risk.control]
        return np.any([self.inside(None), *map(self.inside, periods)], 0)


def curved_window(risk):
    """The place of the window that has the spline, in a list."""
    after = [k for k, (first, *_) in enumerate(risk.windows) if risk.spline and from_end(first) is None and first >= 0]
    return [k for k in after if len(after) == 1 or tuple(risk.windows[k][:2]) not in ((0, 0), (0, 1))]


def exposure_terms(cases, risk):
    """The exposure's blocks, and the function from a case and days to their columns."""

    def level(case, dose):
        return {"sex": case.sex, "brand": dose.brand, None: ""}[risk.by]

    levels = sorted({level(case, dose) for case in cases for dose in doses_of(case, risk)}) or [""]
    windows, curved = term_windows(risk), curved_window(risk)
    chosen = [number for window in windows for doses in window[2:] for number in doses if number != "last"]
    most = max([1, *chosen, *(number for case in cases for number in numbers_of(case, risk))])
    numbers = range(1, most + 1) if risk.by_dose else [0]
    widths = [risk.spline["df"] if k in curved else 1 for k in range(len(windows))]
    smooth = np.repeat([k in curved for k in range(len(widths))], widths)
    exists = np.array([np.repeat([not n or _is_for(window, n, True) for window in windows], widths) for n in numbers])

    def curve(lags):
        return b_splines(lags, *risk.windows[curved[0]][:2], risk.spline["df"], risk.spline.get("knots"))

    def columns(case, days):
        x = np.zeros((len(days), len(levels), len(numbers), len(smooth)))
        history = History(case, risk, days)
        for number, dose, claim in zip(history.numbers, history.doses, history.claims(), strict=True):
            terms = np.repeat(claim, widths, 1) * (dose.amount if risk.value else 1.0)
            if curved:
                terms[:, smooth] *= curve(days - dose.start)
            x[:, levels.index(level(case, dose)), number - 1 if risk.by_dose else 0] += terms
        if not risk.value:
            x[..., ~smooth] = x[..., ~smooth] > 0
        return x[:, :, exists].reshape(len(days), len(levels) * exists.sum())

    penalty = risk.ridge * np.eye(len(smooth))
    if curved and risk.spline.get("penalty"):
        knots = risk.windows[curved[0]][:2], risk.spline.get("knots")
        penalty[np.ix_(smooth, smooth)] += roughness(risk.spline["df"], risk.spline["penalty"], *knots)

    def block(name, number, kept):
        own_curve = curve if smooth[kept].any() else None
        return Block(risk.name, list(smooth[kept]), name, number, own_curve, penalty[np.ix_(kept, kept)])

    doses = [(number, kept) for number, kept in zip(numbers, exists, strict=True) if kept.any()]
    return [block(name, number, kept) for name in levels for number, kept in doses], columns
