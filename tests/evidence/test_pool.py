"""Pooling against one fit to all cases, closed forms and plain grids; and the forms that sites come in."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sccsjax as sccs
from sccsjax.evidence import Profile, pool
from tests.evidence.studies import DRUG, SHARE, binomial, binomial_profile, cases, counted, estimates, fitted

FIGURES = ["estimate", "ratio", "lower", "upper"]
COUNTS = [(0, 12), (5, 20), (30, 100)]
RATIO = 35 / 132 * (1 - SHARE) / SHARE


def exported(analysis=1):
    """As OHDSI's sccs_likelihood_profile.csv."""
    names = {"point": "log_rr", "value": "log_likelihood", "derivative": "gradient"}
    frames = [binomial_profile(*counts).table().assign(database_id=f"0{k}") for k, counts in enumerate(COUNTS)]
    keys = {"analysis_id": analysis, "exposures_outcome_set_id": 7, "covariate_id": 1000}
    return pd.concat(frames).rename(columns=names).assign(**keys)


@pytest.mark.parametrize(
    "sites",
    [[(400, 2), (60, 2), (12, 1e-9)], [(3000, 0.3), (40, 60), (500, 8)], [(30, 400), (20, 400), (6, 900)]],
    ids=["one without an exposed event", "very unlike", "far beyond 10"],
)
def test_three_sites_equal_one_fit_to_all_their_cases(sites):
    frames = [cases(count, ratio, seed, late=1 + seed) for seed, (count, ratio) in enumerate(sites)]
    everybody = pd.concat([frame.assign(site=f"s{k}") for k, frame in enumerate(frames)], ignore_index=True)
    one = fitted(everybody.assign(case=everybody.index), age=sccs.Groups([183], by="site")).table(interval="profile")
    found = pool([fitted(frame, age=sccs.Groups([183])) for frame in frames]).table()
    assert_allclose(found[FIGURES], one[FIGURES][:1], 3e-4, 1e-4)
    assert found[["effect", "label", "status"]].values.tolist() == [["drug", "days 1 to 28", "ok"]]


def test_every_exposure_term_has_a_row_and_a_site_may_lack_one():
    frames = [cases(150, 3, seed).assign(brand=lambda frame: np.where(frame.case % 2, "A", "B")) for seed in (1, 2)]
    fits = {
        "north": fitted(frames[0].query("brand == 'B'"), dataclasses.replace(DRUG, by="brand")),
        "south": fitted(frames[1].rename(columns={"brand": "make"}), dataclasses.replace(DRUG, by="make")),
    }
    with pytest.warns(sccs.SccsWarning, match=r"north \(it has no such term\)"):
        pooled = pool(fits)
    assert pooled.table().sites.tolist() == [2, 1]
    both = fitted(pd.concat(frames).query("brand == 'B'").assign(case=range(150)))
    assert_allclose(pooled.table().estimate, [both.estimates.iloc[0], fits["south"].estimates.iloc[0]], 0, 2e-4)
    assert pooled.sites().used.tolist() == [True, True, False, True]
    assert pool(fits, "make B, days 1 to 28").table().estimate[0] == pooled.table().estimate[0]
    with pytest.raises(sccs.InputError, match="several terms"):
        pooled.profile()


def test_each_site_has_its_own_profile_interval():
    fits = [fitted(counted(*counts)) for counts in [*COUNTS, (3, 0)]]
    own = pd.concat([fit.table(0.9, "profile") for fit in fits])
    pooled = pool(fits, level=0.9)
    assert_allclose(pooled.sites()[FIGURES], own[FIGURES], 3e-4)
    x = np.linspace(-3, 3, 7)
    assert_allclose(np.diff(pooled.profile()(x)), np.diff(binomial(38, 132, x)), 1e-3)
    assert "site 4" in repr(pooled) and "<table>" in pooled._repr_html_()


def test_no_event_at_any_site():
    fits = [fitted(counted(0, outside)) for outside in (5, 30)]
    row = pool(fits).table().iloc[0]
    assert (row.estimate, row.lower, row.status) == (-np.inf, 0, "infinite: no events in the window")
    assert row.upper == pytest.approx(fitted(counted(0, 35)).table().upper[0], rel=2e-4)
    assert "the prior alone" in pool(fits, effects="random").table().status[0]


def test_estimates_get_inverse_variance_weights():
    y, s = np.array([0.1, 3, -1]), np.array([1e-4, 2e-4, 5])
    row, w = pool(estimates(y, s)).table().iloc[0], s**-2
    assert_allclose(
        [row.estimate, row.std_error, row.q], [w @ y / w.sum(), w.sum() ** -0.5, w @ (y - row.estimate) ** 2], 1e-5
    )


def test_straight_and_cubic_profiles_add_exactly():
    straight, cubic = Profile([-3, 0.4, 1, 3], [-9, 0, -0.1, -7]), binomial_profile(5, 20)
    x = np.linspace(-2.9, 2.9, 41)
    with pytest.warns(sccs.SccsWarning, match="too few points"):
        summed = pool([straight, cubic]).profile()
    assert_allclose(np.diff(summed(x)), np.diff(straight(x) + cubic(x)), 0, 1e-5)


@pytest.mark.parametrize(
    ("y", "s", "priors"),
    [
        ([0.2, 0.9, 0.5], [0.3, 0.2, 0.5], (2, 0.5)),
        ([0.7, 0.7005, 0.6998, 0.7002, 0.7001], [3e-4] * 5, (2, 0.5)),
        ([0.1, 1.5, 0.6], [1e-3] * 3, (0.5, 0.1)),
        ([0.4], [0.01], (2, 0.5)),
        ([-4, 6], [3, 5], (50, 4)),
    ],
    ids=["usual", "large and alike", "large and unlike", "one", "vague"],
)
def test_random_effects_of_normal_curves(y, s, priors):
    """Given tau, all is normal. So only tau needs a grid."""
    row = pool(estimates(y, s), effects="random", mean_prior=priors[0], tau_prior=priors[1]).table().iloc[0]
    tau = np.geomspace(1e-9, 40, 20_000)
    w = 1 / (np.square(s) + tau[:, None] ** 2)
    precision = w.sum(1) + priors[0] ** -2
    mean = w @ y / precision
    misfit = (w * (y - mean[:, None]) ** 2).sum(1) + (mean / priors[0]) ** 2 + (tau / priors[1]) ** 2
    weights = np.exp((np.log(w).sum(1) - np.log(precision) - misfit) / 2) * tau
    weights /= weights.sum()
    sd = np.sqrt(weights @ (1 / precision + (mean - weights @ mean) ** 2))
    assert_allclose([row.estimate, row.std_error], [weights @ mean, sd], 0, 2e-3 * sd)
    assert weights[tau < row.tau].sum() == pytest.approx(0.5, abs=3e-3)
    assert weights[(tau > row.tau_lower) & (tau < row.tau_upper)].sum() == pytest.approx(0.95, abs=2e-3)
    ends = np.log([[row.lower], [row.upper]])
    assert np.diff(stats.norm.cdf(ends, mean, precision**-0.5) @ weights) == pytest.approx(0.95, abs=3e-4)
    assert_allclose(*(stats.norm.pdf(ends, mean, precision**-0.5) @ weights), 0.02)
    ends = np.log([[row.prediction_lower], [row.prediction_upper]])
    assert_allclose(stats.norm.cdf(ends, mean, np.sqrt(1 / precision + tau**2)) @ weights, [0.025, 0.975], 0, 2e-4)


@pytest.mark.parametrize("counts", [COUNTS, [(0, 5), (0, 300)]], ids=["some events", "none"])
def test_random_effects_of_skewed_curves(counts):
    row = pool([binomial_profile(*one) for one in counts], effects="random").table().iloc[0]
    mean, tau, z = np.linspace(-14, 6, 400), (np.arange(60) + 0.5) / 20, np.linspace(-7, 7, 141)
    x = mean[:, None, None] + tau[:, None] * z
    weights = np.prod([np.exp(binomial(*one, x)) @ stats.norm.pdf(z) for one in counts], 0)
    weights = weights @ stats.norm.pdf(tau, 0, 0.5) * stats.norm.pdf(mean, 0, 2)
    centre = np.average(mean, weights=weights)
    sd = np.sqrt(np.average((mean - centre) ** 2, weights=weights))
    assert_allclose([row.estimate, row.std_error], [centre, sd], 0, 1e-3)


def test_random_effects_without_priors():
    y = np.array([0.1, 0.5, 1.2, 0.9])
    for method, variance in (("ml", y.var()), ("reml", y.var(ddof=1)), ("dl", y.var(ddof=1))):
        row = pool(estimates(y, 0.2), effects="random", method=method).table().iloc[0]
        assert_allclose([row.estimate, row.tau**2, row.std_error**2], [y.mean(), variance - 0.04, variance / 4], 1e-6)
        row = pool(estimates(y, 2), effects="random", method=method).table().iloc[0]
        assert (row.tau, row.std_error) == (0, pytest.approx(1))


def test_nothing_is_extrapolated_in_silence():
    def to_ten(*counts):
        return binomial_profile(*counts).table().query("abs(point) < 2.35")

    with pytest.warns(sccs.SccsWarning, match="beyond the range of the profile of a and b"):
        row = pool({"a": to_ten(4, 6), "b": to_ten(3, 5)}).table().iloc[0]
    assert row.upper > 10 and "extrapolated" in row.status
    with pytest.warns(sccs.SccsWarning, match="maximum lies above"):
        row = pool([to_ten(40, 6), to_ten(30, 5)]).table().iloc[0]
    assert np.isnan(row.estimate) and row.upper == np.inf
    with pytest.warns(sccs.SccsWarning, match="beyond the range of the profile of site 1\\.$"):
        pool([to_ten(40, 6), to_ten(30, 200), to_ten(30, 300), to_ten(20, 300)], effects="random")


def test_ohdsis_export(tmp_path):
    both, path = pd.concat([exported(1), exported(2)]), tmp_path / "sccs_likelihood_profile.csv"
    both.to_csv(path, index=False)
    for given in (both, path, str(path)):
        with pytest.raises(sccs.InputError, match=r"analysis_id is 1 and 2.*where=\{'analysis_id': 1\}"):
            pool(given)
        pooled = pool(given, where={"analysis_id": 2})
        assert pooled.table().ratio[0] == pytest.approx(RATIO, rel=1e-4)
        assert pooled.sites().site.tolist() == ["00", "01", "02"]
    with pytest.raises(sccs.InputError, match="analysis_id is 1 for site 1 but 2 for site 2"):
        pool([exported(1).query("database_id == '00'"), exported(2).query("database_id == '01'")])
    with pytest.raises(sccs.InputError, match="no row has analysis_id 3"):
        pool(both, where={"analysis_id": 3})


def test_a_site_given_twice_is_refused():
    fit, frame = fitted(counted(3, 9)), binomial_profile(3, 9).table()
    for sites in ([fit, fit], {"a": fit, "b": fitted(counted(3, 9))}, [fit, Profile.of(fit)], [frame, frame]):
        with pytest.raises(sccs.InputError, match="twice"):
            pool(sites)
    with pytest.warns(sccs.SccsWarning, match="the same profile"):
        pool([frame, frame.copy()])
    assert pool([fit, fitted(counted(3, 9).assign(dose=101))]).table().sites[0] == 2


@pytest.mark.parametrize(
    ("sites", "settings", "fault"),
    [
        ([], {}, "no site was given"),
        ([1, 2], {}, "must be a fit"),
        ("no such file.csv", {}, "there is no file"),
        (pd.DataFrame({"a": [1]}), {}, "needs the columns"),
        (estimates([np.nan], 1), {}, "nothing to pool"),
        (estimates([1, 2], 1).assign(site="a"), {}, "names a site twice"),
        (exported().assign(sex=np.arange(1203) % 2), {}, "both 'database_id' and 'sex'"),
        (estimates([1, 2], 1), {"effects": "mixed"}, "effects cannot be"),
        (estimates([1, 2], 1), {"level": 95}, "level must lie"),
        (estimates([1, 2], 1), {"tau_prior": 1}, "only for"),
        (estimates([1, 2], 1), {"method": "ml"}, "for random effects"),
        (estimates([1], 1), {"effects": "random", "method": "ml"}, "at least two"),
        (exported(), {"effects": "random", "method": "dl"}, "for estimates with standard errors"),
    ],
    ids=range(13),
)
def test_bad_input(sites, settings, fault):
    with pytest.raises(sccs.InputError, match=fault):
        pool(sites, **settings)


def test_a_table_of_estimates_as_a_spreadsheet_saves_it(tmp_path):
    """By hand: weights of 16 and 4 on 0.25 and 1.5."""
    text = "Results\n\n Site ;Estimate;STD_ERROR\nnorth;0,25;0,25\nsouth;1,5;0,5\n"
    (file := tmp_path / "sites.csv").write_text(text, encoding="utf-16")
    assert pool(file).table().estimate[0] == pytest.approx(0.5)
    for row, reason in {"Overall;0,5;0,22": "looks like a total", "east;#N/B;0,2": "numbers, not"}.items():
        file.write_text(text + row)
        with pytest.raises(sccs.InputError, match=reason):
            pool(file)


def test_profiles_that_cannot_be_interpolated_are_named():
    points = np.linspace(-2, 2, 9)
    frame = pd.DataFrame({"point": points, "value": -50 * (points - 0.3) ** 2, "derivative": -100 * (points - 0.3)})
    assert pool([frame]).table().estimate[0] == pytest.approx(0.3)
    with pytest.warns(sccs.SccsWarning, match="too few points"):
        assert "too few points" in pool([frame.assign(derivative=np.nan)]).sites().status[0]
    mild = {f"site {k}": frame.assign(value=-2 * (points - k / 50) ** 2)[["point", "value"]] for k in range(5)}
    assert pool([mild["site 0"]]).table().status[0] == "ok"
    with pytest.warns(sccs.SccsWarning, match="Together the profiles have too few points"):
        pool(mild)
    close = np.array([-2, -1.0004, -0.9986, 0, 0.3, 1, 2])
    rounded = pd.DataFrame({"point": close, "value": -500 * (close - 0.3) ** 2, "derivative": -1000 * (close - 0.3)})
    assert pool([rounded.round(3)]).table().estimate[0] == pytest.approx(0.3)
    with pytest.raises(sccs.InputError, match="derivatives do not fit its values"):
        pool([frame.assign(derivative=-frame.derivative)])


def test_outcomes_are_not_sites_and_a_saved_copy_is_not_another(tmp_path):
    with pytest.raises(sccs.InputError, match="several questions: outcome is"):
        pool(pd.DataFrame({"outcome": ["rash", "fever"], "estimate": [0.1, 0.9], "std_error": 0.2}))
    (fit := fitted(cases(80, 3, 1))).save(tmp_path / "fit.json")
    with pytest.raises(sccs.InputError, match="the same fit"):
        pool([fit, sccs.load(tmp_path / "fit.json")])
