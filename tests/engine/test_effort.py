"""Small work gets kernels that compile at once, and large work gets fast ones."""

from collections import Counter
from dataclasses import dataclass

import jax
import numpy as np
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax import demo
from sccsjax.engine.placement import resources
from sccsjax.engine.sums import effort
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import pack
from sccsjax.engine.sums.effort import Effort
from sccsjax.engine.sums.likelihood import Likelihood
from sccsjax.engine.sums.shards import Part, make_shard


@pytest.fixture(autouse=True)
def _no_work_done(monkeypatch):
    monkeypatch.setattr(effort, "_work_done", Counter())
    monkeypatch.setattr(effort, "_for_many_fits", set())


def blocks(units):
    return pack(np.arange(units), 8, lambda chosen, width: np.zeros((len(chosen), width)))


def test_large_data_or_long_use_gets_an_optimised_kernel_for_good():
    assert Effort.for_pass("once", blocks(100), replicates=1) is Effort.QUICK
    assert Effort.for_pass("batch", blocks(100), replicates=100) is Effort.FULL
    assert [Effort.for_pass("large", blocks(units), 1) for units in (50_000, 100)] == [Effort.FULL] * 2
    efforts = [Effort.for_pass("often", blocks(100), 1) for _ in range(2000)]
    assert (efforts[100], efforts[-1]) == (Effort.QUICK, Effort.FULL)


@pytest.mark.parametrize(("fits", "expected"), [(10, Effort.QUICK), (200, Effort.MODERATE)])
def test_many_foreseen_fits_get_the_optimised_kernel_at_once(fits, expected):
    with resources.using(resources.Resources(like_fits=fits)):
        assert Effort.for_pass("foreseen", blocks(100), replicates=1) is expected
    assert [Effort.for_pass("foreseen", blocks(units), 1) for units in (100, 50_000)] == [expected, Effort.FULL]


def test_all_efforts_give_the_same_fit_and_change_no_setting(monkeypatch):
    settings = dict(jax.config.values)
    quick = sccs.fit_study(demo.STUDY, demo.data())
    with resources.using(resources.Resources(like_fits=200)):
        moderate = sccs.fit_study(demo.STUDY, demo.data())
    assert moderate.estimates.to_numpy() == approx(quick.estimates.to_numpy(), abs=1e-12)
    monkeypatch.setattr(effort, "_REPAYING", 0)
    assert sccs.fit_study(demo.STUDY, demo.data()).estimates.to_numpy() == approx(quick.estimates.to_numpy(), abs=1e-12)
    assert dict(jax.config.values) == settings


def test_options_that_xla_does_not_know_are_left_out(monkeypatch):
    assert Effort.QUICK.compiler_options
    monkeypatch.setattr(effort, "_QUICK_OPTIONS", {"xla_no_such_option": True})
    monkeypatch.setattr(effort, "_knows_quick_options", effort._knows_quick_options.__wrapped__)
    assert Effort.QUICK.compiler_options is None


def test_costly_passes_repay_optimising_sooner():
    efforts = [Effort.for_pass("costly", blocks(100), 1, cost=20) for _ in range(100)]
    assert (efforts[5], efforts[-1]) == (Effort.QUICK, Effort.FULL)


def test_kernels_compiled_side_by_side_are_not_compiled_again():
    @dataclass(frozen=True)
    class Fresh(Likelihood):
        def per_unit(self, tables, shared, units):
            return -((units - tables[None]) ** 2).sum(1)

    data, compiled = np.arange(6.0).reshape(3, 2), []
    part = Part(Fresh(), (), pack(np.arange(3), 2, lambda units, _: data[units]))
    case_sum = CaseSum([make_shard(range(3), np.ones(3), [part])], np.ones(2), 3)
    assert Effort.QUICK.compiler_options

    def listen(event, duration, **_):
        compiled.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    score = case_sum.derivatives(np.zeros(2)).score
    jax.monitoring.unregister_event_duration_listener(listen)
    assert (score.tolist(), len(compiled)) == ([12, 18], 3)
