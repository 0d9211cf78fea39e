"""Terms with no finite estimate. `checked_fit` compares all the other terms with the reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog
from scipy.stats import chi2

import sccsjax as sccs
from tests.reference import Case, Days, Dose, Risk, expand
from tests.studies import AGE, VACCINE, checked_fit, fit_cases, simulate

CASES = simulate(30, doses=1)


def only_events(wanted):
    return [replace(case, events=[day for day in case.events if wanted(case, day)]) for case in CASES]


def in_first_window(case, day):
    return any(0 <= day - dose.start <= 6 for dose in case.doses["v"])


def assert_one_sided(fit, days, j, sign, words):
    row = fit.table().iloc[j]
    assert row["estimate"] == sign * np.inf
    assert np.isnan(row["std_error"])
    assert words in row["status"]
    bound = np.exp(days.profile_bound(j, (-8, 8)))
    assert (row["lower"], row["upper"]) == approx((0, bound) if sign < 0 else (bound, np.inf), rel=1e-3)


def test_a_window_with_no_events():
    fit, days = checked_fit(only_events(lambda case, day: not in_first_window(case, day)), [VACCINE], age=AGE)
    assert_one_sided(fit, days, 0, -1, "no events")
    statistic = 2 * (days.log_likelihood(days.fit()) - days.log_likelihood(days.fit({0: 0})))
    assert fit.likelihood_ratio_test(0).statistic == approx(statistic, abs=1e-4)
    kept = [(x[x[:, 0] == 0, 1:], y[x[:, 0] == 0]) for x, y in zip(days.x, days.y, strict=True)]
    rest = Days(*zip(*kept, strict=True), days.weight)
    assert fit.covariance("sandwich").to_numpy()[1:, 1:] == approx(rest.sandwich(rest.fit()), rel=1e-3)
    with pytest.raises(sccs.NotApplicableError, match="infinite"):
        fit.wald_test("v")


def test_a_window_with_all_the_events():
    cases = only_events(lambda case, day: not case.doses["v"] or in_first_window(case, day))
    fit, days = checked_fit(cases, [VACCINE], age=AGE)
    assert_one_sided(fit, days, 0, 1, "infinite")


def test_an_empty_age_group():
    fit, days = checked_fit(only_events(lambda _, day: day < 75), [VACCINE], age=AGE)
    assert_one_sided(fit, days, 3, -1, "no events")


def test_an_empty_reference_group():
    cases = only_events(lambda _, day: day >= 40)
    fit, days = checked_fit(cases, [VACCINE], age=AGE)
    for j in (2, 3):
        assert_one_sided(fit, days, j, 1, "reference")
    other, _ = checked_fit(cases, [VACCINE], age=AGE | {"reference": 50})
    columns = ["estimate", "std_error"]
    assert fit.contrast({3: 1, 2: -1})[columns].tolist() == approx(other.table().loc[3, columns].tolist(), abs=1e-4)


def test_a_window_that_nobody_reaches():
    fit, _ = checked_fit(CASES, [Risk("v", [(0, 6), (500, 600)])], age=AGE)
    assert fit.table()["status"][1] == "not estimable: no time at risk"
    assert fit.n_parameters == 3


@pytest.mark.filterwarnings("ignore:No case is exposed")
def test_nobody_exposed():
    with pytest.warns(sccs.SccsWarning, match="blank in every row"):
        fit, _ = checked_fit([replace(case, doses={"v": []}) for case in CASES], [VACCINE], age=AGE)
    assert fit.table()["status"][:2].str.contains("no time at risk").all()


def test_a_term_that_is_constant_within_cases():
    cases = [replace(case, doses={"v": [Dose(-1000)] * (k % 2)}) for k, case in enumerate(CASES)]
    fit, _ = checked_fit(cases, [Risk("v", [(0, 6), (7, "end")])], age=AGE)
    assert "constant" in fit.table()["status"][1]


def test_vaccines_that_are_always_given_together():
    cases = [replace(case, doses={"v": case.doses["v"], "w": case.doses["v"]}) for case in CASES]
    fit, days = checked_fit(cases, [Risk("v", [(0, 20)]), Risk("w", [(0, 20)])], age=AGE)
    assert fit.table()["status"][:2].str.contains("collinear").all()
    assert fit.contrast({"v": 1, "w": 1})["estimate"] == approx(days.fit({1: 0})[0], abs=1e-6)


def test_a_single_case():
    fit, _ = checked_fit([Case([(0, 99)], [11, 20, 35, 50, 80], {"v": [Dose(10)]})], [VACCINE], age=AGE)
    assert fit.table()["ratio"][0] == approx(19 / 7)


def test_very_unequal_weights():
    """The estimates are finite but near 12, where rounding hides the gain of the last steps."""
    cases = [
        replace(case, events=[case.events[len(case.events) // 2]], weight=100_000 if k % 2 else 1)
        for k, case in enumerate(simulate(16, 12))
    ]
    fit, days = fit_cases(cases, [VACCINE], age=AGE), expand(cases, [VACCINE], age=AGE)
    theta = fit.estimates.to_numpy()
    assert np.linalg.solve(days.information(theta), days.score(theta)) == approx(0, abs=1e-4)


def test_no_events_at_all():
    with pytest.raises(sccs.InputError, match="event"):
        fit_cases(only_events(lambda *_: False), [VACCINE], age=AGE)


@settings(max_examples=12, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32), count=st.integers(2, 5))
@pytest.mark.filterwarnings("ignore:No case is exposed", "ignore:.*another date beside each event")
def test_every_profile_bound_of_a_tiny_study(seed, count):
    fit, days = checked_fit(simulate(seed, count), [VACCINE], age=AGE)
    table = fit.table(interval="profile")
    for j, row in table[table["estimate"].notna()].iterrows():
        for bound, open_end in ((row["lower"], -np.inf), (row["upper"], np.inf)):
            if row["estimate"] == open_end:
                assert bound == np.exp(open_end)
                continue
            # Other infinite terms may absorb this one, so that the profile never drops far enough.
            unbounded = bound == np.exp(open_end)
            held = days.fit({j: np.sign(open_end) * 12 if unbounded else np.log(bound)})
            deviance = 2 * (fit.log_likelihood - days.log_likelihood(held))
            assert deviance < chi2.ppf(0.95, 1) if unbounded else deviance == approx(chi2.ppf(0.95, 1), abs=1e-3)


def test_a_chain_of_infinite_age_groups_leaves_the_exposure_exact():
    """Each group's rate is infinitely above the next, so a cumulative table would lose the later groups."""
    chain = [(k, 100 * k, 100 * k + 149, 100 * k + 50, None) for k in range(4)]
    last = [(10 + k, 400, 499, 405 if k < 3 else 450, 400) for k in range(8)]
    frame = pd.DataFrame(chain + last, columns=["case", "start", "end", "event", "dose"])
    exposure = sccs.Exposure("v", start="dose", windows=[(0, 9)])
    fit = sccs.standard(sccs.CaseSeries(frame), exposure, age=sccs.Groups([100, 200, 300, 400]))
    table = fit.table()
    assert table.ratio[0] == pytest.approx((3 / 10) / (5 / 90), rel=1e-6)
    assert table.std_error[0] == pytest.approx(np.sqrt(1 / 3 + 1 / 5), rel=1e-5)
    assert (table.estimate[1:] == -np.inf).all()


@pytest.mark.parametrize("seed", range(30))
def test_infinite_terms_have_the_signs_that_a_linear_program_allows(seed):
    """The likelihood rises for ever along any direction in which no day of a case gains on the day of its event."""
    rng, days, cases = np.random.default_rng(seed), np.arange(300), 5
    dose, windows, cuts = rng.integers(20, 220, cases), [(0, 3), (4, 30), (31, 50)], [80, 160, 240]
    since = days - dose[:, None]
    columns = [(since >= first) & (since <= last) for first, last in windows]
    columns += [np.broadcast_to(np.digitize(days, cuts) == group, since.shape) for group in (1, 2, 3)]
    x = np.stack(columns, -1).astype(float)
    event = np.argmax(x @ [0, 2.5, 0, 1, 1, 0] + rng.gumbel(size=since.shape), 1)
    gains = np.unique((x - x[np.arange(cases), event][:, None]).reshape(-1, 6), axis=0)

    def may_go(direction):
        return linprog(-direction, A_ub=gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1)).fun < -1e-7

    limits = {(True, True): np.nan, (True, False): np.inf, (False, True): -np.inf, (False, False): 0}
    expected = [limits[may_go(term), may_go(-term)] for term in np.eye(6)]
    frame = pd.DataFrame({"case": range(cases), "start": 0, "end": days[-1], "dose": dose, "event": event})
    vaccine = sccs.Exposure("vaccine", start="dose", windows=windows)
    found = sccs.standard(sccs.CaseSeries(frame), vaccine, age=sccs.Groups(cuts)).estimates
    np.testing.assert_array_equal(np.where(np.isfinite(found), 0, found), expected)
