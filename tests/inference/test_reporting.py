"""Attributable events, and masking in every output."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.cli import run

EXPOSURE = sccs.Exposure("v", start="dose", windows=[(-10, -1), (0, 9), (10, 19)])


def cases(before, first, second, rest):
    """Three windows of 10 days, and 70 other days."""
    events = np.repeat([35, 45, 55, 5], [before, first, second, rest])
    return pd.DataFrame({"case": range(len(events)), "start": 1, "end": 100, "event": events, "dose": 41})


def fitted(*counts):
    return sccs.standard(sccs.CaseSeries(cases(*counts)), EXPOSURE)


def test_attributable_events_are_observed_less_expected():
    fit = fitted(8, 40, 15, 70)
    table = fit.attributable(doses=2e6)
    assert table.label.tolist() == ["days 0 to 9", "days 10 to 19", "all windows"]
    assert table.attributable.tolist() == approx([30, 5, 35])
    assert table.per_million.tolist() == approx([15, 2.5, 17.5])
    assert table.status.tolist() == ["ok"] * 3


def test_attributable_intervals_have_the_variances_of_poisson_counts():
    """With E expected from M other events, those caused have the variance E + E^2 / M, and their mean N + E^2 / M."""
    frame = cases(1, 1, 1, 1).assign(weight=[10_000, 100_000, 30_000, 70_000])
    table = sccs.standard(sccs.CaseSeries(frame, weight="weight"), EXPOSURE).attributable(doses=1e6)
    events, expected = np.array([100_000, 30_000, 130_000]), np.array([10_000, 10_000, 20_000])
    for name, count in (("attributable", expected), ("per_million", events)):
        width = (table[f"{name}_upper"] - table[f"{name}_lower"]).tolist()
        assert width == approx(2 * 1.959964 * np.sqrt(count + expected**2 / 70_000), rel=0.005)


def test_intervals_cover_the_events_really_caused_and_their_mean():
    rng, covered = np.random.default_rng(1), []
    means = np.array([0, 90, 20, 0])
    for _ in range(80):
        caused = rng.poisson(means)
        table = fitted(*rng.poisson([10, 10, 10, 70]) + caused).attributable(doses=1e6)
        for name, truth in (("attributable", caused), ("per_million", means)):
            truths = np.r_[truth[1:3], truth.sum()]
            covered.append((table[f"{name}_lower"] <= truths) & (truths <= table[f"{name}_upper"]))
    assert np.mean(covered[::2]) == approx(0.95, abs=0.04)
    assert np.mean(covered[1::2]) == approx(0.95, abs=0.04)


def overlapping(seed=0, count=300):
    """Two doses whose windows of 20 days overlap, and which events fall in each."""
    rng = np.random.default_rng(seed)
    first = rng.integers(1, 40, count)
    second = first + rng.integers(1, 30, count)
    event = np.where(rng.random(count) < 0.5, second + rng.integers(20, size=count), rng.integers(1, 101, count))
    frame = pd.DataFrame({"case": range(count), "start": 1, "end": 100, "event": event, "a": first, "b": second})
    return frame, np.transpose([(event >= dose) & (event < dose + 20) for dose in (first, second)])


@pytest.mark.parametrize(
    ("exposures", "total"),
    [
        ([{"name": "a", "start": "a"}, {"name": "b", "start": "b"}], "all exposures"),
        ([{"name": "v", "start": ["a", "b"], "overlap": "multiply", "by_dose": True}], "v"),
        ([{"name": "v", "start": ["a", "b"], "overlap": "multiply"}], "v"),
    ],
)
def test_an_event_counts_once_by_its_combined_ratio(exposures, total):
    frame, inside = overlapping()
    fit = sccs.standard(sccs.CaseSeries(frame), *(sccs.Exposure(**each, windows=[(0, 19)]) for each in exposures))
    terms = inside if len(fit.names) == 2 else inside.any(1, keepdims=True)
    ratios = np.exp(terms @ fit.estimates)
    row = fit.attributable().iloc[-1]
    assert (row.effect, row.events) == (total, inside.any(1).sum())
    assert row.attributable == approx((1 - 1 / ratios).sum())
    assert row.attributable_lower < row.attributable < row.attributable_upper < row.events


def test_a_total_does_not_give_away_a_small_overlap():
    frame, inside = overlapping()
    frame = frame.drop(np.flatnonzero(inside.all(1))[2:])
    fit = sccs.standard(sccs.CaseSeries(frame), *(sccs.Exposure(name, start=name, windows=[(0, 19)]) for name in "ab"))
    assert fit.masked(5).attributable().events.isna().tolist() == [False, False, True]


@pytest.mark.parametrize("firth", [False, True])
def test_an_empty_window_has_no_attributable_events(firth):
    table = sccs.standard(sccs.CaseSeries(cases(8, 0, 15, 70)), EXPOSURE, firth=firth).attributable(1e6)
    assert table.filter(regex="attributable|per_million").isna().all(axis=1).tolist() == [True, False, True]
    assert "no events" in table.status[0]


def test_attributable_events_of_held_and_infinite_terms():
    held = fitted(8, 40, 15, 70).hold({1: np.log(2)}).attributable()
    assert held.attributable[0] == approx(20)
    assert held.attributable_lower.isna().tolist() == [True, False, True]
    fit = sccs.standard(sccs.CaseSeries(cases(0, 30, 0, 0)), sccs.Exposure("v", start="dose", windows=[(0, 9)]))
    row = fit.attributable(1e6).iloc[0]
    assert row.attributable == row.attributable_upper == 30
    assert row.per_million_lower < row.attributable_lower < 30 * (1 - 1 / fit.table().lower[0])


def test_each_brand_needs_its_own_doses():
    frame = cases(0, 40, 0, 90).assign(brand=lambda frame: np.where(frame.case % 2, "a", "b"))
    fit = sccs.standard(sccs.CaseSeries(frame), sccs.Exposure("v", start="dose", windows=[(0, 9)], by="brand"))
    assert fit.attributable({"v: brand a": 1e6, "v: brand b": 5e5}).per_million.tolist() == approx([15, 30])
    for doses in (1e6, {"v: brand a": 1e6}, {"v": 1e6}, {"v: brand a": 1e6, "v: brand b": 0}):
        with pytest.raises(sccs.InputError, match="brand"):
            fit.attributable(doses)


def test_a_small_count_is_hidden_in_every_table():
    fit = fitted(8, 3, 15, 70)
    masked = fit.masked(5)
    for table in (masked.table(), masked.hold({0: 0}).table(), masked.sweep(age=[None]), masked.masked(2).table()):
        assert table.events.tolist() == approx([8, np.nan, 15], nan_ok=True)
    assert masked.table().ratio.equals(fit.table().ratio)
    assert fit.table().events[1] == 3
    assert masked.attributable(1e6).per_million.isna().tolist() == [True, False, True]
    assert np.isnan(masked.bootstrap(100, seed=1).table().infinite[1])
    with pytest.raises(sccs.NotApplicableError, match="masked"):
        masked.split_rows()
    assert fit.masked(100).n_cases is None
    with pytest.raises(sccs.InputError, match="mask"):
        fit.masked(1)


def test_a_small_reference_count_cannot_be_subtracted_out():
    assert fitted(8, 30, 15, 2).masked(5).table().masked.tolist() == [True, False, False]


def test_command(tmp_path, capsys):
    frame = cases(8, 3, 15, 72)
    frame.loc[96:, "event"] = 500
    frame.to_csv(tmp_path / "cases.csv", index=False)
    path = tmp_path / "study.toml"
    exposure = 'name="v"\nstart="dose"\nwindows=[[-10,-1],[0,9],[10,19]]'
    path.write_text(f'method="standard"\ndata.file="cases.csv"\n[[exposure]]\n{exposure}')
    command = ["fit", str(path), "--mask", "5", "--doses", "1e6", "--bootstrap", "100", "--seed", "1"]
    assert run(command) == 0
    out, err = capsys.readouterr()
    assert not {"2", "3", "98", "(2"} & set(out.split())
    assert err == "warning: Events outside observation are left out: [masked] in all, the first in cases [masked].\n"
    assert run([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["terms"][1]["events"] is record["attributable"][0]["attributable"] is None
    assert record["attrition"][0]["cases"] is record["bootstrap"]["terms"][1]["infinite"] is None
    assert run(["fit", str(path), "--doses", "many"]) == 2
