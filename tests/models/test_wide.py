"""The paths for very many exposures, against Newton's method and day-by-day sums on the same small study."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import sccsjax as sccs
from sccsjax.engine.solvers import orthants
from sccsjax.likelihoods import wide
from tests.models.test_many_exposures import AGE, DAYS, DRUGS, draw
from tests.reference.days import Days
from tests.widths import as_if

pytestmark = pytest.mark.slow
CASES, ERAS, COVARIATES = draw(0)
CORE = [0, 3, DRUGS]
LASSO = sccs.Penalty("lasso", strength=2, exempt=[0, 3])


def fit(width, penalty=LASSO, cases=CASES, eras=ERAS, method=sccs.standard, **effects):
    settings = {"windows": [(0, "end")], "by": "drug", "overlap": "multiply", "penalty": penalty}
    with as_if(width):
        drugs = sccs.Exposure("drugs", start="from", end="to", **settings)
        return method(
            sccs.CaseSeries(cases, exposures=eras), drugs, **{"age": AGE} | effects if method is sccs.standard else {}
        )


def assert_same(table, expected):
    assert_frame_equal(table, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", ["lasso", "ridge"])
def test_the_conditions_for_a_maximum_and_the_variances_hold_day_by_day(kind):
    found = fit("thousands", sccs.Penalty(kind, strength=2, exempt=[0, 3]))
    days = Days(list(COVARIATES), list(CASES.event.to_numpy()[:, None] == DAYS), np.ones(len(CASES)))
    theta, weight = found.estimates.to_numpy(), 2.0 * ~np.isin(range(DRUGS + 1), CORE)
    _, score, information = days.derivatives(theta)
    moving = theta != 0
    assert moving.all() == (kind == "ridge")
    assert score[moving] == approx((weight * (theta if kind == "ridge" else np.sign(theta)))[moving], abs=1e-5)
    assert (np.abs(score[~moving]) < 2).all()
    assert found.log_likelihood == approx(days.log_likelihood(theta), abs=1e-5)

    bread = np.zeros_like(information)
    bread[np.ix_(moving, moving)] = np.linalg.inv(
        (information + np.diag(weight) * (kind == "ridge"))[moving][:, moving]
    )
    influence = days.case_scores(theta) @ bread[:, CORE]
    assert found.covariance().iloc[CORE, CORE].to_numpy() == approx(bread[np.ix_(CORE, CORE)], abs=1e-8)
    assert found.covariance("sandwich").iloc[CORE, CORE].to_numpy() == approx(influence.T @ influence, abs=1e-7)


@pytest.mark.parametrize("width", ["hundreds", "thousands"])
def test_inference_equals_newtons(width):
    found, expected = fit(width), fit("few")
    for interval in ("wald", "sandwich", "profile"):
        assert_same(found.table(interval=interval), expected.table(interval=interval))
    assert_same(found.penalties, expected.penalties)
    assert_same(found.profile(3, [0.0, 0.5]), expected.profile(3, [0.0, 0.5]))
    assert_same(found.curve("age", variance="sandwich"), expected.curve("age", variance="sandwich"))
    assert_same(found.masked(12).table(interval="sandwich"), expected.masked(12).table(interval="sandwich"))
    assert_same(found.diagnose().table(), expected.diagnose().table())
    for ask in (
        lambda fit: fit.contrast({3: 1, -1: 2}, variance="sandwich").to_numpy(),
        lambda fit: fit.contrast(np.eye(DRUGS + 1)[3]).to_numpy(),
        lambda fit: tuple(fit.wald_test([3, "age"], "sandwich")),
        lambda fit: tuple(fit.likelihood_ratio_test(3)),
        lambda fit: (fit.aic, fit.n_parameters),
    ):
        assert ask(found) == approx(ask(expected), rel=1e-5)
    with as_if(width):
        held = found.hold({1: 0.3, 3: 0.1})
    assert_same(held.table(interval="sandwich"), expected.hold({1: 0.3, 3: 0.1}).table(interval="sandwich"))


@pytest.mark.parametrize(("kind", "width"), [("lasso", "hundreds"), ("ridge", "hundreds"), ("lasso", "thousands")])
@pytest.mark.parametrize("age", [AGE, sccs.Spline(6, penalty="auto")], ids=["groups", "spline"])
def test_cross_validation_chooses_as_newton_does(kind, width, age):
    found, expected = (fit(each, sccs.Penalty(kind, exempt=[0]), age=age) for each in (width, "few"))
    assert_same(found.penalties, expected.penalties)
    assert_same(found.table(), expected.table())


@pytest.mark.parametrize(("width", "strength"), [("hundreds", None), ("thousands", None), ("thousands", 2)])
def test_empty_and_collinear_drugs(width, strength):
    """Drug 20 has no events, and 21 and 22 are one."""
    quiet = CASES.case[CASES.event > 30]
    copies = [ERAS[ERAS.drug == old].assign(drug=new) for old, new in ((5, 21), (5, 22))]
    eras = pd.concat([ERAS[ERAS.drug != 5], *copies, pd.DataFrame({"case": quiet, "drug": 20, "from": 1, "to": 9})])
    penalty = sccs.Penalty("lasso", strength=strength, exempt=[0, 20, 21, 22])
    found, expected = (fit(each, penalty, eras=eras).table() for each in (width, "few"))
    assert found.status.str.contains("infinite|collinear").sum() == 3
    assert_frame_equal(found, expected, rtol=1e-3, atol=1e-4)


def test_drugs_that_always_come_together_share_their_effect():
    eras = pd.concat([ERAS, ERAS[ERAS.drug == 1].assign(drug=20)])
    found, alone = fit("thousands", eras=eras).table(), fit("few").table()
    assert found.estimate[[1, DRUGS]].tolist() == approx([alone.estimate[1] / 2] * 2, abs=1e-5)
    assert_same(found.iloc[:1], alone.iloc[:1])


def test_the_information_is_the_same_added_entry_by_entry(monkeypatch):
    monkeypatch.setattr(wide, "_SCATTER_COST", 0)
    eras = ERAS.assign(drug=ERAS.drug + DRUGS * (ERAS.case % 3))  # a width that no other test has compiled
    assert_same(fit("hundreds", None, eras=eras).covariance(), fit("few", None, eras=eras).covariance())


def test_without_a_penalty_sparse_patterns_give_the_same_sandwich_and_bca():
    found, expected = (fit(width, None, age=sccs.Spline(4)) for width in ("hundreds", "few"))
    assert_same(found.table(interval="sandwich"), expected.table(interval="sandwich"))
    tables = [each.bootstrap(20, seed=1).table(interval="bca").iloc[:2] for each in (found, expected)]
    assert_same(*tables)


def test_what_needs_the_whole_information_is_refused():
    found = fit("thousands", sccs.Penalty("ridge", strength=2, exempt=[0]))
    assert found.aic is None
    assert found.table().std_error[1:DRUGS].isna().all()
    for ask in (lambda: found.bootstrap(5), found.attributable):
        with pytest.raises(sccs.NotApplicableError, match="between all 13 terms"):
            ask()
    for ask in (lambda: found.profile(1), lambda: found.contrast({0: 1, 1: -1}), lambda: found.wald_test("drugs")):
        with pytest.raises(sccs.NotApplicableError, match=r"drug 1, .* is penalised"):
            ask()


@pytest.mark.parametrize("strength", [2, None])
def test_a_search_that_stops_short_is_no_result(strength, monkeypatch):
    monkeypatch.setattr(orthants, "_MOST_STEPS", 0)
    with pytest.raises(sccs.ConvergenceError):
        fit("thousands", sccs.Penalty("lasso", strength=strength, exempt=[0]))


def test_six_thousand_drugs_are_fitted_masked_and_saved(tmp_path):
    rare = pd.DataFrame({"case": np.arange(6000) % 300, "drug": 100 + np.arange(6000), "from": np.arange(6000) % 101})
    eras = pd.concat([ERAS, rare.assign(to=rare["from"] + 5)])
    found = fit("few", eras=eras)
    # A drug of one case has a score below 1, so a lasso of 2 drops it.
    assert_same(found.table().iloc[[*range(DRUGS), -1]].reset_index(drop=True), fit("few").table())
    found.masked(5).save(tmp_path / "fit.json")
    saved = sccs.load(tmp_path / "fit.json")
    assert_same(saved.covariance(), fit("few").covariance().iloc[CORE, CORE])
    assert "drug 0" in str(saved)
    with pytest.raises(sccs.InputError, match="A lasso or a ridge allows more"):
        fit("few", None, eras=eras)
    with pytest.raises(sccs.InputError, match="standard or scri"):
        fit("few", eras=eras, method=sccs.semiparametric)
