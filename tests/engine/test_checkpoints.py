"""Long runs that are stopped and go on."""

import dataclasses
import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.calls import Call
from sccsjax.api.identity import data_digest, design_digest
from sccsjax.api.methods import BUILDERS
from sccsjax.api.study import Study
from sccsjax.engine.placement.checkpoints import Identity
from sccsjax.engine.placement.runs import run_blocks
from sccsjax.inference.resampling import resampled_weights
from sccsjax.io import batches
from sccsjax.simulate.identity import scenario_digest
from sccsjax.simulate.scenario import Draw

LONG_RUN = """
import sys, sccsjax as sccs
from sccsjax import demo
sccs.fit_study(demo.STUDY, demo.data()).bootstrap(6000, seed=1, block_size=100, checkpoint=sys.argv[1])
"""


def test_a_killed_bootstrap_ends_with_the_same_numbers(tmp_path, kernel_environment):
    with subprocess.Popen([sys.executable, "-c", LONG_RUN, tmp_path], env=os.environ | kernel_environment) as process:
        while process.poll() is None and not any(tmp_path.glob("*-*.npz")):
            time.sleep(0.005)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*-*.npz")}
    assert 0 < len(kept) < 60
    fit = sccs.fit_study(demo.STUDY, demo.data())
    resumed = fit.bootstrap(6000, seed=1, block_size=100, checkpoint=tmp_path)
    assert resumed.estimates == pytest.approx(fit.bootstrap(6000, seed=1).estimates, abs=1e-10)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_only_missing_and_damaged_blocks_are_done_again(tmp_path):
    def task(block):
        done.append(block.start)
        return {"number": np.array(block)}

    def identity():
        return Identity({}, {})

    done = []
    run_blocks(task, 40, 10, False, tmp_path, identity)
    (tmp_path / "10-20.npz").unlink()
    (tmp_path / "30-40.npz").write_bytes(b"PK\3\4 cut short")
    done.clear()
    assert run_blocks(task, 40, 10, False, tmp_path, identity)["number"].tolist() == list(range(40))
    assert sorted(done[1:]) == [10, 30]


def test_other_data_or_settings_are_refused(tmp_path):
    frame = demo.data()
    sccs.fit_study(demo.STUDY, frame).bootstrap(5, seed=1, checkpoint=tmp_path)
    for data, replicates, seed, word in (
        (frame, 5, 2, "seed"),
        (frame, 6, 1, "replicates"),
        (frame.assign(dose=frame.dose + 1), 5, 1, "data"),
        (frame.assign(case=-frame.case), 5, 1, "data"),
    ):
        with pytest.raises(sccs.InputError, match=f"other {word}"):
            sccs.fit_study(demo.STUDY, data).bootstrap(replicates, seed=seed, checkpoint=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["format_version"] == 2


def test_a_simulation_resumes_and_refuses_other_ratios(tmp_path):
    def power(ratio):
        return sccs.simulate.power(
            demo.STUDY, {"vaccine": [ratio, 1]}, 20, seed=1, data=demo.data(), checkpoint=tmp_path
        )

    assert power(2).table().equals(power(2).table())
    with pytest.raises(sccs.InputError, match="other truth"):
        power(3)


def people():
    frame = demo.data()[:120]
    return frame.assign(w=1, mg=frame.case % 3 + 1.0, sex=np.where(frame.case % 2, "F", "M"), unused=0)


def call(frame, age=None, **exposure):
    study = {
        "method": "standard",
        "data": {"weight": "w"},
        "exposure": [{"name": "drug", "start": "dose", "windows": [[0, 28]], "value": "mg"} | exposure],
        "age": age or {"cuts": [548], "by": "sex"},
    }
    return Study.read(study).call(frame)


def test_any_one_corrected_cell_changes_the_digest():
    frame = people()
    corrections = {"dose": 500, "event": 700, "start": 360, "end": 740, "w": 2, "mg": 2.0000001, "sex": "X", "case": 0}
    found = [data_digest(call(frame))]
    for column, value in corrections.items():
        corrected = frame.copy()
        corrected.loc[frame.index[frame.dose.notna()][7], column] = value
        found.append(data_digest(call(corrected)))
    swapped = frame.assign(sex=frame.sex.to_numpy()[[1, 0, *range(2, 120)]])
    assert len({*found, data_digest(call(swapped))}) == len(corrections) + 2


def test_the_digest_ignores_how_the_data_are_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 25)
    frame = people()
    shuffled = frame.sample(frac=1, random_state=0).assign(unused=1).astype({"start": "float32", "end": "int16"})
    shuffled.to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "parts").mkdir()
    for k in range(3):
        shuffled[k::3].to_parquet(tmp_path / "parts" / f"{k}.parquet", index=False)
    assert len({data_digest(call(data)) for data in (frame, shuffled, tmp_path / "cases.csv", tmp_path / "parts")}) == 1


def test_digests_are_the_same_everywhere():
    """A change to these makes every stored checkpoint unusable."""
    frame = pd.DataFrame({"case": [1, 2], "start": 1, "end": 900, "event": [5, 600], "dose": [3, None], "w": 1})
    made = call(frame.assign(mg=0.5, sex=["é", "M"]))
    assert (data_digest(made)[:16], design_digest(made, {1: 0.25})[:16]) == ("81a2ecf864ce3eec", "9c8f87a3bb32bdd3")


def test_the_design_goes_by_meaning():
    def design(held=None, **settings):
        return design_digest(call(people(), **settings), held or {})

    assert design() == design(windows=[(0.0, 28.0)], overlap="latest", age={"by": "sex", "cuts": (548,)})
    others = [design(overlap="multiply"), design(windows=[[0, 27]]), design(held={0: 1.0}), design(held={0: 1.5})]
    assert len({design(), design(age={"cuts": [549], "by": "sex"}), *others}) == 6


def test_the_digest_of_strata_has_the_covariates_in_use():
    def digest(frame):
        strata = sccs.Strata(frame, stratum="set", outcome="y")
        return data_digest(Call(BUILDERS["conditional_logit"], (strata,), {"formula": "log(x) + g"}))

    frame = pd.DataFrame({"set": [1, 1, 2, 2], "y": [1, 0, 0, 1], "x": [1.0, 2, 3, 4], "g": list("abab"), "z": 0})
    assert digest(frame) == digest(frame[::-1].assign(z=1))
    others = [frame.assign(x=[1, 2, 3, 4.001]), frame.assign(g=list("abba")), frame.assign(y=[1, 0, 1, 0])]
    assert len({digest(frame), *map(digest, others)}) == 4


def outside_the_first_replicate(frame):
    """With the dose of one case moved, where the witness of seed 1 cannot see it."""
    absent = resampled_weights(np.ones(len(frame)), 1, range(1))[0] == 0
    row = frame.index[absent & (frame.event - frame.dose).between(0, 28)][0]
    return frame.assign(dose=frame.dose + 60 * (frame.index == row))


def bootstrap(frame, folder):
    return sccs.fit_study(demo.STUDY, frame).bootstrap(40, seed=1, block_size=20, checkpoint=folder).estimates


def test_a_case_that_the_first_replicate_lacks(tmp_path):
    bootstrap(demo.data(), tmp_path)
    with pytest.raises(sccs.InputError, match="other data"):
        bootstrap(outside_the_first_replicate(demo.data()), tmp_path)


def rewrite(path, change):
    with np.load(path) as arrays:
        changed = change(dict(arrays))
    np.savez(path, **changed)


def test_results_of_another_release_are_refused_and_a_lost_witness_is_not(tmp_path):
    expected = bootstrap(demo.data(), tmp_path)
    rewrite(tmp_path / "witness.npz", lambda arrays: arrays | {"fitted": arrays["fitted"] + 1e-3})
    with pytest.raises(sccs.InputError, match="another release"):
        bootstrap(demo.data(), tmp_path)
    (tmp_path / "witness.npz").write_bytes(b"")
    assert (bootstrap(demo.data(), tmp_path) == expected).all()


def test_format_1_resumes_with_a_warning_and_is_checked_as_far_as_it_can_be(tmp_path):
    frame = demo.data()
    expected = bootstrap(frame, tmp_path)
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    del settings["design"]
    settings["data"] = f"('days', 500, 500, {frame.event.sum()}, {(frame.end - frame.start + 1).sum()})"
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
    rewrite(tmp_path / "witness.npz", lambda arrays: {name: arrays[name] for name in ("estimates", "failed")})
    (tmp_path / "20-40.npz").unlink()
    with pytest.raises(sccs.InputError, match="corrected since"):
        bootstrap(outside_the_first_replicate(frame), tmp_path)
    for _ in range(2):
        with pytest.warns(sccs.SccsWarning, match="only in part"):
            assert bootstrap(frame, tmp_path) == pytest.approx(expected, abs=1e-10)
    with pytest.raises(sccs.InputError, match="other data"):
        bootstrap(frame.assign(case=frame.case + 1000), tmp_path)


def test_a_simulation_refuses_a_person_that_it_has_hardly_drawn(tmp_path):
    def power(frame, study=demo.STUDY):
        return sccs.simulate.power(study, {"vaccine": [2, 1]}, 4, seed=1, data=frame, cases=60, checkpoint=tmp_path)

    power(frame := demo.data())
    with pytest.raises(sccs.InputError, match="other scenario or data"):
        power(outside_the_first_replicate(frame))
    with pytest.raises(sccs.InputError, match="analyses"):
        power(frame, demo.STUDY | {"model": {"firth": True}})


def test_scenarios_are_told_apart():
    class Shifted:
        def __init__(self, days):
            self.days = days

        def draw(self, seed, replicates):
            return Draw(pd.DataFrame({"case": replicates, "event": np.array(replicates) * self.days}))

    rare = sccs.simulate.RareOutcome(ratio=2, incidence=0.01)
    scenarios = [rare, dataclasses.replace(rare, incidence=0.0101), Shifted(1), Shifted(2), Shifted(2)]
    assert len({scenario_digest(scenario, 1, range(3)) for scenario in scenarios}) == 4


def test_a_checkpoint_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    bootstrap(demo.data(), "~/kept")
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]
