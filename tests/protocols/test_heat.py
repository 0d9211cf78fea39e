"""The heat protocol recovers its truth, and agrees with R's gnm, whose figures heat.R has written to heat_gnm.csv."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sccsjax as sccs
from sccsjax import plot
from sccsjax.cli import run
from sccsjax.simulate.protocols import heat

GNM = pd.read_csv(Path(__file__).with_name("heat_gnm.csv")).groupby("figure").value.apply(np.array)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heat")
    for name, table in heat.tables(1).items():
        table.to_csv(folder / name, index=False)
    (folder / "study.toml").write_bytes(Path(heat.__file__).with_suffix(".toml").read_bytes())
    return folder / "study.toml"


@pytest.fixture(scope="module")
def fit(study):
    return sccs.fit_study(study)


def assert_as_gnm(table, name):
    assert_allclose((table.estimate - GNM[f"{name} estimate"]) / table.std_error, 0, atol=1e-5)
    assert_allclose(table.std_error, GNM[f"{name} std_error"], rtol=1e-5)


def test_the_estimates_are_those_of_gnm(fit):
    assert_as_gnm(fit.table(), "term")
    assert_as_gnm(fit.curve("temperature", at=[-1, 0, 10, 25, 30]), "curve")
    assert_as_gnm(fit.cumulative("pm10"), "pm10")


def test_the_dispersion_and_tests_are_those_of_gnm(fit):
    residuals = fit.residuals().residual
    assert len(residuals) == GNM["rows"][0]
    assert_allclose(residuals.iloc[[0, 1, 999, -1]], GNM["residual"], atol=1e-6)
    assert_allclose(fit.dispersion, GNM["dispersion"], rtol=1e-7)
    tests = pd.DataFrame(map(fit.likelihood_ratio_test, ["temperature", "pm10"]))
    assert_allclose(tests.statistic, GNM["test statistic"], rtol=1e-6)
    assert_allclose(tests.p_value, GNM["test p_value"], rtol=1e-4)


def test_quantile_knots_an_offset_and_clusters_are_as_in_r(study):
    settings = {"event": "died", "time": "date", "stratum": "city", "stratify": "year month weekday"}
    strata = sccs.Strata(study.parent / "deaths.csv", daily=study.parent / "weather.csv", drop_blanks=True, **settings)
    formula = "lag(ns(temperature, df=2), c(0, 5)) + ns(lag(pm10, 1), df=3) + offset(temperature / 100)"
    fit = sccs.conditional_poisson(strata, formula, cluster=["city", "year", "month"])
    assert_as_gnm(fit.table(), "clustered term")
    with pytest.warns(sccs.SccsWarning, match="leave out the offset"):
        assert_as_gnm(fit.cumulative("temperature", reference=18, at=28), "clustered sum")


def test_the_truth_is_recovered(fit):
    curve, pm10 = fit.curve("temperature", at=[0, 10, 25, 30]), fit.cumulative("pm10")
    for table, truth in ((curve, heat.temperature_ratio(curve.value)), (pm10, np.cumprod(heat.PM10_RATIOS))):
        assert ((table.lower < truth) & (truth < table.upper)).all()
        assert (table.std_error < 0.035).all()
    assert fit.dispersion == pytest.approx(heat.DISPERSION, abs=0.06)


def test_the_command_prints_saves_and_reports_it_all(study, fit, capsys):
    saved, report = study.with_name("result.json"), study.with_name("report.html")
    assert run(["fit", str(study), "--output", str(saved), "--report", str(report)]) == 0
    printed, page, loaded = capsys.readouterr().out, report.read_text("utf-8"), sccs.load(saved)
    for words in (f"{GNM['df'][0]:,.0f} df", "scaled by the dispersion, of pm10", "Ratios of temperature against 20"):
        assert words in printed and words in page
    for words in ("other days of its year, month and weekday", "The effect of temperature", "residual of each day"):
        assert words in page
    assert "Not drawn" not in page
    assert repr(loaded) == printed.rstrip() and loaded.dispersion == fit.dispersion
    assert_frame_equal(loaded.curve("temperature"), fit.curve("temperature"))
    assert_frame_equal(loaded.cumulative("pm10"), fit.cumulative("pm10"))
    with pytest.raises(sccs.NotApplicableError, match="needs the fit"):
        loaded.curve("temperature", reference=15)


def test_a_mask_keeps_the_ratios_and_hides_the_rows(fit, tmp_path):
    masked = fit.masked(5)
    masked.save(tmp_path / "result.json")
    record = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert set(record["dispersion"]) == {"pearson", "autocorrelation"}
    assert record["attrition"][1]["step"] == "[masked] rows that a lag leaves blank"
    assert_frame_equal(pd.DataFrame(record["cumulative"]["pm10"]), fit.cumulative("pm10"))
    assert_frame_equal(masked.curve("temperature"), fit.curve("temperature"))
    with pytest.raises(sccs.NotApplicableError, match="masked"):
        masked.residuals()


def test_the_plot_draws_the_curve(fit):
    ax, table = (
        plot.curve(fit, "temperature", reference=15, ax=Figure().subplots()),
        fit.curve("temperature", reference=15),
    )
    (line,) = [line for line in ax.lines if line.get_gid() == "curve"]
    assert_allclose(line.get_xydata(), table[["value", "ratio"]], atol=1e-12)
    assert ax.get_xlabel() == "temperature (against 15)"
