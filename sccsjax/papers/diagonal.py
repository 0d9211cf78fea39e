"""Tables 1 to 11 of the paper on diagonal dependence."""

import math
from collections.abc import Callable
from functools import partial

import pandas as pd

from sccsjax.api.study import fit_study
from sccsjax.papers.comparison import Figure, Run, Table, rows_for
from sccsjax.simulate import EventDependentPairs, FrailtyPairs, PlanarPairs, study
from sccsjax.simulate.pair_samplers import RISK

Pairs = PlanarPairs | EventDependentPairs | FrailtyPairs

_REPLICATES = 1000
_AGES = (0.25, 0.5, 0.75)
_MODELS: dict[str, Callable[..., Pairs]] = {
    "planar": PlanarPairs,
    "slow": partial(EventDependentPairs, rate=0.01),
    "fast": partial(EventDependentPairs, rate=0.1),
    "frailty": FrailtyPairs,
    "frailty inside": partial(FrailtyPairs, inside=True),
}


def _pairs(model: str, ratio: float, dependence: float, delta: float, cases: float, with_age: bool) -> Pairs:
    return _MODELS[model](ratio=ratio, dependence=dependence, delta=delta, cases=cases, cuts=_AGES if with_age else ())


def _analyses(pairs: Pairs, **data: str) -> dict[str, dict[str, object]]:
    exposure = {"name": "exposure", "start": "dose", "windows": [[0, RISK]]}
    both: dict[str, object] = {"data": {"fractional": True, **data}, "exposure": [exposure]}
    corrected = {"method": "diagonal_dependence", "dependence": {"delta": pairs.delta}}
    return {
        "NC": both | {"method": "standard"},
        "C": both | corrected | ({"age": {"cuts": pairs.cuts}} if pairs.cuts else {}),
    }


def _one_large_sample(
    model: str, ratio: float, dependence: float, delta: float, hundreds: int, seed: int
) -> dict[str, pd.Series]:
    """The exposure's row in each analysis. Pairs are independent, so the sandwich gives the Monte Carlo error."""
    pairs = _pairs(model, ratio, dependence, delta, 100 * hundreds, with_age=model != "planar")
    frame, counts = pairs.draw(seed, range(1))
    assert counts is not None
    frame["weight"] = counts[0, frame["case"]]
    analyses = _analyses(pairs, weight="weight").items()
    return {name: fit_study(analysis, frame).table(interval="sandwich").iloc[0] for name, analysis in analyses}


def _bias(model: str, hundreds: int, run: Run, ratio: float, analysis: str, delta: float, dependence: float) -> Figure:
    row = run.once(_one_large_sample, hundreds, model, ratio, dependence, delta)[analysis]
    return Figure(row.estimate - math.log(ratio), row.std_error, run.replicates or hundreds, hundreds)


def _estimates(model: str, ratio: float, delta: float, replicates: int, seed: int) -> pd.DataFrame:
    pairs = _pairs(model, ratio, 10, delta, 100, with_age=model != "planar")
    return rows_for(study(pairs, _analyses(pairs), replicates, seed=seed, progress=False), "exposure")


def _errors(model: str, run: Run, delta: float, ratio: float, analysis: str, statistic: str) -> Figure:
    return run.figure(run.once(_estimates, _REPLICATES, model, ratio, delta), analysis, statistic, _REPLICATES)


def _tests(
    model: str, ratio: float, dependence: float, delta: float, cases: float, replicates: int, seed: int
) -> pd.DataFrame:
    pairs = _pairs(model, ratio, dependence, delta, cases, with_age=False)
    analyses = {"C": _analyses(pairs)["C"]}
    tested = study(pairs, analyses, replicates, seed=seed, likelihood_ratio="dependence", progress=False)
    return rows_for(tested, "dependence")


def _power(model: str, run: Run, dependence: float, ratio: float, delta: float, cases: float) -> Figure:
    rows = run.once(_tests, _REPLICATES, model, ratio, dependence, delta, cases)
    return run.figure(rows, "C", "lr_power", _REPLICATES)


_BIAS = "Bias of the log relative incidence in one sample of {} pairs, without (NC) and with (C) diagonal dependence."
_AGE = " C also has four age groups."
_ERRORS = "Standard errors at exp(θ) = 10, from 1,000 samples of 100 pairs."
_POWER = "Power of the likelihood-ratio test of dependence, from 1,000 samples of N pairs, with no age terms."
_SLOW, _FAST = "Event-dependent model, λ = 0.01. ", "Event-dependent model, λ = 0.1. "
_UNSTATED = " The paper does not say which λ this table has."
_INSIDE = " The frailty's centre is uniform on (0, 1) here, and on the paper's (-δ/2, 1 + δ/2) in Tables 9 and 10."

TABLES = [
    Table("diagonal-1", "Planar model. " + _BIAS.format("1,000,000"), partial(_bias, "planar", 10_000)),
    Table("diagonal-2", "Planar model. " + _ERRORS, partial(_errors, "planar")),
    Table("diagonal-3", "Planar model. " + _POWER, partial(_power, "planar")),
    Table("diagonal-4", _SLOW + _BIAS.format("100,000") + _AGE, partial(_bias, "slow", 1000)),
    Table("diagonal-5", _FAST + _BIAS.format("100,000") + _AGE, partial(_bias, "fast", 1000)),
    Table("diagonal-6", _FAST + _ERRORS + _UNSTATED, partial(_errors, "fast")),
    Table("diagonal-7", _SLOW + _POWER, partial(_power, "slow")),
    Table("diagonal-8", _FAST + _POWER, partial(_power, "fast")),
    Table("diagonal-9", "Frailty model. " + _BIAS.format("1,000,000") + _AGE, partial(_bias, "frailty", 10_000)),
    Table("diagonal-10", "Frailty model. " + _ERRORS, partial(_errors, "frailty")),
    Table("diagonal-11", "Frailty model. " + _POWER + _INSIDE, partial(_power, "frailty inside")),
]
