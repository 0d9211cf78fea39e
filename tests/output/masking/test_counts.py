"""Counts that the search's studies do not have: interactions, strata, and tables with no room to hide in."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.design.terms import Term
from sccsjax.output.masking.counts import Counts, hidden_counts

A, B = Term("a", "days 0 to 9", "window"), Term("b", "days 0 to 9", "window")


def hidden(terms, events, total):
    unknown = np.full(len(terms), np.nan)
    return hidden_counts(Counts(terms, np.array(events, float), unknown, unknown, unknown, [(total, total)]), 5)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([30, 40, 10], [False, False, False]),
        ([30, 40, 28], [False, False, True]),  # 2 under a alone
        ([60, 50, 12], [False, False, True]),  # 2 under neither
        ([30, 32, 30], [True, True, True]),  # none under a alone, so 2 under b alone
    ],
)
def test_an_interaction_leaves_no_small_cell(events, expected):
    assert hidden([A, B, A.interaction_with(B)], events, 100).events.tolist() == expected


def test_hidden_counts_cannot_all_be_1_or_all_be_the_largest():
    groups = [Term("age", str(k), "group") for k in range(6)]
    assert hidden(groups, [1, 1, 1, 1, 1, 20], 25).events.all()
    assert hidden(groups, [4, 4, 0, 0, 9, 20], 37).events.tolist() == [True, True, False, False, True, False]
    assert hidden(groups, [1, 1, 1, 1, 1, 0], 5).most_events == 0


def pairs(case_exposed, control_exposed, both, neither=20):
    exposed = np.repeat([[1, 0], [0, 1], [1, 1], [0, 0]], [case_exposed, control_exposed, both, neither], axis=0)
    frame = pd.DataFrame({"set": np.arange(exposed.size) // 2, "y": [1, 0] * len(exposed), "x": exposed.ravel()})
    return sccs.conditional_logit(sccs.Strata(frame, stratum="set", outcome="y"), "x").masked(5).table().iloc[0]


def test_rows_of_strata_do_not_count_a_few_controls():
    assert pairs(30, 12, 10)[["events", "time_at_risk"]].tolist() == [40, 62]
    few = pairs(30, 2, 0)
    assert (few.events, few.masked, np.isnan(few.time_at_risk)) == (30, True, True)


def test_time_at_risk_does_not_count_a_few_second_doses():
    def table(second_doses):
        frame = pd.DataFrame({"case": range(60), "start": 1, "end": 100, "event": [12] * 20 + [90] * 40, "first": 10})
        frame["second"] = np.where(frame.case < second_doses, 50, np.nan)
        vaccine = sccs.Exposure("v", start=["first", "second"], windows=[(0, 9)])
        return sccs.standard(sccs.CaseSeries(frame), vaccine).masked(5).table()

    assert table(25).time_at_risk[0] == 850
    assert np.isnan(table(2).time_at_risk[0])


def test_parameters_do_not_count_a_few_events():
    frame = pd.DataFrame(
        {"case": range(4), "start": 1, "end": 100, "event": [12, 25, 33, 60], "dose": [10, 30, 20, 55]}
    )
    fit = sccs.semiparametric(sccs.CaseSeries(frame), sccs.Exposure("v", start="dose", windows=[(0, 9)]))
    masked = fit.masked(5)
    assert (fit.n_parameters, masked.n_parameters, masked.aic) == (4, None, None)
    assert "AIC *" in repr(masked)
    assert masked.likelihood_ratio_test("v") == fit.likelihood_ratio_test("v")


@pytest.mark.parametrize(("early", "hides"), [(3, True), (47, True), (20, False)])
def test_a_mixture_does_not_count_a_few_censored_or_uncensored_cases(early, hides):
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"case": range(50), "start": 1, "event": rng.integers(5, 300, 50)})
    frame = frame.assign(died=frame.case < early, dose=frame.event - rng.choice([2, 40], 50))
    frame["end"] = np.where(frame.died, frame.event + rng.integers(1, 30, 50), 365)
    study = {
        "method": "event_dependent_observation",
        "data": {"censored": "died"},
        "model": {"mixture": "weibull_wait"},
        "exposure": [{"name": "v", "start": "dose", "windows": [[0, 9]]}],
    }
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        fit = sccs.fit_study(study, frame, mask=5)
    assert ("logit_share" not in fit.notes["chosen mixture"]) == hides
    assert ("logit_share" not in repr(fit)) == hides
