import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import sccsjax as sccs
from sccsjax.api.analysis import Analysis
from sccsjax.cli import run
from tests.fits import with_model

VERSION_1 = Path(__file__).with_name("fit_version_1.json")
"""Never write this file again: it stands for the files that users keep."""


@pytest.mark.parametrize("mask", [None, 5, 100])
def test_a_saved_fit_loads_as_it_was(fit, tmp_path, mask):
    fit = fit.masked(mask)
    fit.save(tmp_path / "fit.json")
    saved = sccs.load(tmp_path / "fit.json")
    assert_frame_equal(saved.table(), fit.table(), check_exact=True)
    assert_frame_equal(saved.covariance(), fit.covariance(), check_exact=True)
    assert_frame_equal(saved.attrition, fit.attrition)
    assert_series_equal(saved.estimates, fit.estimates)
    assert (repr(saved), saved._repr_html_(), saved.n_cases) == (repr(fit), fit._repr_html_(), fit.n_cases)
    saved.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()


def test_notes_keep_their_infinities(fit, tmp_path):
    note = pd.DataFrame({"group": ["a", "b"], "cases": [3, 40], "aic": [np.inf, 2.0]})
    noted = with_model(fit, notes={"a/b": note})
    noted.save(tmp_path / "fit.json")
    assert_frame_equal(sccs.load(tmp_path / "fit.json").notes["a/b"], note)


def test_version_1_still_loads():
    saved = sccs.load(VERSION_1)
    assert saved.estimates.tolist() == pytest.approx(
        [math.log(17 / 10 / (41 / 70)), math.log(3 / 10 / (41 / 70)), -math.inf, math.nan], nan_ok=True
    )
    assert saved.covariance().iloc[0, :2].tolist() == pytest.approx([1 / 17 + 1 / 41, 1 / 41])
    assert saved.table().lower[2] == 0 < saved.table().upper[2]
    assert saved.attrition.cases.tolist() == [63, 61]
    assert all(words in repr(saved) for words in ("61 cases", "Attributable", "Bootstrap", "seed 1"))


def test_what_needs_the_data_says_so():
    saved = sccs.load(VERSION_1)
    assert [name for name in dir(sccs.Fit) if not name.startswith("_") and name not in dir(saved)] == []
    for ask in (lambda: saved.bootstrap(10), lambda: saved.table(0.9), lambda: saved.covariance("sandwich")):
        with pytest.raises(sccs.NotApplicableError, match="again"):
            ask()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version 2.*Upgrade"),
        ({"format_version": "1"}, "damaged"),
        ({"format": None}, "not a saved fit"),
        ({"terms": []}, "damaged"),
        ({"attrition": 3}, "damaged"),
        ({"covariance": {"variance": "wald", "rows": [9], "matrix": [[1]]}}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(sccs.InputError, match=message):
        sccs.load(tmp_path / "fit.json")


def test_unknown_keys_and_utf_16_are_read(tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | {"new": 1}), encoding="utf-16")
    assert sccs.load(tmp_path / "fit.json").n_events == 61


def test_csv(fit, study, tmp_path):
    for _ in range(2):
        fit.save(tmp_path / "table.csv")
    assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), fit.table())
    with pytest.raises(sccs.InputError, match="not JSON"):
        sccs.load(tmp_path / "table.csv")
    with pytest.raises(sccs.InputError, match="study's data"):
        fit.save(study.with_name("cases.csv"))


def test_output_is_what_json_prints(study, tmp_path, capsys):
    assert run(["fit", str(study), "--json", "--output", str(tmp_path / "fit.json")]) == 0
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "fit.json").read_text()
    record = json.loads(printed, parse_constant=pytest.fail)
    assert record["terms"][2]["estimate"] is record["terms"][2]["std_error"] is None
    assert record["infinities"] == [{"at": ["terms", 2, "estimate"], "sign": -1}]


@pytest.mark.parametrize(
    "options",
    [
        "--output cases.csv",
        "--output x.xlsx",
        "--output no/x.csv",
        "--report x.pdf",
        "--report no/x.html",
        "--population 9",
    ],
)
def test_bad_outputs_are_refused_before_the_fit(study, monkeypatch, options):
    monkeypatch.chdir(study.parent)
    monkeypatch.setattr(Analysis, "of", lambda _: pytest.fail("the fit started"))
    assert run(["fit", "study.toml", *options.split()]) == 2
    assert sorted(path.name for path in study.parent.iterdir()) == ["cases.csv", "study.toml"]
