"""Many outcomes and subgroups, against separate fits."""

import json

import jax.monitoring
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sccsjax as sccs
from sccsjax.cli import run
from sccsjax.data import series_tables
from tests.studies import frames, simulate

STUDY = {"method": "standard", "exposure": [{"name": "v", "start": "dose", "windows": [[0, 27]]}]}


def people():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"case": range(300), "start": 1, "end": 200, "dose": rng.integers(1, 170, 300)})
    frame["sex"] = np.repeat(["f", "m", None], [100, 197, 3])
    frame["event"] = rng.integers(1, 201, 300)
    return frame.assign(stroke=pd.Series(rng.integers(1, 201, 300)).where(frame.sex == "f"))


def test_each_row_is_the_separate_fit():
    frame = people()
    table = sccs.fit_each(STUDY, frame, outcomes=["event", "stroke"], by="sex").set_index(["outcome", "sex"])
    for outcome, sex in [("event", "f"), ("event", "m"), ("stroke", "f")]:
        alone = sccs.fit_study(STUDY | {"data": {"event": outcome}}, frame[frame.sex == sex])
        assert table.estimate[outcome, sex] == approx(alone.estimates.iloc[0])
        assert table.n_cases[outcome, sex] == alone.n_cases
    assert table.n_cases["event", "(blank)"] == 3
    assert table.status["stroke", "m"].startswith("not fitted: no case is left")


def test_a_column_of_diagnoses_splits_the_events_of_one_day():
    frame = people()
    long = pd.concat([frame.assign(code="a"), frame[:50].assign(code="b")])
    assert sccs.fit_each(STUDY, long, by="code").n_events.tolist() == [300, 50]


def test_like_subgroups_do_not_compile_again():
    frame, compiled = people(), []

    def listen(event, duration, **_):
        compiled.extend([event] * ("compile" in event))

    sccs.fit_study(STUDY, frame)
    jax.monitoring.register_event_duration_secs_listener(listen)
    table = sccs.fit_each(STUDY, frame.assign(site=np.repeat(range(4), [20, 40, 80, 160])), by="site")
    jax.monitoring.unregister_event_duration_listener(listen)
    assert (len(table), compiled) == (4, [])


def test_strata():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"s": np.repeat(range(40), 3), "x": rng.normal(size=120), "site": np.repeat([1, 2], 60)})
    frame = frame.assign(y=rng.poisson(1, 120), z=rng.poisson(2, 120))
    study = {"method": "conditional_poisson", "data": {"stratum": "s", "outcome": "y"}, "model": {"formula": "x"}}
    table = sccs.fit_each(study, frame, outcomes=["y", "z"], by="site")
    alone = sccs.conditional_poisson(sccs.Strata(frame[60:], stratum="s", outcome="z"), "x")
    assert table.estimate[3] == approx(alone.estimates.iloc[0])


@pytest.mark.parametrize("settings", [{}, {"by": "sax"}, {"outcomes": ["event", "strike"]}, {"by": ["sex", "sex"]}])
def test_bad_settings(settings):
    with pytest.raises(sccs.InputError):
        sccs.fit_each(STUDY, people(), **settings)


def test_study_file_and_command(tmp_path, capsys):
    people().to_csv(tmp_path / "cases.csv", index=False)
    path = tmp_path / "study.toml"
    exposure = '[[exposure]]\nname="v"\nstart="dose"\nwindows=[[0,27]]'
    path.write_text(f'method="standard"\ndata.file="cases.csv"\neach.by="sex"\n{exposure}')
    assert run(["each", str(path), "--mask", "5", "--json", "--output", str(tmp_path / "out.csv")]) == 0
    assert [row["n_cases"] for row in json.loads(capsys.readouterr().out)["terms"]] == [100, 197, None]
    assert pd.read_csv(tmp_path / "out.csv").n_cases.isna().tolist() == [False, False, True]
    assert run(["each", str(path), "--outcomes", "stroke", "--mask", "5"]) == 0
    assert "not fitted" in capsys.readouterr().out
    assert run(["fit", str(path)]) == 2
    assert "sccsjax each" in capsys.readouterr().err


def test_rare_diagnoses_are_the_separate_fits_and_the_doses_are_read_once(monkeypatch):
    """Each is a small share of cases who have several spells, doses and events, one of them outside observation."""
    frame = frames(simulate(3, 240, spells=3, heaviest=2), "columns")["data"]
    frame.loc[0, "event"] = 900
    frame["code"] = frame.case % 30
    study = {"method": "standard", "data": {"weight": "weight"}}
    study["exposure"] = [{"name": "v", "start": ["v1", "v2"], "windows": [[0, 27]]}]
    readings, read = [], series_tables.read_eras
    monkeypatch.setattr(series_tables, "read_eras", lambda *args, **more: readings.append(1) or read(*args, **more))
    with pytest.warns(sccs.SccsWarning, match="outside observation"):
        table = sccs.fit_each(study, frame, by="code", interval="profile").set_index("code")
    assert len(readings) == 1
    for code in (0, 10, 29):
        alone = sccs.fit_study(study, frame[frame.code == code].replace({"event": {900: np.nan}}))
        columns = ["estimate", "lower", "upper", "events", "time_at_risk"]
        assert table.loc[code, columns].tolist() == approx(alone.table(interval="profile").loc[0, columns].tolist())


def test_a_warning_about_the_doses_is_given_for_each_subgroup():
    study = STUDY | {"exposure": [{"name": "v", "start": ["dose", "booster"], "windows": [[0, 27]]}]}
    with pytest.warns(sccs.SccsWarning) as caught:
        sccs.fit_each(study, people()[:290].assign(booster=np.nan), by="sex")
    assert [str(warning.message)[:6] for warning in caught if "'booster'" in str(warning.message)] == [
        "sex f:",
        "sex m:",
    ]
