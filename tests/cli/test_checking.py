"""`sccsjax check` finds every fault at once, and counts without fitting."""

import json

import pandas as pd
import pytest

from sccsjax.cli import run
from sccsjax.engine.sums import kernels
from tests.reference import expand
from tests.studies import AGE, STUDY, VACCINE, frames, simulate, write_study

CASES = simulate(60)
STRATA = 'method = "conditional_poisson"\n[data]\nfile = "s.csv"\nstratum = "set"\noutcome = "y"\n[model]\n'


@pytest.fixture
def check(capsys, monkeypatch):
    monkeypatch.setattr(kernels, "kernels_of", lambda *_: pytest.fail("check ran a kernel"))

    def checked(study, *options):
        status = run(["check", str(study), "--json", *map(str, options)])
        record = json.loads(capsys.readouterr().out)
        assert status == (2 if record["faults"] else 0)
        return record

    return checked


def assert_faults(record, *words):
    assert [sum(word in fault for fault in record["faults"]) for word in words] == [1] * len(words), record
    assert len(record["faults"]) == len(words), record


def test_counts_are_the_references(tmp_path, check):
    record, days = check(write_study(tmp_path, CASES)), expand(CASES, [VACCINE], age=AGE)
    assert [term["events"] for term in record["terms"]] == list(days.events)
    assert [term["time_at_risk"] for term in record["terms"]] == list(days.time_at_risk)
    assert record["attrition"][-1]["events"] == days.n_events


def test_empty_terms_are_pointed_out(tmp_path, capsys):
    study = write_study(tmp_path, CASES, STUDY.replace("[7, 20]", "[500, 600]"))
    (tmp_path / "few.csv").write_text("case,start,end,event,v\n1,1,100,50,20\n2,1,100,60,\n3,1,100,,\n")
    assert run(["check", str(study), "--data", str(tmp_path / "few.csv")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "without cases with no event in observation 2 2" in text
    assert "days 0 to 6 0 7 no events v days 500 to 600 0 0 no time at risk" in text
    assert "days 40 to 74 2 70 all the events" in text
    assert "No events in the reference group for age: days 1 to 39" in text


def test_keys_data_and_windows_together(tmp_path, check):
    text = STUDY.replace("[7, 20]", "[6, 20]").replace("cuts", "cutz").replace('start = "v"', 'start = "vv"')
    frame = frames(CASES)["data"]
    frame.loc[0, "end"], frame.loc[9, "case"] = -5, None
    frame.to_csv(tmp_path / "bad.csv", index=False)
    record = check(write_study(tmp_path, CASES, text), "--data", tmp_path / "bad.csv")
    assert_faults(record, "'cutz'", "'case' is blank", "'end' is before", "no column 'vv'", "overlap")


def test_exposures_and_time_effects_together(tmp_path, check):
    text = STUDY.replace("40, 75", "75, 40").replace('start = "v"', 'start = "vv"') + '[season]\nevery = "month"\n'
    assert_faults(check(write_study(tmp_path, CASES, text)), "'vv'", "must increase", "season needs dates")


def test_strata(tmp_path, check):
    study, frame = tmp_path / "s.toml", pd.DataFrame({"set": [1, 1, 2, 2], "y": [1, 0, 2, 0], "x": [0, 1, 0, 1]})
    frame.to_csv(tmp_path / "s.csv", index=False)
    study.write_text(STRATA + 'formula = "x"')
    assert [(term["events"], term["note"]) for term in check(study)["terms"]] == [(0, "no events")]
    frame.assign(y=[1, 0, -2, 0], x=[0, None, 0, 1]).to_csv(tmp_path / "s.csv", index=False)
    study.write_text(STRATA + 'formula = "x + z"\n[age]')
    assert_faults(check(study), "'age'", "'y' is not a count", "'x' is blank", "no column 'z'")
