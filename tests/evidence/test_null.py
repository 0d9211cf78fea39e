"""The null and calibration against closed forms, SciPy's integrals and a planted bias."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import sccsjax as sccs
from sccsjax.evidence import Profile, fit_null, pool
from sccsjax.evidence.pieces import Stack
from sccsjax.evidence.profiles import pieces_of
from sccsjax.evidence.quadrature import marginal
from tests.evidence.coverage import coverage, fitted_profile
from tests.evidence.studies import SHARE, binomial, binomial_profile, counted, estimates, fitted

SPARSE = [(0, 9), (0, 25), (1, 6), (7, 20), (3, 30), (12, 25), (1, 40), (2, 0)]
Y = np.array([-0.3, 0.1, 0.2, 0.45, 0.6, 0.9])


def by_scipy(inside, outside, mean, sd):
    top = binomial(inside, outside, np.linspace(-40, 40, 800_001)).max()
    peak = np.clip(np.log(max(inside, 0.1) / max(outside, 0.1) / SHARE * (1 - SHARE)), mean - 9 * sd, mean + 9 * sd)

    def integrand(x):
        return np.exp(binomial(inside, outside, x) - top - ((x - mean) / sd) ** 2 / 2) / (sd * np.sqrt(2 * np.pi))

    breaks = peak + np.array([-1, -0.1, 0, 0.1, 1]) * min(sd, 1)
    return np.log(integrate.quad(integrand, mean - 12 * sd, mean + 12 * sd, points=breaks, epsabs=0, limit=200)[0])


def parabola(estimate, std_error):
    """As points, so that nothing knows it to be normal."""
    z = np.linspace(-300, 300, 9)
    return Profile(estimate + std_error * z, -(z**2) / 2, -z / std_error)


@pytest.mark.parametrize("sd", [0.01, 0.3, 3])
@pytest.mark.parametrize("counts", [(0, 9), (3, 0), (1, 30), (900, 9000)])
def test_the_integral_is_scipys(counts, sd):
    found = marginal(Stack([pieces_of(binomial_profile(*counts))]), np.array([0.2]), np.array([sd]))
    assert found.value[0] == pytest.approx(by_scipy(*counts, 0.2, sd), abs=5e-4)


@pytest.mark.parametrize("std_error", [1e-6, 1e-3, 0.2, 0.37, 0.4, 50])
def test_equal_errors_have_a_closed_form(std_error):
    null = fit_null(estimates(Y, std_error))
    assert_allclose([null.mean, null.sd], [Y.mean(), np.sqrt(max(Y.var() - std_error**2, 0))], 0, 1e-6)
    assert (null.sd == 0) == (std_error > Y.std())
    assert type(null.mean) is type(null.sd) is float
    folded = stats.foldnorm.mean(null.mean / null.sd, scale=null.sd) if null.sd else null.mean
    assert null.expected_error == pytest.approx(folded)


@pytest.mark.parametrize("seed", range(8))
def test_very_unequal_errors_reach_the_highest_top(seed):
    rng = np.random.default_rng(seed)
    s = np.exp(rng.uniform(-6, 0, 7))
    y = rng.normal(0.2, np.hypot(s, [0, 0.02, 0.3][seed % 3]))
    null, sds = fit_null(estimates(y, s)), np.concatenate([[0], np.geomspace(1e-5, 3, 3000)])[:, None]
    means = (y / (s**2 + sds**2)).sum(1, keepdims=True) / (1 / (s**2 + sds**2)).sum(1, keepdims=True)
    best = stats.norm.logpdf(y, means, np.hypot(s, sds)).sum(1).max()
    assert stats.norm.logpdf(y, null.mean, np.hypot(s, null.sd)).sum() >= best - 1e-7


def test_the_unit_of_a_ratio_is_no_matter():
    null, small = fit_null(estimates(Y, 0.2)), fit_null(estimates(Y * 1e-6, 0.2e-6))
    assert_allclose([small.mean * 1e6, small.sd * 1e6], [null.mean, null.sd], 1e-6)


def test_controls_without_an_exposed_event_count():
    null = fit_null([fitted(counted(*counts)) for counts in SPARSE])
    assert null.controls().used.all()
    assert null.controls().estimate[[0, 7]].tolist() == [-np.inf, np.inf]
    x = np.linspace(-15, 15, 6001)
    curves = np.exp([binomial(*counts, x) for counts in SPARSE])
    best = optimize.minimize(
        lambda at: -np.log(curves @ stats.norm.pdf(x, *at)).sum(), [0, 1], method="Nelder-Mead", tol=1e-7
    )
    assert_allclose([null.mean, null.sd], best.x, 0, 5e-4)


def test_every_form_of_profiles_gives_one_null():
    profiles = {f"outcome {k}": binomial_profile(*counts) for k, counts in enumerate(SPARSE)}
    frames = {name: profile.table() for name, profile in profiles.items()}
    long = pd.concat([frame.assign(pain=name) for name, frame in frames.items()]).sample(frac=1, random_state=0)
    null = fit_null(profiles)
    for given in (frames, list(frames.values()), long, [pool([profile]) for profile in profiles.values()]):
        assert fit_null(given).sd == pytest.approx(null.sd, abs=1e-6)
    assert set(fit_null(long).controls().control) == set(profiles)
    assert fit_null(long.drop(columns="derivative")).sd == pytest.approx(null.sd, abs=5e-3)


@pytest.mark.parametrize("std_error", [0.02, 0.3, 5])
def test_a_normal_profile_is_calibrated_by_the_formula(std_error):
    null, y = fit_null(estimates(Y, 0.2)), np.array([-4, 0.3, 1.1, 5])
    spread = np.hypot(null.sd, std_error)
    z, margin = (y - null.mean) / spread, stats.norm.isf(0.05) * spread
    expected = [y - null.mean, np.exp(y - null.mean - margin), np.exp(y - null.mean + margin)]
    expected += [2 * stats.norm.sf(np.abs(z)), stats.norm.sf(z), stats.norm.cdf(z), np.maximum(z, 0) ** 2 / 2]
    columns = ["estimate", "lower", "upper", "p_value", "p_upper", "p_lower", "llr"]
    assert_allclose(null.calibrate(y, std_error=std_error, level=0.9)[columns].T, expected, 1e-7)
    assert_allclose(null.calibrate([parabola(one, std_error) for one in y], level=0.9)[columns].T, expected, 1e-4)


@pytest.mark.parametrize("counts", [(9, 20), (0, 30), (3, 0)])
def test_the_interval_of_a_skewed_profile_inverts_its_p_value(counts):
    null = fit_null(estimates(Y, 0.2))
    row, x = null.calibrate(fitted(counted(*counts))).iloc[0], np.linspace(-30, 30, 120_001)
    curve = binomial(*counts, x)
    plain = stats.norm.sf(np.sign(x[curve.argmax()] - x) * np.sqrt(2 * (curve.max() - curve)))

    def p_upper(ratio):
        return integrate.trapezoid(plain * stats.norm.pdf(x, null.mean + np.log(ratio), null.sd), x)

    assert row.p_upper == pytest.approx(p_upper(1), rel=2e-3)
    assert p_upper(row.lower) == pytest.approx(0.025, rel=2e-3) if counts[0] else row.lower == row.ratio == 0
    assert p_upper(row.upper) == pytest.approx(0.975, abs=5e-5) if counts[1] else row.upper == row.ratio == np.inf


@pytest.mark.slow
def test_the_bayesian_null_against_a_plain_grid():
    null = fit_null(estimates(Y, 0.2), method="bayes")
    mean, sd = np.meshgrid(np.linspace(-4, 4.65, 1200), np.geomspace(1e-3, 30, 600))
    weights = stats.norm.pdf(Y[:, None, None], mean, np.hypot(sd, 0.2)).prod(0) * sd**-2e-4 * np.exp(-1e-4 / sd**2)

    def median(values):
        return np.quantile(values.ravel(), 0.5, weights=weights.ravel(), method="inverted_cdf")

    assert_allclose([null.mean, null.sd], [median(mean), median(sd)], 0, 5e-3)
    p_value = median(2 * stats.norm.sf(np.abs(1.2 - mean) / np.hypot(sd, 0.1)))
    assert null.calibrate(1.2, std_error=0.1).p_value[0] == pytest.approx(p_value, rel=0.03)
    assert null.calibrate(parabola(1.2, 0.1)).p_value[0] == pytest.approx(p_value, rel=0.03)


def test_positive_controls_give_back_their_lines():
    def controls(truth):
        z = (Y - Y.mean()) / Y.std()
        return estimates(0.1 + 0.8 * truth + z * np.hypot(0.2 + 0.1 * truth, 0.15), 0.15)

    null = fit_null(controls(0), positive={np.e: controls(1), np.e**2: controls(2)})
    assert_allclose([null.mean, null.mean_slope, null.sd, null.sd_slope], [0.1, 0.8, 0.2, 0.1], 0, 1e-5)
    row = null.calibrate(1.7, std_error=0.15).iloc[0]
    t = np.log([row.lower, row.ratio, row.upper])
    assert_allclose((1.6 - 0.8 * t) / np.hypot(0.2 + 0.1 * t, 0.15), [1.959964, 0, -1.959964], 0, 1e-4)
    assert "6 negative and 12 positive controls" in repr(null)


def test_what_is_left_out_is_listed_with_its_reason():
    frame = estimates([*Y, np.nan, 9, 0.1], [0.2] * 8 + [np.inf]).assign(outcome=list("abcdefghi"))
    with pytest.warns(sccs.SccsWarning, match=r"g \(its estimate or .* h \(its estimate is beyond"):
        null = fit_null(frame)
    assert null.mean == pytest.approx(Y.mean())
    assert null.controls().query("not used").control.tolist() == list("ghi")
    assert "Left out: g" in repr(null)


@pytest.mark.parametrize(
    ("controls", "fault"),
    [
        (estimates(Y[:4], 0.2), "too few negative controls: 4 can be used"),
        (estimates([*Y[:4], np.nan], 0.2), "4 can be used.* Left out: control 5"),
        ([*(parabola(y, 1) for y in Y[:4]), Profile([0, 1], [2, 2])], "profile is flat"),
        ([], "no control was given"),
        (estimates(Y, 0), "must be above 0"),
        (estimates(Y, "wide"), "must hold numbers"),
        ([binomial_profile(0, n) for n in range(5, 11)], "none has an event in the window"),
        ([binomial_profile(n, 0) for n in range(5, 11)], "none has an event outside the window"),
        ([binomial_profile(*[0, n][:: (-1) ** n]) for n in range(5, 11)], "no upper limit to their spread"),
        ([binomial_profile(0, n).table().query("abs(point) < 2.3") for n in range(5, 11)], "still rise at the lower"),
        ([parabola(0, 1)] * 6, "given twice"),
        (estimates(Y, 0.2).assign(effect="drug", label=["before", "after"] * 3), "several terms"),
        (estimates(Y, 0.2).assign(trueLogRr=[0, 1] * 3), "several true ratios"),
    ],
    ids=range(13),
)
def test_no_number_is_given_for(controls, fault):
    with pytest.raises(sccs.InputError, match=fault):
        fit_null(controls)


@pytest.mark.parametrize(
    "settings",
    [
        {"studies": 15, "targets": 12},
        pytest.param({"studies": 1, "targets": 120, "profile": fitted_profile}, marks=pytest.mark.slow),
    ],
    ids=["from counts", "from fits"],
)
def test_calibrated_intervals_cover_where_plain_ones_do_not(settings):
    found = coverage(controls=50, **settings)
    assert found["plain"] < 0.75
    assert 0.89 < found["ml"] < 0.995


def test_a_posterior_keeps_its_tails_when_it_is_calibrated():
    """With normal sites the mean is normal for each tau, and the bias adds to that."""
    y, s = np.array([0.9, 1.1, 0.8]), np.array([0.1, 0.15, 0.3])
    null = fit_null(pd.DataFrame({"estimate": 0.2 + np.linspace(-0.2, 0.2, 9), "std_error": 0.05}))
    tau = np.arange(0.001, 4, 0.002)[:, None]
    w = 1 / (s**2 + tau**2)
    precision = w.sum(1) + 1 / 4
    mean = w @ y / precision
    weight = np.exp(
        (np.log(w).sum(1) - np.log(precision) - w @ y**2 + precision * mean**2 - (tau[:, 0] / 0.5) ** 2) / 2
    )

    def below(truth):
        return weight @ stats.norm.cdf(truth + null.mean, mean, np.sqrt(1 / precision + null.sd**2)) / weight.sum()

    pooled = sccs.evidence.pool(pd.DataFrame({"estimate": y, "std_error": s}), effects="random")
    row = null.calibrate(pooled).iloc[0]
    assert row.p_value == pytest.approx(2 * below(0), rel=0.01) and row.p_value > pooled.table().p_value[0]
    assert [below(np.log(row[end])) for end in ("lower", "ratio", "upper")] == pytest.approx(
        [0.025, 0.5, 0.975], abs=1e-3
    )


def test_a_precise_posterior_is_calibrated_by_a_wide_null():
    null = fit_null(pd.DataFrame({"estimate": np.linspace(-0.6, 0.6, 9), "std_error": 0.05}))
    sites = pd.DataFrame({"estimate": 0.7 + np.linspace(-0.01, 0.01, 12), "std_error": 0.02})
    row = null.calibrate(sccs.evidence.pool(sites, effects="random")).iloc[0]
    assert row.status == "ok" and np.log(row.upper) == pytest.approx(0.7 + 1.96 * null.sd, abs=2e-3)
