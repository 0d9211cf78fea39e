"""A fit's profile against closed forms and plain refits, for every kind of fit; and what is refused."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.evidence import Profile, fit_null, pool
from tests.evidence.studies import DRUG, SHARE, binomial, cases, counted, fitted, series
from tests.widths import as_if

X = np.linspace(-6.9, 6.9, 47)
BEFORE_AND_AFTER = sccs.Exposure("drug", start="dose", windows=[(-30, -1), (1, 28)])


def assert_follows_refits(fit, term=None, x=X[::6]):
    """Each point is compared with a whole new fit in which the term is held."""
    name = "days 1 to 28" if term is None else term
    top = fit._analysis.solved.maximum
    exact = [fit.hold({name: value})._analysis.solved.maximum - top for value in x]
    assert_allclose(Profile.of(fit, term)(x), exact, 1e-3, 1e-3)


def strata(seed=0, **columns):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"set": np.repeat(np.arange(40), 4), "x": rng.integers(0, 2, 160), "z": rng.normal(size=160)})
    frame["n"] = rng.poisson(rng.gamma(2, 2, 160) * np.exp(0.4 * frame.x))
    return sccs.Strata(frame.assign(town=frame.set // 2, **columns), stratum="set", outcome="n")


@pytest.mark.parametrize(("inside", "outside"), [(3, 20), (0, 9), (4, 0), (60, 1), (1, 900), (15_000, 85_000)])
def test_it_is_the_binomial_likelihood(inside, outside):
    frame = counted(1, 1).assign(weight=[inside, outside]).query("weight > 0")
    profile = Profile.of(sccs.standard(series(frame, weight="weight"), DRUG))
    best = np.log(max(inside, 1e-12) / max(outside, 1e-12) * (1 - SHARE) / SHARE)
    x = (
        np.concatenate([X, best + np.linspace(-0.03, 0.03, 7)])
        if inside and outside
        else np.append(X, np.sign(best) * 30)
    )
    assert_allclose(profile(x), binomial(inside, outside, x) - binomial(inside, outside, best), 1e-3, 1e-4)


@pytest.mark.parametrize("frame", [cases(300, 2, 1, 3), cases(7, 300, 2), cases(25, 1e-9, 3)], ids=range(3))
def test_other_terms_are_maximised_out_even_if_they_are_infinite(frame):
    assert_follows_refits(fitted(frame, BEFORE_AND_AFTER, age=sccs.Groups([183])))


@pytest.mark.slow
def test_terms_that_are_infinite_together():
    fit = fitted(counted(3, 2).assign(event=[110, 110, 110, 90, 90]), BEFORE_AND_AFTER)
    assert np.isposinf(fit.estimates).all()
    assert_follows_refits(fit)


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_quantity_has_its_own_scale(unit):
    exposure = dataclasses.replace(DRUG, value="amount")
    fit = fitted(counted(12, 40).assign(amount=unit), exposure)
    exact = binomial(12, 40, X) - binomial(12, 40, fit.estimates.iloc[0] * unit)
    assert_allclose(Profile.of(fit)(X / unit), exact, 1e-3, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spline", "penalised spline", "semiparametric", "scri", "held"])
def test_other_models(kind):
    data = series(cases(200, 2, 4, 2))
    fit = {
        "spline": lambda: sccs.standard(data, DRUG, age=sccs.Spline(4)),
        "penalised spline": lambda: sccs.standard(data, DRUG, age=sccs.Spline(4, penalty=3.0)),
        "semiparametric": lambda: sccs.semiparametric(data, DRUG),
        "scri": lambda: sccs.scri(data, dataclasses.replace(DRUG, control=[(29, 90)])),
        "held": lambda: sccs.standard(data, DRUG, age=sccs.Groups([183])).hold({1: 2.0}),
    }[kind]()
    assert_follows_refits(fit)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "width"), [("ridge", "few"), ("lasso", "few"), ("lasso", "thousands")])
def test_penalised_terms_are_maximised_out_but_have_no_profile(kind, width):
    frame = cases(200, 2, 5).assign(other=lambda frame: frame.dose + frame.case % 40 - 20)
    other = sccs.Exposure("other", start="other", windows=[(0, 9), (10, 30)], penalty=sccs.Penalty(kind, strength=2))
    with as_if(width):
        fit = sccs.standard(series(frame), other, DRUG)
        assert_follows_refits(fit, "drug")
        assert pool([fit]).table().effect.tolist() == ["drug"]
        with pytest.raises(sccs.NotApplicableError, match="is penalised"):
            Profile.of(fit, 0)


def test_firths_penalty_is_left_out():
    fits = [fitted(counted(0, 9), firth=True), fitted(counted(2, 5), firth=True)]
    assert Profile.of(fits[0]).note == "without Firth's penalty"
    assert pool(fits).table().ratio[0] == pytest.approx(2 / 14 * (1 - SHARE) / SHARE, rel=2e-4)


def test_an_overdispersed_fit_keeps_its_wider_interval():
    fit = sccs.conditional_poisson(strata(), "x + z", overdispersed=True)
    assert fit.dispersion > 1.5
    columns = ["ratio", "lower", "upper"]
    assert_allclose(pool([fit]).table()[columns], fit.table(interval="profile")[columns], 2e-4)


def test_a_clustered_fit_is_read_by_its_sandwich():
    fit = sccs.conditional_poisson(strata(), "x + z", cluster="town")
    assert "normal approximation" in Profile.of(fit, "x").note
    columns = ["estimate", "std_error", "lower", "upper", "p_value"]
    assert_allclose(pool([fit]).table()[columns], fit.table()[columns], 1e-8)


@pytest.mark.slow
def test_estimating_equations_are_read_by_their_sandwich():
    fit = sccs.event_dependent_exposure(series(cases(200, 3, 6).query("event > dose or case % 2 == 0")), DRUG)
    assert_allclose(pool([fit]).table()[["lower", "upper"]], fit.table()[["lower", "upper"]], 1e-8)


def test_a_saved_fit_is_read_by_its_standard_error(tmp_path):
    fits = [fitted(cases(300, 2, 1), BEFORE_AND_AFTER), fitted(counted(0, 9), BEFORE_AND_AFTER)]
    for k, fit in enumerate(fits):
        fit.save(tmp_path / f"{k}.json")
    saved = [sccs.load(tmp_path / f"{k}.json") for k in range(2)]
    row = fits[0].table().iloc[1]
    assert_allclose(Profile.of(saved[0])(X), -(((X - row.estimate) / row.std_error) ** 2) / 2)
    with pytest.warns(sccs.SccsWarning, match="site 2 .a saved fit has no profile"):
        assert pool(saved, "days 1 to 28").table().upper[0] == pytest.approx(row.upper)


def test_a_masked_count_is_used_but_its_profile_is_not_given():
    plain = [fitted(counted(inside, 40)) for inside in (2, 12, 0, 7, 3)]
    masked = [fit.masked(5) for fit in plain]
    with pytest.raises(sccs.NotApplicableError, match="masked"):
        Profile.of(masked[0])
    assert_allclose(Profile.of(masked[1])(X), Profile.of(plain[1])(X))
    assert fit_null(masked).mean == fit_null(plain).mean
    pd.testing.assert_frame_equal(pool(masked).table(), pool(plain).table())
    for pooled in (pool(masked), pool([pool(masked[:2]), pool(masked[2:4])])):
        with pytest.raises(sccs.NotApplicableError, match="masked"):
            pooled.profile()


@pytest.mark.slow
def test_what_has_no_profile_is_refused():
    with pytest.warns(sccs.SccsWarning, match="No case is exposed"):
        unexposed = fitted(counted(0, 9).assign(dose=400))
    with pytest.raises(sccs.NotApplicableError, match="no time at risk"):
        Profile.of(unexposed)
    with pytest.warns(sccs.SccsWarning, match="site 1 .not estimable: no time at risk"):
        assert pool([unexposed, fitted(counted(3, 9))]).table().sites[0] == 1
    with pytest.raises(sccs.NotApplicableError, match="held fixed"):
        Profile.of(fitted(cases(50, 2, 1), age=sccs.Groups([183])).hold({0: 0.5}))
    with pytest.raises(sccs.NotApplicableError, match="depends on the fit's own data"):
        Profile.of(sccs.conditional_poisson(strata(), "x + scale(z)"), 1)
    with pytest.raises(sccs.InputError, match="'drug: days 1 to 7', 'drug: days 8 to 28'"):
        Profile.of(fitted(cases(50, 2, 1), dataclasses.replace(DRUG, windows=[(1, 7), (8, 28)])))
    with pytest.raises(sccs.InputError, match="needs a fitted model"):
        Profile.of("fit")


def test_between_and_beyond_the_points():
    assert_allclose(Profile([2, 0, 1], [-3, 0, 1])([-1, 0.5, 1.5, 4]), [-1, 0.5, -1, -11])
    cube = Profile([0, 2], [0, -8], [0, -12])
    assert_allclose(cube([-1, 0.5, 1, 3]), [0, -0.125, -1, -20])
    assert cube.table().to_dict("list") == {"point": [0, 2], "value": [0, -8], "derivative": [0, -12]}


def test_it_cannot_be_changed():
    points = np.array([0.0, 1])
    profile = Profile(points, [0, -1])
    points[0] = 5
    assert profile.points[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        profile.values[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        profile.values = points


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        (([0], [0]), "two points"),
        (([], []), "two points"),
        (([0, 1], [0]), "equally many"),
        (([0, 1], [0, np.nan]), "finite"),
        (([0, 1, 1], [0, 1, 2]), "two values at one point"),
    ],
)
def test_bad_numbers_are_refused(columns, fault):
    with pytest.raises(sccs.InputError, match=fault):
        Profile(*columns)
