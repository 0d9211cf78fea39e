"""Profiles that are solved together, against the day-by-day reference and against the search for one bound."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.engine.solvers import contours
from sccsjax.engine.sums import points
from sccsjax.inference import tables
from tests.reference import expand
from tests.studies import AGE, VACCINE, exposure, fit_cases, frames, simulate

CASES = simulate(5, 30, heaviest=3)
EVENTS = {"all": range(200), "empty group": range(75), "empty reference": range(40, 200)}


def with_events_on(days):
    cases = [replace(case, events=[day for day in case.events if day in days]) for case in CASES]
    return [case for case in cases if case.events]


def log_bounds(fit):
    with np.errstate(divide="ignore"):
        return np.log(fit.table(interval="profile")[["lower", "upper"]].to_numpy())


@pytest.fixture
def searched(monkeypatch):
    """The finite bounds that were left to the slow search."""
    found, search = [], tables.profile_bound

    def recorded(*arguments):
        bound = search(*arguments)
        found.extend([bound] if np.isfinite(bound) else [])
        return bound

    monkeypatch.setattr(tables, "profile_bound", recorded)
    return found


@pytest.mark.parametrize("in_batches", [True, False])
@pytest.mark.parametrize("events", EVENTS)
def test_bounds_are_the_references_and_need_no_search(events, in_batches, searched, monkeypatch):
    if not in_batches:
        monkeypatch.setattr(points, "_MOST_CASES", 0)
    cases = with_events_on(EVENTS[events])
    bounds, days = log_bounds(fit_cases(cases, [VACCINE], age=AGE)), expand(cases, [VACCINE], age=AGE)
    assert np.isinf(bounds).sum() == {"all": 0, "empty group": 1, "empty reference": 2}[events]
    assert not searched
    assert (bounds[:, 0] < bounds[:, 1]).all()
    for (j, _), bound in np.ndenumerate(bounds):
        if np.isfinite(bound):
            assert_allclose(bound, days.profile_bound(j, (bound - 0.05, bound + 0.05)), rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", ["plain", "firth", "ridge", "aliased"])
def test_the_search_gives_the_same_bounds_where_the_batch_gives_up(kind, searched, monkeypatch):
    def fit():
        series = sccs.CaseSeries(**frames(with_events_on(EVENTS["empty group"])), weight="weight")
        windows = [(0, 6), (500, 520)] if kind == "aliased" else VACCINE.windows
        risk = replace(VACCINE, windows=windows, ridge=2.0 if kind == "ridge" else None)
        return sccs.standard(series, exposure(risk), age=sccs.Groups(**AGE), firth=kind == "firth")

    together = log_bounds(fit())
    assert not searched
    monkeypatch.setattr(contours, "_STEPS", 0)
    assert_allclose(log_bounds(fit()), together, rtol=0, atol=1e-5)
    assert len(searched) == np.isfinite(together).sum() > 0


@pytest.mark.parametrize("events", EVENTS)
def test_the_points_of_a_profile_are_the_references(events):
    cases, values = with_events_on(EVENTS[events]), np.linspace(-3, 3, 5)
    fit, days = fit_cases(cases, [VACCINE], age=AGE), expand(cases, [VACCINE], age=AGE)
    for j in (0, 3):
        expected = [days.log_likelihood(days.fit({j: value})) for value in values]
        assert_allclose(fit.profile(j, values)["log_likelihood"], expected, rtol=0, atol=1e-5)
