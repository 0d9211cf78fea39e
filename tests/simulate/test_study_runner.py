"""The batched runner against single fits of the same replicates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.simulate.runner import study
from sccsjax.simulate.scenario import Draw

EXPOSURE = [{"name": "v", "start": "dose", "windows": [[0, 29]]}]
ANALYSES = {
    "standard": {"method": "standard", "exposure": EXPOSURE, "age": {"cuts": [50]}},
    "stacks": {"method": "event_dependent_exposure", "exposure": EXPOSURE, "age": {"cuts": [50]}},
}


def cases(seed, count):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"start": 1, "end": 100, "dose": rng.integers(5, 60, count), "event": rng.integers(1, 99, count)}
    )


@dataclass(frozen=True)
class Uniform:
    weighted: bool
    size = 80
    truth = {"v": [1.0]}  # noqa: RUF012

    def draw(self, seed, replicates):
        if self.weighted:
            weights = np.array([np.random.default_rng([seed, k]).integers(0, 4, self.size) for k in replicates])
            return Draw(cases(0, self.size).rename_axis("case").reset_index(), weights)
        frame = pd.concat([cases([seed, k], self.size) for k in replicates], ignore_index=True)
        return Draw(frame.rename_axis("case").reset_index())


def single_fit(scenario, analysis, replicate):
    frame, weights = scenario.draw(7, range(replicate, replicate + 1))
    return sccs.fit_study(analysis | {"data": {"weight": "w"}}, frame.assign(w=1 if weights is None else weights[0]))


@pytest.mark.parametrize("weighted", [False, True])
def test_replicates_equal_single_fits(weighted):
    result = study(Uniform(weighted), ANALYSES, 300, seed=7)
    for name, analysis in ANALYSES.items():
        for replicate in (0, 299):
            table = single_fit(Uniform(weighted), analysis, replicate).table()
            assert result.estimates[name][replicate] == approx(table.estimate.to_numpy(), abs=1e-6)
            assert result.std_errors[name][replicate] == approx(table.std_error.to_numpy(), abs=1e-5)


def test_the_summary_follows_its_definitions():
    result = study(Uniform(False), {"a": ANALYSES["standard"]}, 300, seed=7, likelihood_ratio="v")
    estimate, error, row = result.estimates["a"][:, 0], result.std_errors["a"][:, 0], result.table().iloc[0]
    covered = (np.abs(estimate) <= 1.959964 * error).mean()
    assert [row.bias, row.empirical_se, row.mean_se] == approx([estimate.mean(), estimate.std(ddof=1), error.mean()])
    assert [row.coverage, row.power] == approx([covered, 1 - covered])
    assert [row.bias_mcse, row.coverage_mcse] == approx(
        [row.empirical_se / 300**0.5, (covered * (1 - covered) / 300) ** 0.5]
    )
    assert row.coverage == approx(0.95, abs=0.04)
    single = single_fit(Uniform(False), ANALYSES["standard"], 3).likelihood_ratio_test("v")
    assert result._p_values["a"][3, 0] == approx(single.p_value, abs=1e-6)


@pytest.mark.parametrize(
    "change", [{"age": {"quantiles": 3}}, {"age": {"spline": True}}, {"method": "event_dependent_observation"}]
)
def test_choices_that_each_replicate_would_make_for_itself_are_refused(change):
    with pytest.raises(sccs.SccsError, match=r"each (replicate|data set)"):
        study(Uniform(False), {"a": ANALYSES["standard"] | change}, 2, seed=1)


def test_true_values_go_by_label():
    people = sccs.CaseSeries(sccs.demo.data())
    vaccine = sccs.Exposure("v", start="dose", windows=[(0, 7), (8, 28)])
    scenario = sccs.simulate.Cases(
        people, vaccine, ratios={"v": [4, 2], "age": [0.5, 0.25]}, age=sccs.Groups([500, 600])
    )

    def analysis(windows, **age):
        exposure = {"name": "v", "start": "dose", "windows": windows}
        return {"method": "standard", "exposure": [exposure], "age": {"cuts": [500, 600]} | age}

    analyses = {"same": analysis([[0, 7], [8, 28]]), "other": analysis([[-14, -1], [0, 7]], reference=700)}
    true = np.exp(sccs.simulate.study(scenario, analyses, 2, seed=1, progress=False).table()["true"])
    np.testing.assert_allclose(true, [4, 2, 0.5, 0.25, np.nan, 4, np.nan, np.nan])
