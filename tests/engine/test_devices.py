"""Several CPU devices, and the lowering of every kernel for CUDA."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax import demo
from sccsjax.cli import run
from sccsjax.engine.placement import resources
from sccsjax.engine.solvers.orthants import lbfgs_kernels
from sccsjax.engine.sums import kernels
from sccsjax.engine.sums.passes import Products
from sccsjax.likelihoods import wide
from tests.inference.test_bootstrap import MODELS, PAIRS, VACCINE
from tests.models import test_wide

ON_THREE_DEVICES = """
import json, sccsjax as sccs
from sccsjax import demo
from sccsjax.api.fit import analysis_of
from sccsjax.engine.sums import shards
shards._WORTH_A_THREAD = 1
with sccs.resources(devices="cpu:1,2"):
    fit = sccs.fit_study(demo.STUDY, demo.data())
    replicates = fit.bootstrap(8, seed=1, block_size=4).estimates
kept = analysis_of(fit).model.objective.shards
devices = sorted({block.case.device.id for shard in kept for block in shard.parts[1].blocks})
print(json.dumps([devices, fit.estimates.tolist(), replicates.ravel().tolist()]))
"""


def test_shards_and_replicates_spread_over_the_chosen_devices(kernel_environment):
    environment = os.environ | kernel_environment | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([sys.executable, "-c", ON_THREE_DEVICES], env=environment, capture_output=True, check=True)
    devices, estimates, replicates = json.loads(done.stdout)
    fit = sccs.fit_study(demo.STUDY, demo.data())
    assert devices == [1, 2]
    assert estimates == approx(fit.estimates.tolist(), abs=1e-12)
    assert replicates == approx(fit.bootstrap(8, seed=1).estimates.ravel(), abs=1e-9)


@pytest.fixture
def lowered(monkeypatch):
    """Each kernel is exported for CUDA the first time that it runs."""
    seen = {}

    def exporting(name, kernel):
        def call(*arguments):
            if name not in seen:
                seen[name] = jax.export.export(kernel, platforms=["cuda"])(*arguments).platforms
            return kernel(*arguments)

        call.lower = kernel.lower
        return call

    kernels_of, score_kernel = kernels.kernels_of, kernels.score_kernel

    def exporting_all(*key):
        return kernels.Kernels(*(exporting((key, k), kernel) for k, kernel in enumerate(kernels_of(*key))))

    monkeypatch.setattr(kernels, "kernels_of", exporting_all)
    monkeypatch.setattr(kernels, "score_kernel", lambda *key: exporting(key, score_kernel(*key)))
    return seen


@pytest.mark.parametrize("name", MODELS)
def test_kernels_of_fits_and_batches_lower_for_cuda(name, lowered):
    frame, fitter = MODELS[name]
    fitter(frame.assign(w=1)).bootstrap(5, seed=3)
    assert len(lowered) >= 6
    assert set(lowered.values()) == {("cuda",)}


def test_other_kernels_lower_for_cuda(lowered):
    sccs.fit_study(demo.STUDY, demo.data()).covariance("sandwich")
    sccs.fit_study(demo.STUDY | {"model": {"firth": True}}, demo.data())
    sccs.diagonal_dependence(sccs.CaseSeries(PAIRS), VACCINE, delta=30, kernel="gaussian")
    assert len(lowered) >= 11
    assert set(lowered.values()) == {("cuda",)}


def test_kernels_of_wide_models_lower_for_cuda(lowered, monkeypatch):
    monkeypatch.setattr(wide, "_SCATTER_COST", 0)
    test_wide.fit("hundreds", sccs.Penalty("lasso", exempt=[0])).table(interval="sandwich")
    test_wide.fit("hundreds", None).covariance("sandwich")
    assert {wide.SparseChainRule, Products} <= {type(name[0][0]) for name in lowered if isinstance(name[0], tuple)}
    assert set(lowered.values()) == {("cuda",)}
    rows, (start, direction) = np.zeros((5, 13)), lbfgs_kernels()
    with jax.enable_x64():
        assert jax.export.export(direction, platforms=["cuda"])(start(rows), rows, rows, rows).platforms == ("cuda",)


def test_an_accelerators_sizes_give_the_same_fit(monkeypatch):
    expected = sccs.fit_study(demo.STUDY, demo.data()).estimates.to_numpy()
    monkeypatch.setitem(resources.SIZES, "cpu", resources.SIZES["accelerator"])
    assert sccs.fit_study(demo.STUDY, demo.data()).estimates.to_numpy() == approx(expected, abs=1e-12)


def test_info_and_a_missing_device(capsys):
    assert run(["info", "--json", "--devices", "cpu", "--memory", "3"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["devices"][0][:5], found["memory_gb"], found["jax"]) == ("cpu:0", 3, jax.__version__)
    assert run(["info", "--devices", "cpu:99"]) == 2
    assert "cpu:99" in capsys.readouterr().err
