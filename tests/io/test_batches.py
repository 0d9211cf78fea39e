"""Data read in batches, and packed arrays streamed from disk, against the same study in memory."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.fit import analysis_of
from sccsjax.engine.sums.keeping import OnDisk
from sccsjax.io import batches

EXPOSURE = {"name": "vaccine", "start": "dose", "windows": [[0, 7], [8, 28]]}
AGE = {"cuts": [457, 548, 639]}
STUDIES = {
    "standard": {"exposure": [EXPOSURE | {"by": "brand"}], "age": {"quantiles": 2, "by": "sex"}},
    "scri": {"exposure": [EXPOSURE | {"control": [[29, 90]]}]},
    "semiparametric": {"exposure": [EXPOSURE]},
    "event_dependent_exposure": {"exposure": [EXPOSURE], "age": AGE},
    "diagonal_dependence": {"exposure": [EXPOSURE], "dependence": {"delta": 30}},
    "conditional_dependence": {"exposure": [EXPOSURE], "dependence": {"delta": 30}},
}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 100)
    monkeypatch.setattr(batches, "LARGE_ROWS", 100)


@pytest.fixture
def frame():
    """A case's rows lie far apart. Early cases have no events, and only late ones have brand 9."""
    first = demo.data().assign(
        sex=lambda f: np.where(f.case % 2, "F", "M"), brand=lambda f: np.where(f.case > 300, 9, 10)
    )
    again = first[::3].assign(event=np.random.default_rng(0).integers(366, 731, 167))
    rows = pd.concat([first, again]).sample(frac=1, random_state=0).reset_index(drop=True)
    return rows.assign(event=rows.event.where(rows.case > 90))


def folder_of(frame, path):
    for k in range(4):
        frame[k::4].to_parquet(path / f"{k}.parquet", index=False)
    return path


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table(), expected.table(), rtol=1e-6)
    pd.testing.assert_frame_equal(found.attrition, expected.attrition)


@pytest.mark.parametrize("method", STUDIES)
def test_a_parquet_data_set_streamed_from_disk(method, frame, tmp_path):
    study = {"method": method, **STUDIES[method]}
    with sccs.resources(memory=0):
        fit = sccs.fit_study(study, folder_of(frame, tmp_path))
    shards = analysis_of(fit).model.objective.plain.shards
    assert len(shards) > 3 and all(isinstance(shard, OnDisk) for shard in shards)
    assert_same(fit, sccs.fit_study(study, frame))


def test_a_large_csv_with_text_identifiers_and_a_table_of_doses(frame, tmp_path):
    frame["case"] = np.where(frame.case < 450, frame.case.astype(str), "x" + frame.case.astype(str))
    frame.sort_values("case").drop(columns="dose").to_csv(tmp_path / "cases.csv", index=False)
    series = sccs.CaseSeries(tmp_path / "cases.csv", exposures=frame[["case", "dose"]])
    assert "batches" in repr(series)
    assert_same(
        sccs.standard(series, sccs.Exposure(**EXPOSURE), age=sccs.Groups(**AGE)), sccs.fit_study(demo.STUDY, frame)
    )


def test_the_bootstrap_and_sandwich_do_not_depend_on_batches(frame, tmp_path):
    with sccs.resources(memory=0):
        fit, whole = sccs.fit_study(demo.STUDY, folder_of(frame, tmp_path)), sccs.fit_study(demo.STUDY, frame)
        assert fit.bootstrap(4, seed=1).estimates == approx(whole.bootstrap(4, seed=1).estimates, abs=1e-8)
    assert fit.covariance("sandwich").to_numpy() == approx(whole.covariance("sandwich").to_numpy())


def test_faults_across_files_are_found(frame, tmp_path):
    frame.loc[frame.index[frame.case == 298][0], "start"] = 400
    with pytest.raises(sccs.InputError, match=r"overlap.*case 298"):
        sccs.fit_study(demo.STUDY, folder_of(frame, tmp_path))
    frame.drop(columns="dose").to_parquet(tmp_path / "9.parquet", index=False)
    with pytest.raises(sccs.InputError, match=r"differ in their columns.*dose"):
        sccs.fit_study(demo.STUDY, tmp_path)


def test_events_outside_observation_are_counted_once(frame, tmp_path):
    frame.loc[frame.case.isin([101, 401]), "event"] = 900
    with pytest.warns(sccs.SccsWarning, match="2 in all"):
        sccs.fit_study(demo.STUDY, folder_of(frame, tmp_path))
