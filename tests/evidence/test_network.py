"""Sites' files pooled, with their negative controls."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import sccsjax as sccs
from sccsjax import plot
from sccsjax.evidence import Profile, fit_null, fit_site, pool
from tests.networks import CONTROLS, PLAIN, SIZES, STUDY, TERM, cases, fit_of, quietly, saved, site

pytestmark = pytest.mark.filterwarnings("ignore:.*(failed a check|expected systematic error)")
FIGURES = ["ratio", "lower", "upper"]
CALIBRATED = [f"calibrated_{name}" for name in FIGURES]


def edited(path, change):
    change(stored := json.loads(path.read_text()))
    path.write_text(json.dumps(stored))


def test_the_calibrated_pool_is_that_of_one_site_with_all_the_cases():
    whole = fit_site(STUDY, pd.concat(map(cases, SIZES)), name="all")
    result = pool(list(map(site, SIZES)))
    assert result.sites().ratio.iloc[-1] == 0 and list(result.table().sites) == [3, 3]
    # The window before exposure has a ratio of its own at each site, which is all that differs.
    np.testing.assert_allclose(result.table().loc[[1], CALIBRATED], whole.table().loc[[1], CALIBRATED], rtol=3e-3)
    np.testing.assert_allclose(result.controls()[FIGURES], whole.controls()[FIGURES], rtol=3e-3)


@pytest.mark.slow
def test_random_effects_have_the_null_of_the_fixed_effect():
    def pooled(column):
        return pool({name: fit_of(cases(name), column) for name in ("north", "south")}, TERM, effects="random")

    expected = fit_null(list(map(pooled, CONTROLS))).calibrate(outcome := pooled("event"))
    network, fixed = (pool([site("north"), site("south")], TERM, effects=kind) for kind in ("random", "fixed"))
    pd.testing.assert_frame_equal(network.nulls(), fixed.nulls())
    result = network.table()
    np.testing.assert_allclose(result[CALIBRATED], expected[FIGURES], rtol=1e-4)
    assert result.prediction_upper[0] == approx(outcome.table().prediction_upper[0])


def test_a_control_with_no_case_at_a_site_is_pooled_over_the_others():
    south = quietly(fit_site, STUDY, cases("south").assign(control0=np.nan), name="south")
    controls = pool([site("north"), south]).controls()
    assert list(controls.sites) == [1, 2, 2, 2, 2, 2]
    assert controls.ratio[0] == approx(site("north").controls().ratio[0])


def test_a_control_that_a_site_never_tried_is_not_used(tmp_path):
    north, south = saved(tmp_path, ["north", "south"])
    edited(south, lambda stored: stored["controls"].pop(0))
    with pytest.warns(sccs.SccsWarning, match="lists of negative controls differ"):
        result = pool([north, south])
    assert list(result.controls().used) == [False] + [True] * 5
    assert "south" in result.controls().status[0]


@pytest.mark.parametrize(("check", "is_dropped"), [("time stability", True), ("power", False)])
def test_a_site_that_failed_is_named_and_can_be_dropped_with_its_controls(check, is_dropped, tmp_path):
    def judge(stored):
        for row in stored["checks"]:
            row["verdict"] = "fail" if stored["name"] == "south" and row["check"] == check else "pass"

    for path in (paths := saved(tmp_path, ["north", "south"])):
        edited(path, judge)
    both = pool(paths)
    assert f"south failed a check ({check}), and is pooled" in str(both)
    result, expected = quietly(pool, paths, drop_failed=True), site("north") if is_dropped else both
    np.testing.assert_allclose(result.table()[FIGURES + CALIBRATED], expected.table()[FIGURES + CALIBRATED], rtol=1e-5)
    texts = [text.get_text() for text in plot.sites(result, ax=Figure().subplots()).texts]
    assert ("left out" in texts) == is_dropped


OTHER_DESIGNS = {
    "windows": {"exposure": [{"name": "drug", "start": "dose", "windows": [[-14, -1], [0, 28]]}]},
    "outcome": {"data": {"event": "control0"}},
    "first_event_only": {"data": {"first_event_only": True}},
    "check": {"negative_controls": {"check": True}},
}


@pytest.mark.parametrize("difference", OTHER_DESIGNS)
def test_another_design_is_refused(difference):
    other = fit_site(PLAIN | OTHER_DESIGNS[difference], cases("south"), name="south")
    with pytest.raises(sccs.InputError, match=f"designs differ.*{difference} is .* at north but .* at south"):
        pool([site("north"), other])


def test_a_site_is_not_counted_twice(tmp_path):
    again = fit_site(PLAIN, cases("north")[::-1], name="another", mask=20)
    with pytest.raises(sccs.InputError, match="one site under two names"):
        pool([site("north"), site("south"), again])
    with pytest.raises(sccs.InputError, match="'north' is given twice"):
        pool([site("north"), *saved(tmp_path, ["north"])])


def test_a_table_of_profiles_joins_the_files_without_calibration():
    south = Profile.of(fit_of(cases("south")), TERM).table()
    with pytest.warns(sccs.SccsWarning) as caught:
        result = pool({"A": site("north"), "B": south})
    assert any("design of B is not known" in str(warning.message) for warning in caught)
    assert result.table().ratio[0] == approx(pool([site("north"), site("south")], TERM).table().ratio[0])
    assert list(result.sites().site) == ["A", "B"] and np.isnan(result.table().calibrated_ratio[0])
    with pytest.raises(sccs.InputError, match="fit_site"):
        pool([site("north"), fit_of(cases("south"))])


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def test_the_forest_plot_shows_the_tables():
    result = pool(list(map(site, SIZES)), TERM, effects="random")
    ax, row = plot.sites(result, ax=Figure().subplots()), result.table().iloc[0]
    assert list(drawn(ax, "estimates")[0].get_xdata()) == approx(list(result.sites().ratio[:2]))
    assert list(drawn(ax, "infinite")[0].get_ydata()) == [2]
    assert list(drawn(ax, "pooled")[0].get_xy()[:3, 0]) == approx([row.lower, row.ratio, row.upper])
    assert drawn(ax, "calibrated")[0].get_xy()[0, 0] == approx(row.calibrated_lower)
    band = drawn(ax, "prediction")[0].get_paths()[0].vertices[:, 0]
    assert [band.min(), band.max()] == approx([row.prediction_lower, row.prediction_upper])


def test_the_calibration_plot_accounts_for_every_control():
    ax, ratios = plot.calibration(site("island"), ax=Figure().subplots()), site("island").controls().ratio
    assert list(drawn(ax, "controls")[0].get_xdata()) == approx(list(ratios[ratios > 0]))
    assert f"{sum(ratios == 0)} with ratio 0" in ax.get_xlabel() and "outcome is not drawn" in ax.get_xlabel()
    ax, null = plot.calibration(site("north"), ax=Figure().subplots()), site("north").nulls().iloc[0]
    edge = drawn(ax, "calibrated")[1].get_paths()[0].vertices[:, 0].min()
    assert edge == approx(np.exp(null["mean"] + 1.959964 * null.sd))
    with pytest.raises(sccs.NotApplicableError, match="no negative controls"):
        plot.calibration(site("north"), 0)


def test_the_report_stands_alone_and_escapes_names(tmp_path):
    pool({"<b>$a$": site("north"), "island": site("island")}).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    pictures = [base64.b64decode(data).decode() for data in re.findall(r"base64,([^\"]+)", page)]
    assert len(pictures) == 3 and "&lt;b&gt;$a$" in pictures[1] and "negative controls" in pictures[2]
    assert "days 0 to 27" in page and not re.search(r"<b>|<script|https?:", page)
