"""How the cases are written down, packed and shared out changes no result."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.engine.placement import resources
from sccsjax.engine.sums import shards
from tests.reference import Case, Days, expand
from tests.studies import AGE, LAYOUTS, VACCINE, assert_agrees, exposure, fit_cases, fit_frame, frames, simulate

CASES = simulate(10, 60, spells=2, doses=3)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.table(), other.table(), rtol=1e-7)
    assert_allclose(one.covariance("sandwich"), other.covariance("sandwich"), rtol=1e-6)
    assert_allclose(one.log_likelihood, other.log_likelihood, rtol=1e-10)


@pytest.mark.parametrize("age", [AGE, {"quantiles": 3}])
def test_weights_are_repeated_cases(age):
    cases = [*simulate(11, heaviest=4), Case([(0, 50)], [], weight=3), Case([(0, 50)], [7, 60], weight=2)]
    repeated = [replace(case, weight=1) for case in cases for _ in range(case.weight)]
    with pytest.warns(sccs.SccsWarning, match="outside observation.* 2 in all"):
        weighted, plain = fit_cases(cases, [VACCINE], age=age), fit_cases(repeated, [VACCINE], age=age)
    assert_same(weighted, plain)
    pd.testing.assert_frame_equal(weighted.attrition, plain.attrition)
    assert weighted.attrition[["cases_left_out", "events_left_out"]].sum().tolist() == [3, 2]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_row_order_and_duplicate_rows(layout):
    def shuffled(frame):
        if isinstance(frame, dict):
            return {name: shuffled(part) for name, part in frame.items()}
        return pd.concat([frame, frame[::3]]).sample(frac=1, random_state=1)

    series = sccs.CaseSeries(**shuffled(frames(CASES, layout)))
    fit = sccs.standard(series, exposure(VACCINE, 3 if layout == "columns" else None), age=sccs.Groups(**AGE))
    assert_same(fit, fit_cases(CASES, [VACCINE], age=AGE))


def test_cases_that_carry_nothing():
    extra = [replace(CASES[0], weight=0), replace(CASES[1], events=[])]
    assert_same(fit_cases(extra + CASES, [VACCINE], age=AGE), fit_cases(CASES, [VACCINE], age=AGE))


def test_padding(monkeypatch):
    usual = fit_cases(CASES, [VACCINE], age=AGE)
    monkeypatch.setitem(resources.SIZES, "cpu", resources.SIZES["cpu"]._replace(chunk_slots=16))
    small = fit_cases(CASES, [VACCINE], age=AGE)
    blocks = [
        sum(len(part.blocks) for part in analysis_of(fit).model.objective.shards[0].parts) for fit in (usual, small)
    ]
    assert blocks[0] < blocks[1]
    assert_same(usual, small)


@pytest.mark.parametrize("count", [2, 7, 60])
def test_number_of_shards(monkeypatch, count):
    whole = fit_cases(CASES, [VACCINE], age=AGE)
    monkeypatch.setattr(resources, "cores", lambda: count)
    monkeypatch.setattr(shards, "_WORTH_A_THREAD", 1)
    parted = fit_cases(CASES, [VACCINE], age=AGE)
    assert len(analysis_of(parted).model.objective.shards) == count
    assert_same(whole, parted)


@pytest.mark.parametrize("count", [16_385, 70_001])
def test_large_odd_sizes(count):
    """Copies of a few cases in random order, which the reference can take as weights."""
    chosen = np.random.default_rng(count).integers(len(CASES), size=count)
    copies = pd.DataFrame({"case": 100 + chosen, "copy": np.arange(count)})
    fit = fit_frame(copies.merge(frames(CASES)["data"]), case="copy")
    few = expand(CASES, [VACCINE], age=AGE)
    days = Days(few.x, few.y, np.bincount(chosen))
    assert_agrees(fit, days)
    assert_allclose(fit.log_likelihood, days.log_likelihood(fit.estimates.to_numpy()), rtol=1e-12)
    assert_allclose(fit.covariance("sandwich"), days.sandwich(days.fit()), rtol=1e-4)
    if count > 30_000:  # the start from a sketch was at the maximum already
        assert analysis_of(fit).solved.estimates.solution.iterations == 0


@contextmanager
def compilations():
    seen = []

    def listen(event, duration, **_):
        if event.endswith(("jaxpr_trace_duration", "backend_compile_duration")):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_the_counter_sees_a_compilation():
    with compilations() as seen:
        jax.jit(lambda x: x + 1)(1.0)
    assert len(set(seen)) == 2


def test_a_subgroup_compiles_nothing():
    frame = frames(simulate(12, 900))["data"]
    fit_frame(frame[frame["case"] < 600]).table(interval="sandwich")
    with compilations() as seen:
        for subgroup in (frame["case"] >= 600, frame["sex"] == "f", frame["case"] % 3 == 0):
            fit_frame(frame[subgroup]).table(interval="sandwich")
    assert seen == []


def test_the_chain_rule_is_the_plain_hessian():
    cases = simulate(13, heaviest=3)
    fit, days = fit_cases(cases, [VACCINE], age=AGE), expand(cases, [VACCINE], age=AGE)
    function, elsewhere = fit.log_likelihood_function(), np.array([1.5, -0.7, 0.3, 2.0])
    with jax.enable_x64():
        hessian = jax.jit(jax.hessian(function))
        assert_allclose(-hessian(fit.estimates.to_numpy()), np.linalg.inv(fit.covariance()), rtol=1e-5)
        assert_allclose(-hessian(elsewhere), days.information(elsewhere), rtol=1e-10)
        assert_allclose(function(elsewhere), days.log_likelihood(elsewhere), rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_frames_and_settings_are_untouched(layout):
    given, settings = frames(CASES, layout, dates=True), dict(jax.config.values)
    series = sccs.CaseSeries(**given, birth="birth", weight="weight")
    sccs.standard(series, exposure(VACCINE, 3 if layout == "columns" else None), age=sccs.Groups(**AGE)).table()
    for frame, fresh in zip(jax.tree.leaves(given), jax.tree.leaves(frames(CASES, layout, dates=True)), strict=True):
        pd.testing.assert_frame_equal(frame, fresh)
    assert dict(jax.config.values) == settings
    assert jax.numpy.zeros(1).dtype == np.float32


def test_importing_changes_no_setting():
    code = "import jax; a = dict(jax.config.values); import sccsjax; assert a.items() <= jax.config.values.items()"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
