"""Large studies with known effects. Events are drawn by thinning, so none of the package's own code is involved."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Workload(NamedTuple):
    study: dict[str, Any]
    frame: pd.DataFrame
    truth: list[float]
    """The true ratios of the table's first rows."""


def thinned(rng: np.random.Generator, low: np.ndarray, high: np.ndarray, chance: Callable) -> np.ndarray:
    """A day from low to high for each row, kept with probability chance(row, day)."""
    day = np.zeros(len(low), np.int64)
    left = np.arange(len(low))
    while left.size:
        day[left] = tried = rng.integers(low[left], high[left], endpoint=True)
        left = left[rng.random(left.size) > chance(left, tried)]
    return day


def children(cases: int, seed: int, events_each: float = 1) -> pd.DataFrame:
    """Up to two doses, each with a ratio of 3 on days 0 to 7 and 1.5 on days 8 to 28. The rate falls with age."""
    rng = np.random.default_rng(seed)
    dose1 = rng.integers(200, 450, cases).astype(float)
    dose1[rng.random(cases) > 0.9] = np.nan
    dose2 = dose1 + rng.integers(57, 120, cases)
    dose2[rng.random(cases) > 0.8] = np.nan
    columns = {"start": rng.integers(1, 181, cases), "end": rng.integers(545, 731, cases)}
    frame = pd.DataFrame({"case": np.arange(1, cases + 1), **columns, "dose1": dose1, "dose2": dose2})
    frame = frame.loc[frame.index.repeat(rng.geometric(1 / events_each, cases))].reset_index(drop=True)
    first, second = frame.dose1.to_numpy(), frame.dose2.to_numpy()

    def chance(row: np.ndarray, day: np.ndarray) -> np.ndarray:
        since = day - np.where(day >= second[row], second[row], first[row])
        ratio = np.select([since < 0, since <= 7, since <= 28], [1, 3, 1.5], 1)
        return ratio / 3 * np.exp(-0.04 * np.minimum(day // 30, 23))

    frame["event"] = thinned(rng, frame.start.to_numpy(), frame.end.to_numpy(), chance)
    return frame.drop_duplicates(ignore_index=True) if events_each > 1 else frame


def _vaccine_study(method: str, windows: list[list[int]], **more: Any) -> dict[str, Any]:
    exposure = {"name": "vaccine", "start": ["dose1", "dose2"], "windows": windows, **more}
    return {"method": method, "exposure": [exposure], "age": {"cuts": list(range(30, 720, 30))}}


def vaccine(cases: int, seed: int = 0) -> Workload:
    """One event a case; 6 exposure and 23 age parameters."""
    study = _vaccine_study("standard", [[-28, -1], [0, 7], [8, 28]], by_dose=True)
    return Workload(study, children(cases, seed), [1, 3, 1.5] * 2)


def surveillance(outcomes: int, seed: int = 0) -> Workload:
    """As `vaccine`, with 3 windows and 8 age groups. Diagnoses have from 50 to 5,000 cases, evenly on the log scale."""
    sizes = np.random.default_rng(seed).permutation(np.geomspace(50, 5_000, outcomes).round().astype(int))
    frame = children(sizes.sum(), seed).assign(diagnosis=np.repeat(np.arange(outcomes), sizes))
    study = _vaccine_study("standard", [[-28, -1], [0, 7], [8, 28]]) | {"age": {"cuts": list(range(90, 720, 90))}}
    return Workload(study, frame, [1, 3, 1.5])


def deaths(cases: int, seed: int = 0) -> Workload:
    """As `vaccine`, but the event stops later doses."""
    frame = children(cases, seed)
    for dose in ("dose1", "dose2"):
        frame.loc[frame[dose] > frame.event, dose] = np.nan
    return Workload(_vaccine_study("event_dependent_exposure", [[0, 7], [8, 28]], by_dose=True), frame, [3, 1.5] * 2)


def recurrent(cases: int, seed: int = 0) -> Workload:
    """As `vaccine`, with two independent events a case on average."""
    study = _vaccine_study("diagonal_dependence", [[0, 7], [8, 28]]) | {"dependence": {"delta": 30}}
    return Workload(study, children(cases, seed, events_each=2), [3, 1.5])


def drug(cases: int, seed: int = 0) -> Workload:
    """Adults followed for 2 to 15 years, with 1 to 200 eras each and a ratio of 2 on treatment; 40 age parameters."""
    rng = np.random.default_rng(seed)
    eras = np.ceil(rng.lognormal(1, 1.1, cases)).clip(max=200).astype(np.int64)
    cycle = (rng.integers(730, 5480, cases) // eras).clip(min=20)
    start = rng.integers(40 * 365, 70 * 365, cases)
    frame = pd.DataFrame({"case": np.arange(1, cases + 1), "start": start, "end": start + eras * cycle - 1})
    rows = frame.loc[frame.index.repeat(eras)].reset_index(drop=True)
    half = np.repeat(cycle // 2, eras)
    on = (rows.start + rows.groupby("case").cumcount() * np.repeat(cycle, eras) + rng.integers(0, half)).to_numpy()
    off = on + rng.integers(3, half.clip(max=180))
    before, end = eras.cumsum() - eras, frame.end.to_numpy()

    def chance(case: np.ndarray, day: np.ndarray) -> np.ndarray:
        era = before[case] + (day - start[case]) // cycle[case]
        return np.where((on[era] <= day) & (day <= off[era]), 1, 0.5) * np.exp(0.03 * (day - end[case]) / 365)

    rows = rows.assign(event=np.repeat(thinned(rng, start, end, chance), eras), era_start=on, era_end=off)
    exposure = {"name": "drug", "start": "era_start", "end": "era_end", "windows": [[0, "end"]]}
    study = {"method": "standard", "exposure": [exposure], "age": {"cuts": list(range(42 * 365, 82 * 365, 365))}}
    return Workload(study, rows, [2])


def claims(cases: int, seed: int = 0) -> Workload:
    """Adults insured for up to eight years of 2010 to 2019, with dates and one era each, which doubles the rate.

    The rate also follows age, season and calendar time, and each has a spline.
    """
    rng = np.random.default_rng(seed)
    opening, closing = np.array(["2010-01-01", "2019-12-31"], "M8[D]").astype(np.int64)
    start = (opening + rng.integers(-700, 2900, cases)).clip(min=opening)
    end = (start + rng.integers(700, 2900, cases)).clip(max=closing)
    on = rng.integers(start, end)
    off = on + rng.integers(10, 200, cases)

    def chance(case: np.ndarray, day: np.ndarray) -> np.ndarray:
        treatment = np.where((on[case] <= day) & (day <= off[case]), 1, 0.5)
        ageing = 0.04 * (day - end[case]) / 365
        winter = 0.3 * (np.cos(2 * np.pi * day / 365.25) - 1)
        hump = -0.3 * (2 * (day - opening) / (closing - opening) - 1) ** 2
        return treatment * np.exp(ageing + winter + hump)

    birth, event = start - rng.integers(18 * 365, 80 * 365, cases), thinned(rng, start, end, chance)
    days = {"birth": birth, "start": start, "end": end, "event": event, "era_start": on, "era_end": off}
    frame = pd.DataFrame({"case": np.arange(cases)} | {name: day.astype("M8[D]") for name, day in days.items()})
    exposure = {"name": "drug", "start": "era_start", "end": "era_end", "windows": [[-30, -1], [0, "end"]]}
    splines = {scale: {"spline": 5} for scale in ("age", "season", "calendar")}
    return Workload({"method": "standard", "data": {"birth": "birth"}, "exposure": [exposure]} | splines, frame, [1, 2])


def panel(couples: int, seed: int = 0) -> Workload:
    """A row for each of up to 515 days, 60 of them exposed, with an odds ratio of 2 for death."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"couple": np.repeat(np.arange(1, couples + 1), 515), "t": np.tile(np.arange(1, 516), couples)}
    )
    frame["exposed"] = (frame.t - np.repeat(rng.integers(1, 516, couples), 515)).between(0, 59).astype(int)
    frame["died"] = (rng.random(len(frame)) < 0.001 * (1 + frame.exposed)).astype(int)
    alive = frame.groupby("couple").died.cumsum() == frame.died
    data = {"stratum": "couple", "outcome": "died", "time": "t", "exposure": "exposed"}
    study = {"method": "case_time_control", "data": data, "model": {"formula": "t"}}
    return Workload(study, frame[alive].reset_index(drop=True), [2])


def pharmacy(cases: int, drugs: int, seed: int = 0) -> Workload:
    """Two years with ten 30-day eras a case, of drugs that differ in popularity. The first ten double the rate."""
    rng = np.random.default_rng(seed)
    popularity = 1 / (np.arange(drugs) + 10)
    which, start = rng.choice(drugs, (cases, 10), p=popularity / popularity.sum()), rng.integers(1, 700, (cases, 10))

    def chance(case: np.ndarray, day: np.ndarray) -> np.ndarray:
        on = (start[case] <= day[:, None]) & (day[:, None] < start[case] + 30) & (which[case] < 10)
        return 2.0 ** np.bitwise_count(np.bitwise_or.reduce(on << which[case] * on, axis=1)) / 32

    event = thinned(rng, np.full(cases, 1), np.full(cases, 730), chance)
    frame = pd.DataFrame({"case": np.arange(cases).repeat(10), "start": 1, "end": 730, "event": event.repeat(10)})
    frame = frame.assign(drug=which.ravel(), era_start=start.ravel(), era_end=start.ravel() + 29)
    exposure = {"name": "drugs", "start": "era_start", "end": "era_end", "windows": [[0, "end"]], "by": "drug"}
    return Workload({"method": "standard", "exposure": [exposure | {"overlap": "multiply"}]}, frame, [2] * 10)
