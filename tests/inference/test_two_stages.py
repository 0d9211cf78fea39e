"""The bootstrap of event-dependent observation, against a plain loop that fits each resampled data set."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.api.fit import analysis_of
from sccsjax.engine.placement import resources
from sccsjax.engine.solvers import newton
from sccsjax.engine.sums import shards
from sccsjax.inference.resampling import TwoStageResampler, resampled_weights
from sccsjax.models import event_dependent_observation, resampled_ends
from tests.ends import AGE, DRUG, ageing

FRAME = ageing(1, 200, slope=0)


def fitted(frame, mixture="weibull_wait", **settings):
    series = sccs.CaseSeries(frame, censored="censored")
    return sccs.event_dependent_observation(series, DRUG, age=AGE, mixture=mixture, **settings)


def plain_loop(frame, replicates, **settings):
    drawn = resampled_weights(np.ones(len(frame)), 1, range(replicates))
    samples = (frame.loc[frame.index.repeat(counts)].assign(case=np.arange(len(frame))) for counts in drawn)
    return [fitted(sample, **settings) for sample in samples]


@pytest.fixture(scope="module")
def fit():
    return fitted(FRAME)


@pytest.fixture(scope="module")
def estimates(fit):
    return fit.bootstrap(6, seed=1).estimates


@pytest.mark.filterwarnings("ignore:The end of observation clearly depends")
def test_each_replicate_chooses_and_fits_its_own_mixture(monkeypatch):
    monkeypatch.setattr(event_dependent_observation, "get_args", lambda _: ("weibull_age", "weibull_wait"))
    refits = plain_loop(FRAME, 3, mixture=None)
    assert len({refit.notes["mixtures"].aic.argmin() for refit in refits}) == 2
    expected = np.array([refit.estimates for refit in refits])
    assert fitted(FRAME, None).bootstrap(3, seed=1).estimates == approx(expected, abs=1e-5)


def test_with_regress():
    frame = ageing(2, 200)
    expected = np.array([refit.estimates for refit in plain_loop(frame, 2, regress=True)])
    assert fitted(frame, regress=True).bootstrap(2, seed=1).estimates == approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")
def test_a_sample_with_no_censored_case_has_the_standard_fit():
    drawn = resampled_weights(np.ones(len(FRAME)), 1, range(2))[1]
    frame = FRAME.assign(censored=FRAME.censored * (drawn == 0), n=drawn)
    standard = sccs.standard(sccs.CaseSeries(frame, weight="n"), DRUG, age=AGE)
    assert fitted(frame).bootstrap(2, seed=1).estimates[1] == approx(standard.estimates.to_numpy(), abs=1e-6)


def test_blocks_and_shards_change_nothing(estimates, monkeypatch):
    monkeypatch.setattr(resources, "cores", lambda: 2)
    monkeypatch.setattr(shards, "_WORTH_A_THREAD", 1)
    assert fitted(FRAME).bootstrap(6, seed=1, block_size=4).estimates == approx(estimates, abs=1e-7)


def test_the_task_survives_a_journey_to_a_worker(fit, estimates):
    cloudpickle, solved = pytest.importorskip("cloudpickle"), analysis_of(fit).solved
    task = cloudpickle.loads(cloudpickle.dumps(TwoStageResampler.of(solved.model, solved.estimates, 1, None)))
    assert task(range(2, 4))["estimates"] == approx(estimates[2:4], abs=1e-7)


def test_a_replicate_fails_if_its_mixture_does(fit, estimates, monkeypatch):
    refit_mixture = resampled_ends.refit_mixture

    def second_unconverged(*arguments):
        refits = refit_mixture(*arguments)
        refits.aic[1] = np.inf
        return refits

    monkeypatch.setattr(resampled_ends, "refit_mixture", second_unconverged)
    with pytest.warns(sccs.SccsWarning, match="1 of 6 replicates failed"):
        result = fit.bootstrap(6, seed=1)
    assert np.flatnonzero(result.failed).tolist() == [1] and np.isnan(result.estimates[1]).all()
    assert result.estimates[~result.failed] == approx(estimates[~result.failed], abs=1e-7)


def test_no_step_is_no_fit(fit, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(sccs.SccsWarning, match="2 of 2 replicates failed"):
        assert np.isnan(fit.bootstrap(2, seed=1).estimates).all()


def test_a_checkpoint_goes_on_with_both_stages(fit, estimates, tmp_path):
    fit.bootstrap(6, seed=1, block_size=3, checkpoint=tmp_path)
    (tmp_path / "3-6.npz").unlink()
    assert fit.bootstrap(6, seed=1, block_size=3, checkpoint=tmp_path).estimates == approx(estimates, abs=1e-7)


def test_a_checkpoint_that_held_stage_1_goes_on_holding_it(fit, estimates, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            event_dependent_observation, "replace", lambda m, **new: replace(m, **new | {"first_stage": None})
        )
        held = fitted(FRAME).bootstrap(6, seed=1, block_size=3, checkpoint=tmp_path).estimates
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert set(settings) == {"seed", "method", "terms", "data", "design", "replicates"}
    assert np.abs(held - estimates).max(1).min() > 1e-4
    (tmp_path / "3-6.npz").unlink()
    with pytest.warns(sccs.SccsWarning, match="hold that model fixed"):
        assert fit.bootstrap(6, seed=1, block_size=3, checkpoint=tmp_path).estimates == approx(held, abs=1e-9)
