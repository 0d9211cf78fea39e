"""Exit statuses and output of the `sccsjax` command."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.cli import run
from sccsjax.engine.solvers import newton
from tests.studies import STUDY, simulate, write_study

CASES = simulate(60)


def strict_json(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


def test_table(tmp_path, capsys):
    assert run(["fit", str(write_study(tmp_path, CASES))]) == 0
    out, err = capsys.readouterr()
    assert "days 7 to 20" in out
    assert err == ""


@pytest.mark.parametrize("interval", ["wald", "sandwich", "profile"])
def test_json_has_the_rows_of_the_table(tmp_path, capsys, interval):
    study = write_study(tmp_path, CASES)
    assert run(["fit", str(study), "--json", "--level", "0.9", "--interval", interval]) == 0
    expected = sccs.fit_study(study).table(0.9, interval).to_dict("records")
    assert strict_json(capsys.readouterr().out)["terms"] == [approx(row) for row in expected]


def test_an_infinite_term_is_null_and_warnings_stay_out_of_the_json(tmp_path, capsys):
    cases = [replace(case, events=[day for day in case.events if day < 75] + [999]) for case in CASES]
    assert run(["fit", str(write_study(tmp_path, cases)), "--json"]) == 0
    out, err = capsys.readouterr()
    term = strict_json(out)["terms"][3]
    assert (term["estimate"], term["std_error"], term["lower"]) == (None, None, 0)
    assert "infinite" in term["status"]
    assert "outside observation" in err


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["absent.toml"], "absent.toml"),
        (["cases.csv"], "TOML"),
        (["study.toml", "--data", "absent.csv"], "absent.csv"),
        (["study.toml", "--data", "."], "error"),
        (["study.toml", "--level", "95"], "--level"),
        (["study.toml", "--interval", "overdispersed"], "sandwich"),
    ],
)
def test_bad_input_is_status_2(tmp_path, capsys, monkeypatch, arguments, word):
    monkeypatch.chdir(write_study(tmp_path, CASES).parent)
    assert run(["fit", *arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert word in err


def test_no_convergence_is_status_3(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    assert run(["fit", str(write_study(tmp_path, CASES))]) == 3
    assert "converge" in capsys.readouterr().err


def test_demo(capsys):
    assert run(["demo", "--json"]) == 0
    assert {term["status"] for term in strict_json(capsys.readouterr().out)["terms"]} == {"ok"}


def test_the_process_has_no_traceback_and_a_private_cache(tmp_path):
    study = write_study(tmp_path, CASES, STUDY.replace('start = "v"', 'start = "vv"'))
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", "sccsjax", "fit", study]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert "'vv'" in result.stderr
    assert "Traceback" not in result.stderr
    assert os.name == "nt" or (tmp_path / "sccsjax").stat().st_mode & 0o777 == 0o700
