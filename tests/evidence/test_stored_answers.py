"""The answers of EmpiricalCalibration, EvidenceSynthesis and metafor, within the tolerances stated beside them."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.evidence import Profile, fit_null, pool
from sccsjax.evidence.calibration import ErrorModel, calibrated_row

NETWORK = Path(__file__).resolve().parents[3] / "shared" / "network"
pytestmark = pytest.mark.skipif(not NETWORK.is_dir(), reason="the peers' answers in ../shared/network are absent")


def table(name):
    return pd.read_csv(NETWORK / f"{name}.csv")


def answers(folder):
    return json.loads((NETWORK / folder / "expected.json").read_text())


def null_of_estimates(**settings):
    with pytest.warns(sccs.SccsWarning, match="Left out of the negative controls"):
        return fit_null(table("calibration/negative_controls"), **settings)


def assert_intervals(found, stored, tolerance):
    logs = np.column_stack([found.estimate, np.log(found.lower), np.log(found.upper)])
    assert_allclose(logs, pd.DataFrame(stored)[["logRr", "logLb95Rr", "logUb95Rr"]], atol=tolerance, rtol=0)


def fitted(cases):
    series = sccs.CaseSeries(cases, case="case", start="start", end="end", event="event")
    return sccs.standard(series, sccs.Exposure("drug", start="dose", windows=[(1, 28)]), age=sccs.Groups([183]))


@pytest.mark.parametrize(
    ("key", "tolerance", "of_p", "of_interval"), [("fitNull", 1e-3, 0.02, 1e-3), ("fitNull_tight", 1e-6, 1e-4, 1e-4)]
)
def test_null_of_estimates(key, tolerance, of_p, of_interval):
    stored, null = answers("calibration")[key], null_of_estimates()
    assert_allclose(
        [null.mean, null.sd, null.expected_error], [stored["mean"], stored["sd"], stored["ease"]], 0, tolerance
    )
    assert null.controls().used.tolist()[-4:] == [True, False, False, False]
    found = null.calibrate(table("calibration/targets"))
    assert_allclose(found.p_value, stored["p_two_sided"], rtol=of_p)
    assert_allclose(found.p_upper, stored["p_upper"], rtol=of_p)
    assert_intervals(found, stored["interval"], of_interval)
    assert_allclose(found.std_error, [row["seLogRr"] for row in stored["interval"]], atol=of_interval)


def test_bayesian_null():
    stored, null = answers("calibration")["bayesian_null_by_quadrature"], null_of_estimates(method="bayes")
    assert_allclose([null.mean, null.sd, null.expected_error], [stored["mean"], stored["sd"], stored["ease"]], 0, 2e-3)
    assert_allclose(null.calibrate(table("calibration/targets")).p_value, stored["p_two_sided"], rtol=0.05)


@pytest.mark.parametrize(
    ("key", "tolerance"), [("fitSystematicErrorModel", 2e-3), ("systematic_error_model_converged", 1e-4)]
)
def test_positive_controls(key, tolerance):
    stored, groups = answers("calibration")[key], table("calibration/positive_controls").groupby("true_log_rr")
    null = null_of_estimates(positive={np.exp(truth): rows for truth, rows in groups})
    assert_allclose([null.mean, null.mean_slope, null.sd, null.sd_slope], list(stored["model"].values()), 0, tolerance)
    assert_intervals(null.calibrate(table("calibration/targets")), stored["interval"], tolerance)


@pytest.mark.parametrize("source", ["profiles", "cases"])
def test_null_of_sparse_controls(source):
    stored = answers("calibration")["fitNullNonNormalLl"]
    given = dict(iter(table(f"calibration/sparse_{source}").groupby("outcome")))
    if source == "cases":
        given = {name: fitted(cases) for name, cases in given.items()}
    targets = [given.pop("target1"), given.pop("target2")]
    null = fit_null(given)
    assert_allclose([null.mean, null.sd, null.expected_error], [stored["mean"], stored["sd"], stored["ease"]], 0, 2e-3)
    assert null.controls().used.all()
    with pytest.warns(sccs.SccsWarning, match="wider profile") if source == "profiles" else nullcontext():
        found = null.calibrate(targets)  # an upper bound is past the peer's ratio of 10
    assert_allclose(found.p_upper, stored["one_sided_p_of_targets"], atol=2e-3)
    assert_allclose(found.llr, stored["calibrated_llr_of_targets"], rtol=2e-3 if source == "profiles" else 1e-2)
    if source == "profiles":  # the peer's mean is 5e-4 from the maximum, which the ratio multiplies by 4
        peers = ErrorModel(stored["mean"], stored["sd"])
        llr = [calibrated_row(Profile(rows.point, rows.value), peers, None, 0.95)["llr"] for rows in targets]
        assert_allclose(llr, stored["calibrated_llr_of_targets"], 0, 1e-4)


@pytest.mark.parametrize(
    ("kind", "of_estimate", "of_bounds"),
    [
        ("grid_with_gradients", 5e-4, 1e-5),
        ("custom", 5e-4, 1e-5),
        ("skew_normal", 5e-4, 1e-5),
        ("adaptive_grid", 0.01, 0.01),
        ("grid", 0.01, 0.01),
        ("grid_with_gradients_tight", 1e-6, 1e-6),
    ],
)
def test_fixed_effect(kind, of_estimate, of_bounds):
    stored = answers("pooling")["fixed_effect"][kind]
    row = pool(NETWORK / "pooling" / f"{kind.removesuffix('_tight')}.csv").table().iloc[0]
    assert row.sites == 6
    assert row.estimate == pytest.approx(stored["logRr"], abs=of_estimate)
    assert_allclose(np.log([row.lower, row.upper]), np.log([stored["lb"], stored["ub"]]), 0, of_bounds)
    assert row.std_error == pytest.approx(stored.get("seLogRr", row.std_error), abs=of_bounds)


def test_hermite():
    stored, sites = answers("pooling")["hermite"], table("pooling/grid_with_gradients").groupby("site")
    found = [Profile(rows.point, rows.value, rows.derivative)(stored["x"]) for _, rows in sites]
    assert_allclose(found, stored["value_by_site"], 0, 1e-6)


def test_fits_give_the_peers_profiles_and_the_one_model():
    fits = {site: fitted(cases) for site, cases in table("pooling/cases").groupby("site")}
    for site, rows in table("pooling/grid_with_gradients").groupby("site"):
        exact = fits[site].profile(0, rows.point).log_likelihood
        assert_allclose(exact - exact.max(), rows.value - rows.value.max(), 0, 1e-5)
        values = Profile.of(fits[site])(rows.point)
        assert_allclose(values - values.max(), rows.value - rows.value.max(), 3e-4, 1e-5)
    stored, row = answers("pooling")["fixed_effect"]["all_cases_in_one_model"], pool(fits).table().iloc[0]
    assert_allclose(
        np.log([row.ratio, row.lower, row.upper]), [stored["logRr"], *np.log([stored["lb"], stored["ub"]])], 0, 1e-3
    )


@pytest.mark.parametrize("method", ["FE", "DL", "ML", "REML"])
def test_estimates_pool_as_in_metafor(method):
    stored = answers("pooling")["normal_metafor"][method]
    settings = {} if method == "FE" else {"effects": "random", "method": method.lower()}
    with pytest.warns(sccs.SccsWarning, match="Left out of the pool: 6"):
        row = pool(table("pooling/normal"), **settings).table().iloc[0]
    found = [row.sites, row.estimate, row.std_error, row.get("tau", 0) ** 2, row.q]
    assert_allclose(found, list(stored.values()), 0, 1e-6)


def test_random_effects_by_maximum_likelihood():
    stored = answers("pooling")["random_effects_ml_adaptive_grid"]
    row = pool(table("pooling/adaptive_grid"), effects="random", method="ml").table().iloc[0]
    assert_allclose([row.estimate, row.tau], [stored["mu"], stored["tau"]], 0, 5e-3)


@pytest.mark.parametrize("folder", ["pooling", "pooling/published"])
def test_bayesian_random_effects(folder):
    stored = answers(folder)["bayesian_by_quadrature"]
    row = pool(table(f"{folder}/grid_with_gradients"), effects="random").table().iloc[0]
    assert_allclose(
        [row.estimate, row.std_error, row.tau], [stored["mu_mean"], stored["mu_sd"], stored["tau_median"]], 0, 5e-3
    )
    assert_allclose(np.log([row.prediction_lower, row.prediction_upper]), stored["new_site_equal_tails"], 0, 5e-3)
    assert_allclose(np.log([row.lower, row.upper]), stored["mu_hdi"], 0, 0.02)
    assert_allclose([row.tau_lower, row.tau_upper], stored["tau_hdi"], 0, 0.02)


def test_the_published_vignette():
    printed, sites = answers("pooling/published")["printed_in_vignette"], table("pooling/published/grid_with_gradients")
    row, stored = pool(sites).table().iloc[0], printed["fixed_effect"]
    assert row.estimate == pytest.approx(stored["logRr"], abs=5e-4)
    assert_allclose(np.log([row.lower, row.upper]), np.log([stored["lb"], stored["ub"]]), 0, 1e-5)
    row = pool(sites, effects="random").table().iloc[0]
    sampled = list(printed["bayesian_java_mcmc"].values())
    assert_allclose(np.log([row.ratio, row.lower, row.upper]), np.log(sampled), 0, 0.05)
