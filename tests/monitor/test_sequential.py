"""The exact tests on plain numbers: against every possible sequence of events, and against R's Sequential."""

import itertools
import json
import math
import re
from dataclasses import FrozenInstanceError
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import sccsjax as sccs
from sccsjax.monitor import Sequential, spend_alpha

pytestmark = pytest.mark.slow
STORED = Path(__file__).resolve().parents[3] / "shared" / "network" / "maxsprt"
needs_answers = pytest.mark.skipif(not STORED.is_dir(), reason="the peers' answers in ../shared/network are absent")


def sequences(events):
    return np.array(list(itertools.product([0, 1], repeat=events)))


def chance_of(paths, chances):
    return np.where(paths, chances, 1 - np.asarray(chances)).prod(1)


def likelihood_ratio(count, events, chance):
    """As a fraction, so that ties are exact."""
    if count <= events * chance:
        return Fraction(1)
    share = Fraction(count, events)
    return (share / chance) ** count * ((1 - share) / (1 - chance)) ** (events - count)


@pytest.mark.parametrize(
    ("looks", "z", "alpha", "least"),
    [
        (range(1, 13), 1, 0.05, 1),
        (range(1, 13), 4, 0.05, 1),
        (range(1, 13), 3, 0.1, 3),
        ((5, 10, 12), 2, 0.01, 1),
        ((2, 3, 9, 11), Fraction(1, 2), 0.2, 2),
        ((10,), 2, 0.05, 1),
        (range(1, 9), 9, 0.3, 5),
    ],
)
def test_against_every_sequence(looks, z, alpha, least):
    looks, chance = np.array(looks), 1 / (1 + Fraction(z))
    paths = sequences(looks[-1])
    counts = paths.cumsum(1)[:, looks - 1]
    ratios = {(c, n): likelihood_ratio(c, n, chance) for n in looks.tolist() for c in range(n + 1)}
    attainable = sorted(set(ratios.values()))
    ranks = {key: attainable.index(ratio) * (key[0] >= least) for key, ratio in ratios.items()}
    rank = np.array([[ranks[key] for key in zip(row, looks, strict=True)] for row in counts])
    null = chance_of(paths, float(chance))
    best = next(k for k in range(len(attainable)) if null[(rank > k).any(1)].sum() <= alpha)
    signals, stops = (rank > best).any(1), looks[(rank > best).argmax(1)]
    true = chance_of(paths, 2.5 / (2.5 + float(z)))

    groups = np.diff(looks, prepend=0)
    test = Sequential(looks[-1], control_ratio=float(z), alpha=alpha, min_events=least, groups=groups)
    assert_allclose(test.critical_value, math.log(attainable[best]), atol=1e-12)
    assert_allclose([test.type_1_error, test.power(1), test.power(2.5)], [*[null @ signals] * 2, true @ signals])
    assert_allclose(test.events_to_signal(2.5), np.average(stops, weights=true * signals))
    assert_allclose(test.expected_events(2.5), true @ np.where(signals, stops, looks[-1]))
    critical = [min((c for c in range(n + 1) if ranks[c, n] > best), default=np.nan) for n in looks]
    assert_array_equal(test.table().critical_count, critical)
    printed = float(re.search(r"above (\d+\.\d+)", repr(test))[1])
    signalling = min(ratio for key, ratio in ratios.items() if ranks[key] > best)
    assert math.log(attainable[best]) < printed < math.log(signalling)


def test_an_error_that_equals_alpha():
    """Five of five have a chance of 1/32. The fixed test may reach alpha, and spending has to stay below it."""
    assert Sequential(5, alpha=1 / 32).type_1_error == 1 / 32
    assert Sequential(3, control_ratio=9, alpha=0.001).table().critical_count.iloc[-1] == 3
    assert not spend_alpha(5, 0, 0.5, max_events=5, alpha=1 / 32).signal
    assert not spend_alpha(3, 0, 0.3, max_events=3, alpha=0.027).signal
    assert spend_alpha(5, 0, 0.5, max_events=5, alpha=0.0313).signal


def test_a_group_repeats_and_a_test_cannot_change():
    test = Sequential(12, groups=5)
    assert test.table().events.tolist() == [5, 10, 12]
    with pytest.raises(FrozenInstanceError):
        test.alpha = 0.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Sequential(4), "no test is possible: even all 4 .* 0.0625"),
        (lambda: Sequential(10, min_events=11), "no test is possible"),
        (lambda: Sequential(10, groups=[4, 4]), "groups has 8"),
        (lambda: Sequential(10, groups=11), "groups has 11"),
        (lambda: Sequential(10, groups=0), "groups"),
        (lambda: Sequential(10, control_ratio=0), "control_ratio"),
        (lambda: Sequential(10, alpha=5), "alpha"),
        (lambda: Sequential(10**9), "limit"),
        (lambda: Sequential(10).power(-1), "ratio"),
        (lambda: spend_alpha([1, 2], [1], 0.5, max_events=9), "control has 1"),
        (lambda: spend_alpha(1.5, 1, 0.5, max_events=9), "whole number"),
        (lambda: spend_alpha(1, 1, 2, max_events=9), "from 0 to 1"),
        (lambda: spend_alpha(1, 1, 1, max_events=9), "rules out"),
        (lambda: spend_alpha([1, 1], [1, 1], 0.5, look=[2, 1], max_events=9), "order"),
        (lambda: spend_alpha(10**12, 1, 0.5, max_events=9), "limit"),
        (lambda: spend_alpha(1, 1, 0.5, max_events=9, rho=0), "rho"),
        (lambda: sccs.plot.monitoring(Sequential(10)), "not Sequential"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(sccs.InputError, match=words):
        call()


@pytest.mark.parametrize(("max_events", "least", "rho"), [(13, 1, 0.5), (11, 1, 2), (13, 4, 1)])
def test_spending_against_every_sequence(max_events, least, rho):
    chances = np.random.default_rng(max_events).uniform(0.05, 0.6, 13)
    look, paths = np.repeat([1, 2, 3, 4], [2, 4, 3, 4]), sequences(13)
    null, is_going, critical, spent = chance_of(paths, chances), np.ones(len(paths), bool), [], []
    for events in (2, 6, 9, 13):
        count, allowed = paths[:, :events].sum(1), 0.1 * min(events / max_events, 1) ** rho
        fewest = next(c for c in itertools.count(least) if null[~is_going | (count >= c)].sum() < allowed)
        is_going &= count < fewest
        critical.append(fewest if fewest <= events else np.nan)
        spent.append(null[~is_going].sum())

    risk = np.array([0, 1, 0, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1])
    plan = {"max_events": max_events, "alpha": 0.1, "min_events": least, "rho": rho}
    result = spend_alpha(risk, 1 - risk, chances, look=look, **plan)
    table = result.table()
    assert_array_equal(table.critical_count, critical)
    assert_allclose(table.alpha_spent, spent)
    assert result.finished and result.signal == (critical[-1] <= 6)
    best = minimize_scalar(lambda log: np.log1p(chances * np.expm1(log)).sum() - 6 * log)
    assert_allclose(table.ratio.iloc[-1], np.exp(best.x), rtol=1e-6)
    assert_allclose(table.log_likelihood_ratio.iloc[-1], -best.fun * (best.x > 0))


def test_empty_looks_and_certain_events_change_nothing():
    plain = spend_alpha([3, 4], [5, 2], 0.3, max_events=40).table()
    padded = spend_alpha([0, 3, 0, 6, 0, 4], [0, 5, 0, 0, 2, 2], [0.3, 0.3, 0.3, 1, 0, 0.3], max_events=40)
    rows = padded.table().drop(columns="look").iloc[1:].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, plain.drop(columns="look").iloc[[0, 0, 0, 0, 1]].reset_index(drop=True))
    assert padded.counts["uninformative"] == 8 and padded.table().alpha_spent[0] == 0


def test_looks_after_a_signal_are_left_out_and_the_plot_has_the_rest():
    from matplotlib.figure import Figure

    with pytest.warns(sccs.SccsWarning, match="ended at look 2"):
        result = spend_alpha([1, 9, 0], [3, 0, 50], 0.25, max_events=100)
    lines = {line.get_gid(): line.get_xydata() for line in sccs.plot.monitoring(result, ax=Figure().subplots()).lines}
    assert_allclose(lines["path"], [[0, 0], [4, 0], [13, 6.75]])
    assert_allclose(lines["boundary"][:, 1], result.table().critical_count - [1, 3.25])
    assert_allclose(lines["signal"], [[13, 6.75]])


@needs_answers
def test_stored_designs():
    designs, answers = pd.read_csv(STORED / "designs.csv"), json.loads((STORED / "expected.json").read_text())
    for row, stored in zip(designs.itertuples(), answers["designs"], strict=True):
        groups = list(map(int, row.groups.split()))
        groups = groups if len(groups) > 1 else groups[0]
        test = Sequential(row.N, control_ratio=row.z, alpha=row.alpha, min_events=row.M, groups=groups)
        found = {
            "cv": (test.critical_value, 2e-5),
            "largest_llr_not_signalling": (test.critical_value, 1e-9),
            "type_1_error": (test.type_1_error, 1e-8),
            "power": (test.power(row.RR), 1e-7),
            "events_to_signal": (test.events_to_signal(row.RR), 1e-7),
            "expected_events": (test.expected_events(row.RR), 1e-7),
        }
        for key, (value, tolerance) in found.items():
            assert value == pytest.approx(stored[key], abs=tolerance), key
        assert_array_equal(test.table().critical_count, np.array(stored["critical_count_by_look"], float))


@needs_answers
def test_stored_spending():
    looks, stored = pd.read_csv(STORED / "looks.csv"), json.loads((STORED / "expected.json").read_text())
    stored = stored["alpha_spending"]
    plan = dict(zip(("max_events", "alpha", "min_events", "rho"), stored["settings"].values(), strict=True))
    table = spend_alpha(looks.risk, looks.control, 1 / (1 + looks.z), look=looks.look, **plan).table()
    printed = pd.DataFrame(stored["printed_table"])
    assert table.critical_count.tolist() == stored["critical_count"]
    assert table.signal.tolist() == (printed["Reject H0"] == "Yes").tolist()
    assert_allclose(table[["alpha_spent", "alpha_allowed"]].T, [stored["alpha_spent"], stored["alpha_target"]], 0, 1e-8)
    for ours, theirs, tolerance in [
        ("risk_events", "Cum. cases", 0),
        ("expected", "E[Cases|H0]", 0.01),
        ("ratio", "RR estimate", 0.01),
        ("log_likelihood_ratio", "LLR", 1e-3),
    ]:
        assert_allclose(table[ours], printed[theirs].astype(float), 0, tolerance)


@needs_answers
def test_the_published_table():
    rows = pd.read_csv(STORED / "published_table4.csv")
    assert len(rows) > 100
    for row in rows.itertuples():
        expected = row.published_cv if row.agrees else row.recomputed_cv
        if math.isnan(expected):
            with pytest.raises(sccs.InputError, match="no test is possible"):
                Sequential(row.N, control_ratio=row.z, alpha=row.alpha)
            continue
        test = Sequential(row.N, control_ratio=row.z, alpha=row.alpha)
        assert test.critical_value == pytest.approx(expected, abs=2e-5), row
        assert test.type_1_error == pytest.approx(row.recomputed_type_1_error, abs=1e-8), row
