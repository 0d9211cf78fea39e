"""The study file gives what the same settings give in Python."""

import tomllib

import pytest

import sccsjax as sccs
from tests.reference import day_number, expand
from tests.studies import AGE, STUDY, VACCINE, assert_agrees, frames, simulate, write_study

CASES = simulate(50)
DAYS = expand(CASES, [VACCINE], age=AGE)


def test_paths_are_relative_to_the_study(tmp_path):
    assert_agrees(sccs.fit_study(write_study(tmp_path, CASES)), DAYS)


def test_given_data_replace_the_file(tmp_path):
    study, frame = write_study(tmp_path, CASES[:5]), frames(CASES)["data"]
    frame.to_parquet(tmp_path / "other.parquet")
    assert_agrees(sccs.fit_study(study, data=tmp_path / "other.parquet"), DAYS)
    assert_agrees(sccs.fit_study(tomllib.loads(STUDY), data=frame), DAYS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_on_windows(tmp_path, encoding):
    study = write_study(tmp_path, CASES)
    study.write_text("# \u00e9tude\n" + STUDY, encoding=encoding, newline="\r\n")
    assert_agrees(sccs.fit_study(study), DAYS)


def test_separate_tables_with_dates(tmp_path):
    cases = simulate(51, origin=day_number("2019-11-20"), spells=2)
    tables = frames(cases, "tables", dates=True)
    for name, table in (("cases", tables["data"]), ("events", tables["events"]), ("v", tables["exposures"]["v"])):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    text = STUDY.replace("[data]", '[data]\nevents = "events.csv"\nexposures = {v = "v.csv"}')
    (tmp_path / "study.toml").write_text(
        text.replace("[age]", "[calendar]").replace("40, 75", "2020-01-01, 2020-02-01")
    )
    days = expand(cases, [VACCINE], calendar={"cuts": ["2020-01-01", "2020-02-01"]})
    assert_agrees(sccs.fit_study(tmp_path / "study.toml"), days)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('method = "standard"', "", "no method"),
        ('"standard"', '"standrad"', "standard"),
        ('"standard"', '["standard"]', "method"),
        ('"standard"', "standard", "TOML"),
        ("windows", "window", "Did you mean 'windows'"),
        ("[age]", "[ages]", "Did you mean 'age'"),
        ("[[exposure]]", "[exposure]", "two brackets"),
        ('name = "v"', "", "'name'"),
        ('start = "v"', 'start = "v"\nby_dose = "perhaps"', "by_dose"),
        ('start = "v"', 'start = "vv"', "'vv'"),
        ("[[0, 6], [7, 20]]", "[0, 6]", "windows"),
        ("[40, 75]", "[40, inf]", "cuts"),
        ("cases.csv", "absent.csv", "absent.csv"),
        ('file = "cases.csv"', "", "no data"),
    ],
)
def test_faults(tmp_path, old, new, words):
    with pytest.raises(sccs.InputError, match=words):
        sccs.fit_study(write_study(tmp_path, CASES[:5], STUDY.replace(old, new)))
