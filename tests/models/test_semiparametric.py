"""The semiparametric model, against a dense fit with a term for each event age."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import chi2

import sccsjax as sccs
from sccsjax.packing.steps import connected_blocks
from tests.reference import Case, Days, Dose, Risk, expand
from tests.studies import exposure, frames, simulate

ITP = Path(__file__).parents[3] / "shared" / "data" / "itpdat.txt"
THREE = Risk("v", [(0, 6), (7, 20), (21, 30)])
CASES = simulate(8, 30, spells=2, heaviest=3)


def fit(cases, risk=THREE, dates=False, **scales):
    series = sccs.CaseSeries(**frames(cases, dates=dates), weight="weight", birth="birth" if dates else None)
    groups = {name: sccs.Groups(**settings) for name, settings in scales.items()}
    return sccs.semiparametric(series, exposure(risk), **groups)


def dense(cases, risk=THREE, **scales):
    """The event ages, and the days at those ages with a term for each age but the first."""
    ages = np.unique([day - case.birth for case in cases for day in case.events])
    days, x, y = expand(cases, [risk], **scales), [], []
    for case, terms, events in zip(cases, days.x, days.y, strict=True):
        step = np.concatenate([np.arange(a, b + 1) for a, b in case.spells])[:, None] - case.birth == ages
        x.append(np.c_[terms, step[:, 1:]][step.any(1)])
        y.append(events[step.any(1)])
    return ages, Days(x, y, days.weight)


def assert_matches(found, days, finite=slice(3)):
    theta = days.fit()
    bread, scores = np.linalg.pinv(days.information(theta), 1e-8), days.case_scores(theta)
    assert found.log_likelihood == approx(days.log_likelihood(theta), abs=1e-5)
    assert_allclose(found.estimates.iloc[finite], theta[finite], atol=1e-5)
    for variance, expected in {"wald": bread, "sandwich": bread @ (scores.T * days.weight) @ scores @ bread}.items():
        assert_allclose(found.covariance(variance).iloc[finite, finite], expected[finite, finite], atol=1e-5)
    return theta


def test_fit_profile_and_curve():
    found, (ages, days) = fit(CASES), dense(CASES)
    steps = np.exp(np.r_[0, assert_matches(found, days)[3:]])
    assert found.n_parameters == days.terms
    for bound in np.log(found.table(interval="profile").loc[1, ["lower", "upper"]].to_numpy(float)):
        drop = found.log_likelihood - days.log_likelihood(days.fit({1: bound}))
        assert 2 * drop == approx(chi2.ppf(0.95, 1), abs=1e-3)
    curve = found.curve("age")
    assert list(curve["age"]) == list(ages)
    assert_allclose(curve[["step", "cumulative"]], np.c_[steps, steps.cumsum()] / steps.sum(), atol=1e-6)


@pytest.mark.parametrize("scale", [{"calendar": {"cuts": ["1970-03-01"]}}, {"season": {"cuts": ["02-01", "03-15"]}}])
def test_births_with_calendar_or_season(scale):
    cases, risk = simulate(9, 30, births=True), Risk("v", THREE.windows[:2])
    assert_matches(fit(cases, risk, dates=True, **scale), dense(cases, risk, **scale)[1])


def test_dates_without_births_put_the_steps_in_calendar_time():
    curve = sccs.semiparametric(sccs.CaseSeries(**frames(CASES, dates=True), weight="weight"), exposure(THREE))
    curve, by_age = curve.curve("calendar"), fit(CASES).curve("age")
    assert list(curve["calendar"]) == list(pd.to_datetime(by_age["age"], unit="D"))
    assert_allclose(curve["step"], by_age["step"])


def test_separate_and_nested_blocks():
    # The wide cases see the inner ages, which have events only in cases that see nothing else.
    inner = simulate(10, 10, origin=200)
    wide = [Case([(0, 520)], [CASES[0].events[0], 500 + k], {"v": [Dose(240 + 250 * k)]}) for k in range(2)]
    cases = [*CASES, *inner, *wide, *simulate(11, 10, origin=900), Case([(700, 710)], [705])]
    found, (ages, days) = fit(cases), dense(cases)
    steps = pd.Series(np.exp(np.r_[0, assert_matches(found, days)[3:]]), ages)
    with pytest.warns(sccs.SccsWarning, match="4 blocks"):
        curve = found.curve("age").set_index("age").loc[ages]
    block = np.array([0, 1, 0, 2, 3])[np.searchsorted([150, 400, 600, 800], ages)]
    assert list(curve["block"]) == list(block)
    share = steps / steps.groupby(block).transform("sum")
    assert_allclose(curve[["step", "cumulative"]], np.c_[share, share.groupby(block).cumsum()], atol=1e-5)
    assert found.n_parameters == 3 + len(ages) - 4


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("narrowness", [0.6, 0.1])
def test_blocks_are_the_steps_that_reach_each_other(seed, narrowness):
    rng = np.random.default_rng(seed)
    steps = int(rng.integers(1, 40))
    source = np.arange(steps)
    first = np.maximum(source - rng.geometric(narrowness, steps) + 1, 0)
    stop = np.minimum(source + rng.geometric(0.3, steps), steps)
    reach = np.linalg.matrix_power((first[:, None] <= source) & (source < stop[:, None]), steps)
    block = connected_blocks(steps, source, first, stop)
    assert np.array_equal(block[:, None] == block, reach & reach.T)


def test_an_empty_window():
    every = expand(CASES, [THREE])
    cases = [case for case, x, y in zip(CASES, every.x, every.y, strict=True) if not y @ x[:, 0]]
    found, days = fit(cases), dense(cases)[1]
    assert_matches(found, days, slice(1, 3))
    row = found.table().iloc[0]
    assert (row["estimate"], row["status"]) == (-np.inf, "infinite: no events in this window")
    drop = found.log_likelihood - days.log_likelihood(days.fit({0: np.log(row["upper"])}))
    assert 2 * drop == approx(chi2.ppf(0.95, 1), abs=1e-3)


def test_a_window_that_contains_no_event_age():
    cases = [replace(case, spells=[(case.spells[0][0], 500)]) for case in CASES]
    risk = Risk("v", [(0, 6), (7, 20), (320, 330)])
    found = fit(cases, risk)
    assert_matches(found, dense(cases, risk)[1], slice(2))
    row = found.table().iloc[2]
    assert row["time_at_risk"] > 0
    assert np.isnan(row["estimate"])
    assert row["status"].startswith("not estimable")


@pytest.mark.skipif(not ITP.exists(), reason="the ITP data are not distributed with the package")
def test_the_published_itp_analysis():
    series = sccs.CaseSeries(pd.read_csv(ITP, sep=r"\s+"), start="sta", event="itp")
    mmr = sccs.Exposure("mmr", start="mmr", windows=[(0, 14), (15, 28), (29, 42)])
    standard = sccs.standard(series, mmr, age=sccs.Groups([427, 488, 549, 610, 671]))
    steps = sccs.semiparametric(series, mmr)
    # Table 1 prints 361.2 for the second.
    for found, deviance, published in [
        (standard, 486.7, [[1.31, 0.30, 5.73], [5.95, 2.52, 14.07], [2.60, 0.75, 9.07]]),
        (steps, 316.2, [[1.46, 0.32, 6.60], [5.45, 2.17, 13.66], [2.04, 0.56, 7.50]]),
    ]:
        assert -2 * found.log_likelihood == approx(deviance, abs=0.05)
        assert_allclose(found.table()[["ratio", "lower", "upper"]][:3], published, atol=0.0051)
    with pytest.raises(sccs.NotApplicableError, match="cannot be compared"):
        steps.likelihood_ratio_test(standard)


@pytest.mark.parametrize("others", [0, 30])
def test_steps_that_follow_infinite_terms(others):
    """Alone, and beside unexposed cases at other ages, with which the fast form is tried first."""
    spells = [
        (637, 695),
        (440, 595),
        (424, 678),
        (591, 730),
        (601, 730),
        (512, 524),
        (408, 569),
        (602, 730),
        (511, 730),
    ]
    events = [[687], [518], [633], [704], [697], [522], [498, 569], [633], [611], [483]]
    doses = [681, 506, 637, None, None, 495, 563, 616, None, 467]
    cases = [
        Case([spell], days, {"v": [Dose(dose)] if dose else []})
        for spell, days, dose in zip([*spells, (409, 502)], events, doses, strict=True)
    ]
    cases += [Case([(1, 40)], [day + 1], {"v": []}) for day in range(others)]
    risk = Risk("v", [(0, 7), (8, 28)])
    found, days = fit(cases, risk), dense(cases, risk)[1]
    theta = days.fit()
    assert found.log_likelihood == approx(days.log_likelihood(theta), abs=1e-5)
    assert found.estimates.iloc[1] == np.sign(theta[1]) * np.inf and abs(theta[1]) > 20
    flat = np.ptp([days.log_likelihood(days.fit({0: value})) for value in (-2, 2)]) < 1e-5
    assert flat and not np.isfinite(found.estimates.iloc[0])
