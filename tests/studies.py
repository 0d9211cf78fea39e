"""Simulated cases, the frames that hold them in each layout, and the comparison of a fit with the reference."""

import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.reference import Case, Dose, Risk, expand

LAYOUTS = ("columns", "rows", "tables")
VACCINE = Risk("v", [(0, 6), (7, 20)])
AGE = {"cuts": [40, 75]}
"""With VACCINE, the four terms that most tests use, so that they share compiled kernels."""

STUDY = """\
method = "standard"

[data]
file = "cases.csv"

[[exposure]]
name = "v"
start = "v"
windows = [[0, 6], [7, 20]]

[age]
cuts = [40, 75]
"""


def write_study(folder, cases, text=STUDY):
    frames(cases)["data"].to_csv(folder / "cases.csv", index=False)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def simulate(seed, count=40, *, names=("v",), doses=2, spells=1, gap=30, origin=0, unit=1, births=False, heaviest=1):
    """Cases seen for some 100 `unit`s of days. Times are crowded, so that edges often meet.

    The first two cases have every dose, and between them both sexes and brands.
    """
    rng, cases = np.random.default_rng(seed), []

    def draw(low, high):
        return int(rng.integers(low * unit, high * unit))

    for k in range(count):
        first, last = origin + draw(0, 25), origin + draw(90, 120)
        inner = np.sort(rng.choice(np.arange(first, last, 2), 2 * rng.integers(spells), replace=False))
        periods = np.r_[first, inner, last].reshape(-1, 2).tolist()
        given = {name: [] for name in names}
        for name in names:
            day = origin + draw(-10, 60)
            for _ in range(doses if k < 2 else rng.integers(doses + 1)):
                length = draw(0, 20)
                given[name].append(Dose(day, day + length, "ab"[k if k < 2 else rng.integers(2)]))
                day += 1 + draw(0, gap)
        days = np.concatenate([np.arange(a, b + 1) for a, b in periods])
        events = sorted(rng.choice(days, min(rng.integers(1, 5), len(days)), replace=False).tolist())
        birth = origin - draw(0, 30) if births else 0
        cases.append(Case(periods, events, given, birth, "fm"[k % 2], int(rng.integers(1, heaviest + 1))))
    return cases


def _padded(values, length):
    return [*values, *[None] * (length - len(values))]


def _dose_cells(name, dose, suffix=""):
    kinds = ("", "_last", "_brand", "_amount")
    return {f"{name}{kind}{suffix}": cell for kind, cell in zip(kinds, dose or [None] * 4, strict=True)}


def most_doses(cases, name):
    return max(1, *(len(case.doses.get(name, [])) for case in cases))


def frames(cases, layout="rows", dates=False):
    """The `data`, and in separate tables the `events` and `exposures`, of a CaseSeries."""
    names = sorted({name for case in cases for name in case.doses})
    most = {name: most_doses(cases, name) for name in names}
    rows, events, exposures = [], [], {name: [] for name in names}
    for k, case in enumerate(cases):
        key, doses = {"case": 100 + k}, {name: case.doses.get(name, []) for name in names}
        events += [key | {"event": day} for day in case.events]
        for name in names:
            exposures[name] += [key | _dose_cells(name, dose) for dose in doses[name]]
        length = len(case.spells) if layout == "tables" else max(len(case.spells), len(case.events))
        length = max([length, *map(len, doses.values())]) if layout == "rows" else length
        for i in range(length):
            start, end = case.spells[i % len(case.spells)]
            row = key | {"start": start, "end": end, "birth": case.birth, "sex": case.sex, "weight": case.weight}
            row["censored"] = int(case.censored)
            if layout != "tables":
                row["event"] = _padded(case.events, length)[i]
            for name in names:
                if layout == "rows":
                    row |= _dose_cells(name, _padded(doses[name], length)[i])
                elif layout == "columns":
                    for number, dose in enumerate(_padded(doses[name], most[name]), 1):
                        row |= _dose_cells(name, dose, number)
            rows.append(row)

    def frame(records):
        table = pd.DataFrame(records)
        for column in table:
            if dates and not re.match("case|sex|weight|censored|.*_brand|.*_amount", column):
                table[column] = pd.to_datetime(table[column].astype(float), unit="D")
        return table

    if layout != "tables":
        return {"data": frame(rows)}
    return {"data": frame(rows), "events": frame(events), "exposures": {n: frame(exposures[n]) for n in names}}


def exposure(risk, doses=None):
    """The package's Exposure for frames with repeated rows or, given their number, a column for each dose."""

    def column(kind):
        return risk.name + kind if doses is None else [f"{risk.name}{kind}{k + 1}" for k in range(doses)]

    def written(window):
        return window if len(window) == 2 else {"days": window[:2], "dose": window[2]}

    strength = risk.lasso or risk.ridge
    penalty = sccs.Penalty("lasso" if risk.lasso else "ridge", strength=strength) if strength else None
    return sccs.Exposure(
        risk.name,
        start=column(""),
        end=column("_last") if risk.eras else None,
        by=column("_brand") if risk.by == "brand" else risk.by,
        value=column("_amount") if risk.value else None,
        spline=sccs.Spline(**risk.spline) if risk.spline else None,
        penalty=penalty,
        **{name: list(map(written, getattr(risk, name))) for name in ("windows", "washout", "control")},
        **{name: getattr(risk, name) for name in ("by_dose", "overlap", "join", "first_era_only", "adjust_only")},
    )


def fit_cases(cases, risks, layout="rows", *, dates=False, scri=False, **scales):
    """The package's fit. It takes the same settings as `reference.expand`."""
    series = sccs.CaseSeries(**frames(cases, layout, dates), weight="weight", birth="birth" if dates else None)
    exposures = [exposure(risk, most_doses(cases, risk.name) if layout == "columns" else None) for risk in risks]
    groups = {name: sccs.Groups(**settings) for name, settings in scales.items()}
    return (sccs.scri if scri else sccs.standard)(series, *exposures, **groups)


def fit_frame(frame, **settings):
    """The four-term model on a frame of repeated rows."""
    return sccs.standard(sccs.CaseSeries(frame, **settings), exposure(VACCINE), age=sccs.Groups(**AGE))


def assert_agrees(fit, days):
    """Counts, log-likelihood, estimates and errors are the reference's, and a term is finite just when it is there."""
    table, theta = fit.table(), days.fit()
    assert_allclose(table["events"], days.events)
    assert_allclose(table["time_at_risk"], days.time_at_risk)
    assert (fit.n_cases, fit.n_events) == (days.weight.sum(), days.n_events)
    value, _, information = days.derivatives(theta)
    assert_allclose(fit.log_likelihood, value, rtol=0, atol=1e-5)
    sizes, vectors = np.linalg.eigh(information)
    flat = sizes < 1e-6
    finite = (np.abs(vectors[:, flat]) < 1e-4).all(1)
    assert list(table["status"].str.match("ok|poorly told apart")) == list(finite), table["status"].tolist()
    assert list(np.isfinite(table["estimate"])) == list(finite)
    errors = np.sqrt((vectors[:, ~flat] ** 2 / sizes[~flat]).sum(1))
    assert_allclose(table["estimate"][finite], theta[finite], atol=1e-5)
    assert_allclose(table["std_error"][finite], errors[finite], rtol=1e-4)


def checked_fit(cases, risks, layout="rows", *, dates=False, **settings):
    """The package's fit and the reference's days, after asserting that they agree."""
    fit, days = fit_cases(cases, risks, layout, dates=dates, **settings), expand(cases, risks, **settings)
    assert_agrees(fit, days)
    return fit, days
