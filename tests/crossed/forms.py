"""A study as a user would hand it to the package: its frames, its arguments, and its fit."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import sccsjax as sccs
from tests.crossed.limit_forms import in_unit, limit_arguments
from tests.reference.exposures import from_end
from tests.reference.times import DAYS_IN
from tests.studies import exposure, frames, most_doses


@dataclass(frozen=True)
class Form:
    """How the data are written down. None of it may change a ratio."""

    layout: str = "tables"
    times: str = "days"
    """"days", "dates" or "fractional". In fractional times, day d is the interval ((d - 1) unit, d unit]."""
    unit: float = 1
    births: bool = False
    repeats: bool = False
    """Whether some rows of events appear twice."""
    shuffle: int | None = None
    """A seed for the order of the rows."""
    age_unit: str = "days"
    first_id: int = 100

    def opening(self, day):
        """The time at which a day begins."""
        return (day - 1) * self.unit if self.times == "fractional" else day

    def day_opened(self, times):
        """The days that begin at these times, as the package reports them."""
        if getattr(times, "name", "") == "age" and self.age_unit != "days":
            return np.rint(np.asarray(times) * DAYS_IN[self.age_unit]).astype(int)
        times = np.asarray(times)
        if times.dtype.kind == "M":
            return times.astype("M8[D]").astype(int)
        return np.floor(times / self.unit + 1e-6).astype(int) + (self.times == "fractional")


def _fractional(frame, form):
    frame = frame.copy()
    for column in frame:
        if column == "start" or column.rstrip("0123456789") in ("v", "w"):
            frame[column] = form.opening(frame[column].astype(float))
        elif column in ("end", "event", "birth") or "_last" in column:
            frame[column] = frame[column].astype(float) * form.unit
    return frame


def series(study, form):
    tables = frames(study.cases, form.layout, form.times == "dates")
    adding = any(risk.value and risk.overlap == "multiply" for risk in study.risks)
    if form.repeats and (form.layout == "tables" or not adding):
        name = "events" if form.layout == "tables" else "data"
        tables[name] = pd.concat([tables[name], tables[name][::3]], ignore_index=True)

    def written(frame):
        frame = _fractional(frame, form) if form.times == "fractional" else frame
        return frame if form.shuffle is None else frame.sample(frac=1, random_state=form.shuffle)

    return sccs.CaseSeries(
        **{k: {n: written(f) for n, f in v.items()} if k == "exposures" else written(v) for k, v in tables.items()},
        weight="weight",
        birth="birth" if form.births else None,
        censored="censored" if study.method == "event_dependent_observation" else None,
        first_event_only=study.first_event_only,
        fractional=form.times == "fractional",
        **limit_arguments(study, form),
    )


def exposures(study, form):
    def edge(day, shift):
        """An era's last day is its day 0, but the day that it starts on runs from 0 to 1."""
        return (
            (day + shift) * form.unit if from_end(day) is None else f"end{(from_end(day) + shift - 1) * form.unit:+.9f}"
        )

    def periods(windows, shift):
        return [(edge(a, shift - 1), b if b == "end" else edge(b, shift), *doses) for a, b, *doses in windows]

    found = []
    for risk in study.risks:
        if form.times == "fractional":
            lags = {"windows": periods(risk.windows, 1), "control": periods(risk.control, 1)}
            risk = replace(risk, washout=periods(risk.washout, 0), join=risk.join and risk.join * form.unit, **lags)
        found.append(exposure(risk, most_doses(study.cases, risk.name) if form.layout == "columns" else None))
    return found


def time_effect(settings, form):
    settings = dict(settings)
    if form.times == "fractional":
        settings |= {key: settings[key] * form.unit for key in ("every", "reference") if key in settings}
        settings |= {"cuts": [form.opening(cut) for cut in settings["cuts"]]} if "cuts" in settings else {}
        settings |= {"reference": settings["reference"] - form.unit / 2} if "reference" in settings else {}
    return sccs.Spline(**settings) if "df" in settings else sccs.Groups(**settings)


def fit_study(study, form):
    """The package's fit. Its own warnings are advice to the user; any other is an error under pytest."""
    options = study.options | ({"delta": study.options["delta"] * form.unit} if "delta" in study.options else {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sccs.SccsWarning)
        scales = {scale: in_unit(s, form.age_unit) if scale == "age" else s for scale, s in study.scales.items()}
        effects = {scale: time_effect(settings, form) for scale, settings in scales.items()}
        return getattr(sccs, study.method)(series(study, form), *exposures(study, form), **effects, **options)


def describe(seed, study, form):
    """All that is needed to run a study again."""
    cases = "".join(f"    {case},\n" for case in study.cases)
    return f"seed = {seed}\nform = {form}\ncases = [\n{cases}]\nstudy = {replace(study, cases=...)}".replace(
        "Ellipsis", "cases"
    )
