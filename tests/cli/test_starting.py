"""`sccsjax init`, and the help of every command."""

import argparse
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sccsjax import InputError, demo
from sccsjax.api.study import Study
from sccsjax.cli import parser, run
from sccsjax.io.writing import replacing

CASES = demo.data()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draft(frame, *options):
    frame.to_csv("cases.csv", index=False)
    assert run(["init", "cases.csv", *options]) == 0
    return tomllib.loads(Path("study.toml").read_text(encoding="utf-8"))


def dates(days, form="%Y-%m-%d"):
    return (pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).dt.strftime(form)


def test_roles_come_from_names_and_values():
    frame = CASES.rename(columns={"case": "Patient ID", "start": "sta", "event": "itp", "dose": "dtp"})
    frame["dtp"] -= 30  # so that some precede observation
    frame = frame.assign(dtpd2=(frame.dtp + 60).where(frame.index < 50), ns=frame.dtp - 40, endns=frame.dtp, sex=1)
    study = draft(frame[["dtp", *frame.columns.drop("dtp")]])
    assert study["data"] == {"file": "cases.csv", "case": "Patient ID", "start": "sta", "end": "end", "event": "itp"}
    assert study["exposure"] == [
        {"name": "dtp", "start": ["dtp", "dtpd2"], "windows": [[0, 28]], "overlap": "risk_first"},
        {"name": "ns", "start": "ns", "end": "endns", "windows": [[0, "end"]], "overlap": "risk_first"},
    ]
    text = Path("study.toml").read_text(encoding="utf-8")
    assert all("SUGGESTED" in line for line in re.findall(r"^(?!file|name)\w+ = .*", text, re.M))


def test_the_draft_passes_the_check_from_another_folder_and_its_comments_are_keys():
    CASES.rename(columns={"dose": 'dose "é"\\\u2028'}).to_csv("cases.csv", index=False)
    Path("plans").mkdir()
    assert run(["init", "cases.csv", "--output", "plans/a.toml"]) == 0
    assert run(["check", "plans/a.toml"]) == 0
    text = Path("plans/a.toml").read_text(encoding="utf-8")
    assert Study.read(tomllib.loads(re.sub(r"^# (?=\w+ = )", "", text, flags=re.M))).options["firth"]


@pytest.mark.parametrize(("births", "scale"), [(True, "age"), (False, "calendar")])
def test_dates_have_ages_only_with_births(births, scale):
    frame = CASES.assign(**{name: dates(CASES[name], "%d%m%Y") for name in ("start", "end", "event", "dose")})
    study = draft(frame.assign(dob="01012020") if births else frame, "--date-format", "%d%m%Y")
    assert {"age", "calendar"} & set(study) == {scale}
    assert run(["check", "study.toml"]) == 0


def test_adults_with_dates_get_calendar_time_and_ages_in_years():
    frame = CASES.assign(**{name: dates(CASES[name]) for name in ("start", "end", "event", "dose")})
    assert {"age", "calendar"} & set(draft(frame.assign(dob=dates(-10_000 - 9 * CASES.case)))) == {"calendar"}
    text = Path("study.toml").read_text(encoding="utf-8")
    text = re.sub(r"^# (?=\[age]|(unit|every|period|ages|episode_gap) = )", "", text, flags=re.M)
    Path("study.toml").write_text(text, encoding="utf-8")
    assert tomllib.loads(text)["age"] == {"unit": "years", "every": 5}
    assert run(["check", "study.toml"]) == 0


def test_what_it_cannot_tell_is_left_to_choose(capsys):
    study = draft(pd.DataFrame({"who": ["a", "b"], "when": ["01/02/2020", "03/04/2020"], "empty": np.nan}))
    assert study["data"]["event"] == study["exposure"][0]["start"] == "CHOOSE A COLUMN"
    assert 'dates in "when" need a date_format' in capsys.readouterr().out
    assert "01/02" not in Path("study.toml").read_text(encoding="utf-8")
    assert run(["check", "study.toml"]) == 2


def test_it_does_not_guess_between_two_columns_that_could_be_the_event():
    assert draft(CASES.rename(columns={"event": "a", "dose": "b"}))["data"]["event"] == "CHOOSE A COLUMN"


def test_it_never_overwrites_and_a_failure_writes_nothing():
    draft(CASES)
    Path("study.toml").write_text("mine")
    assert run(["init", "cases.csv"]) == run(["init", "absent.csv", "--output", "other.toml"]) == 2
    with pytest.raises(InputError, match="exists"), replacing("study.toml", overwrite=False) as late:
        late.write_text("written by a run that began before the file was there")
    assert Path("study.toml").read_text() == "mine"
    assert sorted(path.name for path in Path().iterdir()) == ["cases.csv", "study.toml"]


def commands(command):
    yield command
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            assert [entry.dest for entry in action._choices_actions if entry.help] == list(action.choices)
            for inner in action.choices.values():
                yield from commands(inner)


def test_every_command_and_option_has_help():
    for command in commands(parser()):
        assert command.description and command.format_help(), command.prog
        for option in command._actions:
            if not isinstance(option, argparse._SubParsersAction):
                assert re.sub(r"\(?default:.*", "", option.help or ""), f"{command.prog}: {option.dest}"
