"""The scan against hand calculations, exact enumeration, plain fits and its peers' answers."""

import itertools
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import sccsjax as sccs
from sccsjax.api.study import Study
from sccsjax.inference import scan_statistic
from sccsjax.packing import lag_patterns
from tests.monitor.scanned import CUTS, VACCINE, infants, scan

pytestmark = pytest.mark.slow
PEERS = Path(__file__).parents[3] / "shared" / "network" / "scan"
needs_peers = pytest.mark.skipif(not PEERS.is_dir(), reason="the peers' answers are not part of the project")
AGE = sccs.Groups(CUTS)


def within(first, last, **settings):
    return replace(VACCINE, windows=[(first, last)], **settings)


def same_days(days, last):
    """Everybody is observed on days 1 to `last` after the dose."""
    return pd.DataFrame({"case": range(len(days)), "start": 1, "end": last, "dose": 0, "event": list(days)})


def test_by_hand():
    """Six of ten events are on days 3 and 4 of ten."""
    result = scan(same_days([1, 3, 3, 3, 4, 4, 4, 6, 8, 10], 10), within(1, 10), (2, 5))
    best = result.table().iloc[0]
    assert (best["first"], best["last"], best.events, best.status) == (3, 4, 6, "ok")
    assert result.n_windows == 9 + 8 + 7 + 6
    log_ratio = 6 * np.log(6 / 2) + 4 * np.log(4 / 8)
    assert_allclose([best.expected, best.ratio, best.excess, best.log_likelihood_ratio], [2, 6, 5, log_ratio], 1e-6)
    assert_allclose(best.search_statistic, log_ratio, 1e-4)
    assert "biased upward" in repr(result)


@pytest.mark.filterwarnings("ignore:.*follow a later dose")
def test_p_values_are_those_of_every_possible_data_set():
    """With two doses close together, unequal follow-up, a weight, and a case with two events. Ties count."""
    rows = [(1, 1, 6, 0, 2, 2, 3), (2, 2, 7, 1, np.nan, 1, 3), (2, 2, 7, 1, np.nan, 1, 4), (3, 1, 3, 0, np.nan, 1, 3)]
    frame = pd.DataFrame(rows, columns=["case", "start", "end", "dose", "dose2", "copies", "event"])
    frame = frame.loc[frame.index.repeat(frame.copies)]
    windows = [(first, last) for first in range(1, 5) for last in range(first, min(first + 2, 5))]
    days = [np.arange(row.start, row.end + 1) for row in frame.itertuples()]

    def inside(row, day):
        return np.array([any(a <= day - dose <= b for dose in (row.dose, row.dose2)) for a, b in windows])

    of_days = [np.array([inside(row, day) for day in own]) for row, own in zip(frame.itertuples(), days, strict=True)]
    chance = np.array([own.mean(0) for own in of_days]).T

    def statistic(p, count):
        loss = lambda beta: np.log1p(p * np.expm1(beta)).sum() - count * beta  # noqa: E731
        return -minimize_scalar(loss, bounds=(0, 40), method="bounded").fun * (count >= 2)

    by_count = np.array([[statistic(p, count) for count in range(len(frame) + 1)] for p in chance])
    maxima = np.array([by_count[range(len(windows)), sum(draw)].max() for draw in itertools.product(*of_days)])
    observed = by_count[range(len(windows)), sum(inside(row, row.event) for row in frame.itertuples())]
    exact = np.array([(maxima >= value - 1e-4).mean() for value in observed])

    exposure = within(1, 4, start=["dose", "dose2"], overlap="multiply")
    found = scan(frame.drop_duplicates(), exposure, (1, 2), "copies", replicates=49_999).table(windows=windows)
    assert len(np.unique(exact)) > 3
    assert (abs(found.p_value - exact) <= 4 * np.sqrt(exact * (1 - exact) / 49_999) + 1e-12).all()


def test_many_events_are_redrawn_as_binomial_counts():
    """They fill several chunks. With one window, the p-value is a binomial tail."""
    days = np.r_[np.full(630, 2), np.full(2370, 9)]
    found = scan(same_days(days, 10), within(1, 2), (2, 2), replicates=9_999).p_value
    assert found == pytest.approx(stats.binom.sf(629, 3000, 0.2), abs=0.012)


@needs_peers
def test_treescan_on_one_outcome():
    expected = json.loads((PEERS / "expected.json").read_text())
    clusters = pd.DataFrame(expected["one_outcome_A1"]["clusters"])
    days = pd.read_csv(PEERS / "events.csv").query("outcome == 'A1'").day
    result = scan(same_days(days, 42), lengths=(2, 21), min_share=0.2, replicates=49_999)
    windows = clusters[["Time Window Start", "Time Window End"]].to_numpy()
    found, p = result.table(windows=windows), clusters["P-value"]
    assert result.n_windows == expected["settings"]["windows"]
    assert result.table(1)[["first", "last"]].to_numpy().tolist() == windows[:1].tolist()
    assert found.events.tolist() == clusters["Cases in Window"].tolist()
    assert_allclose(found.log_likelihood_ratio, clusters["Log Likelihood Ratio"], atol=1e-5)
    printed = clusters[["Expected Cases", "Relative Risk", "Excess Cases"]]
    assert_allclose(found[["expected", "ratio", "excess"]], printed, atol=0.00501)
    assert (abs(found.p_value - p) <= 4 * np.sqrt(p * (1 - p) * (1 / 99_999 + 1 / 49_999))).all()


@needs_peers
def test_gnm_on_a_case_series():
    expected = pd.DataFrame(json.loads((PEERS / "expected.json").read_text())["case_series_windows_gnm"])
    result = scan(PEERS / "case_series.csv", within(1, 56), (7, 56), age=sccs.Groups([183]))
    found = result.table(windows=expected[["first", "last"]].to_numpy())
    assert_allclose(np.log(found.ratio), expected.log_rr, atol=1e-5)
    assert_allclose(found.log_likelihood_ratio, expected.llr, atol=1e-5)
    assert (found.p_value[found.ratio < 1] == 1).all()


@pytest.mark.parametrize("overlap", ["latest", "earliest", "multiply"])
def test_a_reported_window_is_a_plain_fit_with_the_other_searched_days_held(overlap):
    """The second dose comes within the window that is searched."""
    frame = infants(3, ratio=3).assign(dose2=lambda frame: frame.dose + 10 + frame.case % 30)
    exposure = within(1, 42, start=["dose", "dose2"], overlap=overlap)
    found = scan(frame, exposure, age=AGE).table(windows=[(8, 14)]).iloc[0]
    fit = sccs.standard(sccs.CaseSeries(frame), replace(exposure, windows=[(8, 14), (1, 7), (15, 42)]), age=AGE)
    fit = fit.hold({1: 0, 2: 0})
    row, test = fit.table().iloc[0], fit.likelihood_ratio_test(0)
    assert_allclose([found.events, found.ratio], [row.events, row.ratio], 1e-6)
    assert_allclose(found.log_likelihood_ratio, test.statistic / 2, 1e-6)


def two_doses(days, copies):
    """Doses on days 100 and 121. Each day of 200 has two events, but for these `days`."""
    frame = same_days(range(1, 201), 200).assign(dose=100, dose2=121)
    return frame.assign(copies=np.where(frame.event.isin(days), copies, 2) * 50)


def test_an_excess_after_the_second_dose_is_not_put_late_after_the_first():
    frame, exposure = two_doses(range(122, 129), 8), within(1, 42, start=["dose", "dose2"])
    table = scan(frame, exposure, weight="copies").table(2, distinct=True)
    assert (table["first"][0], table["last"][0], table.p_value[1]) == (1, 7, 1)
    with pytest.warns(sccs.SccsWarning, match="2,800 of the best window's 2,800 events follow a later dose"):
        scan(frame, replace(exposure, windows=[{"days": (1, 42), "dose": 1}]), weight="copies")


@pytest.mark.parametrize(
    ("overlap", "window", "days", "copies"),
    [
        ("risk_first", (-14, -1), [*range(86, 100), *range(107, 121)], 1),
        ("risk_first", (-14, -1), range(86, 100), 1),
        ("earliest", (-14, -1), range(86, 100), 1),
        ("earliest", (0, 0), [100, 121], 8),
        ("earliest", (0, 0), [100], 8),
    ],
)
def test_days_taken_from_another_window_have_a_rate_of_their_own(overlap, window, days, copies):
    """A dip before a dose, or a peak on its day, is no effect of the first, whether or not the second has one too."""
    exposure = replace(VACCINE, start=["dose", "dose2"], windows=[window, (1, 42)], overlap=overlap)
    with warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        result = scan(two_doses(days, copies), exposure, weight="copies")
    assert result.p_value == 1
    assert_allclose(result.table(1).ratio, 1, 1e-6)


@pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")
def test_an_excess_is_found_on_days_taken_from_another_window():
    exposure = replace(VACCINE, start=["dose", "dose2"], windows=[(-14, -1), (1, 42)], overlap="risk_first")
    result = scan(two_doses([*range(108, 115), *range(129, 136)], 6), exposure, weight="copies")
    assert_allclose(result.table(1)[["first", "last", "ratio"]].iloc[0], [8, 14, 3], 1e-6)
    assert "on searched days" in repr(result)


@pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")
def test_on_an_omop_database(tmp_path):
    """By OHDSI's rule a window runs on past its era's end."""
    study = Study.read(sccs.simulate.write_omop(tmp_path, people=1_500, negative_controls=0))
    series, drug = study.call().data, replace(study.exposures[0], windows=[(0, 60)])
    best = sccs.monitor.scan(series, drug, end_probe=30, replicates=9, progress=False).table(1).iloc[0]
    row = sccs.standard(series, replace(drug, windows=[(best["first"], best["last"])]), end_probe=30).table().iloc[0]
    assert_allclose([best.events, best.ratio], [row.events, row.ratio])


def test_a_folder_that_is_read_in_batches(tmp_path):
    frame = infants(2, 90)
    for part, rows in frame.groupby(frame.case % 3):
        rows.to_parquet(tmp_path / f"{part}.parquet")
    pd.testing.assert_frame_equal(scan(tmp_path, age=AGE).table(1), scan(frame, age=AGE).table(1))


def test_a_spline_keeps_the_penalty_that_was_chosen_without_the_window():
    frame = infants(4, ratio=3, smooth=True)
    best, series = scan(frame, age=sccs.Spline()).table(1).iloc[0], sccs.CaseSeries(frame)
    strength = sccs.standard(series, age=sccs.Spline()).penalties.strength[0]
    fit = sccs.standard(series, within(best["first"], best["last"]), age=sccs.Spline(penalty=strength))
    assert best.ratio == pytest.approx(fit.table().ratio[0], rel=1e-4)
    assert best.search_statistic < best.log_likelihood_ratio < 1.3 * best.search_statistic


def test_working_in_small_parts_changes_nothing(monkeypatch):
    frame = infants(5).assign(dose2=lambda frame: frame.dose + 10 + frame.case % 30)
    exposure = within(1, 60, start=["dose", "dose2"])
    whole = scan(frame, exposure, age=AGE)
    monkeypatch.setattr(lag_patterns, "_DAYS_AT_ONCE", 9_000)
    monkeypatch.setattr(scan_statistic, "_CELLS_AT_ONCE", 1)
    assert whole.n_windows > 1_024
    pd.testing.assert_frame_equal(scan(frame.iloc[::-1], exposure, age=AGE).table(2), whole.table(2))


def test_false_alarms_under_a_steep_age_effect_and_unequal_follow_up():
    def p_values(count, **settings):
        return np.array([scan(infants(k), lengths=(7, 21), seed=k, **settings).p_value for k in range(count)])

    adjusted = p_values(120, age=AGE)
    for alpha in (0.05, 0.25):
        assert (adjusted <= alpha).sum() <= stats.binom.ppf(0.99, len(adjusted), alpha)
    assert adjusted.mean() < 0.65, "p-values of 1 would raise no false alarm either"
    assert (p_values(10) <= 0.05).mean() > 0.5, "without age these data should mislead"


def test_a_planted_window_is_found():
    result = scan(infants(1, 3000, (17, 23), 2.5), age=AGE, replicates=999)
    best, second = (row for _, row in result.table(2, distinct=True).iterrows())
    assert (best["first"], best["last"], result.p_value, best.p_value) == (17, 23, 0.001, 0.001)
    assert best.ratio == pytest.approx(2.5, rel=0.15)
    assert second.p_value > 0.05 and (second["last"] < 17 or second["first"] > 23)


def test_a_search_that_the_time_effects_hold_back_says_so():
    """Of the 28 days of a group, 21 are the window. Their correlation squared is 21 * 172 / (28 * 179)."""
    frame = same_days(range(1, 201), 200).assign(dose=100)
    with pytest.warns(sccs.SccsWarning, match="take up 72% of the information"):
        result = scan(frame, within(1, 21), age=sccs.Groups([101, 129]))
    assert "do not read a large p-value as safety" in " ".join(repr(result).split())


def test_no_excess_and_no_event_elsewhere():
    nothing = scan(same_days([50, 60, 70], 100))
    assert nothing.p_value == 1 and "No window has more events" in repr(nothing)
    best = scan(same_days([5, 6, 6], 100)).table(1).iloc[0]
    assert (best["first"], best["last"], best.ratio, best.excess) == (5, 6, np.inf, 3)
    assert_allclose([best.log_likelihood_ratio, best.search_statistic], 3 * np.log(50), 1e-4)


def test_a_seed_gives_the_same_replicates_however_many_there_are():
    frame = infants(2, 40)
    first = scan(frame, seed=None, replicates=300)
    assert scan(frame, seed=first.seed, replicates=300).p_value == first.p_value
    assert set(first._maxima) <= set(scan(frame, seed=first.seed, replicates=600)._maxima)
    assert len(set(scan(frame, replicates=512)._maxima)) > len(set(scan(frame, replicates=256)._maxima))


def test_a_checkpoint_goes_on_and_knows_another_run(tmp_path):
    frame, settings = infants(2, 60), {"replicates": 600, "checkpoint": tmp_path, "age": AGE}
    whole = scan(frame, **settings)
    (tmp_path / "256-512.npz").unlink()
    assert scan(frame, **settings).p_value == whole.p_value
    np.savez(tmp_path / "256-512.npz", maxima=np.full(256, 1e9))
    assert scan(frame, **settings)._maxima[-256] == 1e9, "a finished block is not drawn again"
    changes = {"seed": {"seed": 2}, "windows": {"lengths": (3, 28)}, "min_events": {"min_events": 3}}
    for name, change in (changes | {"design": {"age": None}}).items():
        with pytest.raises(sccs.InputError, match=f"other {name}"):
            scan(frame, **settings | change)
    with pytest.raises(sccs.InputError, match="other data"):
        scan(frame.assign(dose=frame.dose + (frame.case == 3)), **settings)


def test_a_cluster_gives_the_same_replicates():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "processes": False}
    frame = infants(2, 60)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        sccs.resources(client=client),
    ):
        there = scan(frame, age=AGE, replicates=600)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 3
    here = scan(frame, age=AGE, replicates=600)
    assert_allclose(there._maxima, here._maxima, 1e-9)
    pd.testing.assert_frame_equal(there.table(1), here.table(1))


OTHER = sccs.Exposure("other", start="dose", windows=[(50, 60)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exposure": replace(VACCINE, windows=[(1, 7), (8, 42)])}, "has 2 that begin at the dose"),
        ({"exposure": replace(VACCINE, windows=[(1, "end")])}, "window of whole days"),
        ({"exposure": replace(VACCINE, by_dose=True)}, "`by_dose`"),
        ({"exposure": replace(VACCINE, by="start")}, "`by`"),
        ({"exposure": replace(VACCINE, spline=sccs.Spline(df=3))}, "`spline`"),
        ({"exposure": within(400, 420)}, "nothing to search"),
        ({"exposure": "vaccine"}, "expected an Exposure"),
        ({"adjust_for": replace(OTHER, penalty=sccs.Penalty("lasso"))}, "under a lasso"),
        ({"adjust_for": OTHER, "interactions": [("other", "vaccine")]}, "cannot be in `interactions`"),
        ({"lengths": (50, 60)}, "long enough"),
        ({"lengths": (7, 3)}, "the longest of the lengths"),
        ({"lengths": 7}, "the fewest and the most days"),
        ({"min_share": 20}, "from 0 to 1"),
        ({"replicates": 0}, "replicates"),
        ({"seed": None, "checkpoint": "unused"}, "needs a seed"),
    ],
)
@pytest.mark.filterwarnings("ignore:No case is exposed")
def test_refusals(settings, message):
    with pytest.raises(sccs.SccsError, match=message):
        scan(infants(1, 20), **settings)


def test_fractional_times_and_windows_that_were_not_searched_are_refused():
    with pytest.raises(sccs.NotApplicableError, match="fractional"):
        sccs.monitor.scan(sccs.CaseSeries(infants(1, 20).assign(start=0.5), fractional=True), VACCINE)
    with pytest.raises(sccs.InputError, match="days 1 to 40 were not searched"):
        scan(infants(1, 20)).table(windows=[(1, 40)])
