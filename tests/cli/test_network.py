"""The commands `site` and `pool`."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.cli import run
from tests.networks import SIZES, TERM, TOML, cases, fit_of, quietly, saved, site


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(TOML)


def printed(capsys, line):
    capsys.readouterr()
    assert run([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_three_sites_files_equal_one_fit_to_all_their_cases(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(TOML.replace("[-14, -1], ", "").partition("[negative")[0])
    for name in SIZES:
        cases(name).to_csv(f"{name}.csv", index=False)
        assert run(f"site study.toml --data {name}.csv --name {name} --output {name}.json".split()) == 0
    (row,) = printed(capsys, "pool north.json south.json island.json --level 0.9 --output all.csv")["terms"]
    expected = sccs.fit_study("study.toml", pd.concat(map(cases, SIZES))).table(0.9, "profile").iloc[0]
    for name in ("estimate", "ratio", "lower", "upper"):
        assert row[name] == approx(expected[name], rel=1e-4) == pd.read_csv("all.csv")[name][0]


def test_site_prints_writes_and_warns(tmp_path, capsys):
    cases("island").to_csv("cases.csv", index=False)
    assert run(["site", "study.toml", "--name", "island", "--output", "a.json", "--report", "a.html"]) == 0
    out, err = capsys.readouterr()
    assert out == f"{site('island')}\n" and "gives hidden counts away" in err
    assert "Negative controls" in (tmp_path / "a.html").read_text(encoding="utf-8")
    result = printed(capsys, "site study.toml --name island --output a.json --withhold")
    assert (result["name"], result["mask"], len(result["controls"])) == ("island", 5, 6)
    assert "was withheld" in (tmp_path / "a.json").read_text()


def test_pool_takes_ohdsis_export_and_plain_tables(tmp_path, capsys):
    frames = {name: sccs.evidence.Profile.of(fit_of(cases(name)), TERM).table() for name in ("north", "south")}
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv", index=False)
    export = pd.concat(frames, names=["database_id"]).reset_index("database_id")
    export.columns = ["database_id", "log_rr", "log_likelihood", "gradient"]
    pd.concat([export.assign(analysis_id=1), export.assign(analysis_id=2)]).to_csv("export.csv", index=False)
    expected = quietly(sccs.evidence.pool, [site("north"), site("south")], TERM).table().ratio[0]
    for line in ("pool north.csv south.csv", "pool export.csv --where analysis_id=2 --report a.html"):
        result = printed(capsys, line)
        assert result["terms"][0]["ratio"] == approx(expected)
        assert [row["site"] for row in result["sites"]] == ["north", "south"]
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("<img") == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pool north.json south.json --output south.json", "never overwritten"),
        ("pool north.json --output south.json", "is a site's file"),
        ("pool north.json north.json", "given twice"),
        ("pool north.json --term nothing", "does not name one term"),
        ("pool north.json --report a.pdf", ".html"),
        ("pool north.json --where analysis_id", "COLUMN"),
        ("pool absent.csv", "absent.csv"),
        ("site study.toml --name a --output a.csv", ".json"),
        ("site study.toml --name a --mask 1", "--mask"),
        ("site study.toml --name a --withhold", "--output"),
        ("site study.toml --name a --data north.json --output north.json", "never overwritten"),
    ],
)
def test_bad_input_is_status_2_and_changes_no_file(line, words, tmp_path, capsys):
    before = {path: path.read_bytes() for path in saved(tmp_path, ["north", "south"])}
    assert run(line.split()) == 2
    assert words.lower() in capsys.readouterr().err.lower()
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.slow
def test_from_omop_databases_to_a_calibrated_result(tmp_path, capsys):
    pytest.importorskip("duckdb")
    for seed, name in enumerate(["a", "b"]):
        sccs.simulate.write_omop(name, people=3000, cases=1500, negative_controls=6, bias=(0.4, 0), seed=seed)
        assert run(f"site {name}/study.toml --name {name} --output {name}.json".split()) == 0
    row = printed(capsys, "pool a.json b.json")["terms"][1]
    assert row["lower"] > 2.3 and row["calibrated_ratio"] == approx(2, rel=0.2)
    assert np.log(row["ratio"] / row["calibrated_ratio"]) == approx(0.4, abs=0.1)
    assert str(tmp_path) not in (tmp_path / "a.json").read_text()

    study = tmp_path / "b" / "study.toml"
    settings = study.read_text().partition("[negative")[0]
    outcome = int(pd.read_csv("b/truth.csv").concept_id[0])
    study.write_text(settings.replace(f"outcome = {outcome}", f"outcome = {outcome + 1}"))
    assert run(["site", "b/study.toml", "--name", "b", "--output", "b.json"]) == 0
    assert run(["pool", "a.json", "b.json"]) == 2
    assert str(outcome + 1) in capsys.readouterr().err
