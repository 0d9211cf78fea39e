"""The command and its record, from week to week."""

import json
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Barrier

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from sccsjax.api import study_sections
from sccsjax.cli import run
from sccsjax.data import series
from sccsjax.monitor import take_look
from sccsjax.output import look_record
from sccsjax.output.plots import files

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sccsjax.SccsWarning")]
STUDY = """\
method = "scri"
[data]
file = "cases.csv"
[[exposure]]
name = "vaccine"
start = "dose"
windows = [[1, 10]]
control = [[11, 40]]
[monitor]
max_events = 12
"""
CASES = pd.DataFrame(
    [
        ("a", 100, 10, 15),
        ("b", 100, 20, 50),
        ("c", 40, 20, 35),  # leaves after 10 control days
        ("d", 28, 20, 25),  # leaves before any
        ("e", 100, 70, 72),
        ("f", 100, 10, 90),
    ],
    columns=["case", "end", "dose", "event"],
).assign(start=0)


def with_rows(*rows):
    return pd.concat([CASES, pd.DataFrame(rows, columns=CASES.columns[:4]).assign(start=0)])


def edited(case, /, **cells):
    return CASES.assign(**{name: CASES[name].mask(CASES.case == case, cell) for name, cell in cells.items()})


def look(cases=CASES, as_of=100, **settings):
    return take_look("study.toml", cases, as_of=as_of, **settings)


def recorded():
    return Path("study.record.json").read_bytes()


@pytest.fixture(autouse=True)
def _in_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    CASES.to_csv("cases.csv", index=False)


@pytest.fixture
def command(capsys):
    def given(*options):
        return run(["monitor", "study.toml", *options]), *capsys.readouterr()

    return given


def test_two_looks_by_hand(command):
    """The chances are 1/4, 1/4 and 1/2. All three have 1/32, which is above the 0.05 * sqrt(3 / 12) allowed."""
    status, printed, warned = command("--as-of", "100", "--json", "--plot", "path.svg")
    first = json.loads(printed)
    assert status == 0 and "NEW test" in warned and first["started"] and "boundary" in Path("path.svg").read_text()
    assert first["counts"] == {"new": 3, "late": 0, "waiting": 1, "uninformative": 1, "set_aside": 0, "outside": 1}
    assert [first["looks"][0][key] for key in ("risk_events", "expected", "critical_count")] == [1, 1, None]

    with_rows(("g", 110, 30, 31), ("h", 110, 65, 66)).to_csv("later.csv", index=False)
    status, printed, warned = command("--as-of", "110", "--data", "later.csv")
    assert (status, warned) == (0, "") and "No signal so far, after 6 of 12" in printed
    assert "New events: 3." in printed and "by the look before): 1." in printed
    table = look("later.csv", 110).table()
    assert table.critical_count[1] == 5 and table.as_of.tolist() == [100, 110]
    # With 1/4, 1/4 and 1/3 more: all six, or all but one, whose odds against are 3, 1 or 2.
    assert_allclose(table.alpha_spent, [0, (1 + 4 * 3 + 1 + 2) / (4**4 * 2 * 3)])


def test_without_a_day_only_those_who_were_followed_count():
    assert look(as_of=None).counts == {
        "new": 2,
        "late": 0,
        "waiting": 3,
        "uninformative": 0,
        "set_aside": 0,
        "outside": 1,
    }
    assert look().counts["new"] == 1
    assert look(as_of=None).counts["new"] == 0


def test_the_same_data_spend_nothing(monkeypatch):
    first, before = look().table(), recorded()
    CASES[::-1].to_parquet("other.parquet")
    Path("study.toml").write_text(STUDY.replace("cases.csv", "other.parquet") + "alpha = 0.05\ndelay = 0\n")
    for cases in (None, CASES.sample(frac=1, random_state=1), pd.concat([CASES, CASES])):
        pd.testing.assert_frame_equal(look(cases).table(), first)
    monkeypatch.setattr(series, "is_large", lambda source: True)
    assert look(None, 105, accept_changes=True).counts["new"] == 0 and recorded() == before


def test_a_dry_run_writes_nothing():
    assert "Dry run" in repr(look(dry_run=True)) and not Path("study.record.json").exists()
    look(as_of=5)
    before = recorded()
    assert look(dry_run=True).counts["new"] == 3 and recorded() == before and not json.loads(before)["looks"]


@pytest.mark.parametrize(("events", "signal"), [(range(11, 16), True), (range(30, 45), False)], ids=["signal", "none"])
def test_an_ended_test_spends_no_more(events, signal, command):
    cases = with_rows(*((f"n{day}", 100, 10, day) for day in events))
    result, before = look(cases), recorded()
    assert (result.signal, result.finished, result.table().events[0]) == (signal, True, 3 + len(events))
    status, printed, warned = command("--as-of", "120", "--accept-changes")
    assert status == 0 and "had ended" in printed and ("SIGNAL" in printed) == signal and recorded() == before
    assert "is gone" in warned


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= 12", "= 20\nalpha = 0.1", "monitor max_events was 12 and is now 20; monitor alpha was 0.05 and is now 0.1"),
        ("[1, 10]", "[1, 9]", r"exposure windows was \[\[1, 10\]\] and is now \[\[1, 9\]\]"),
        ("[data]", "[data]\nrun_in = 2", "data run_in was not set and is now 2"),
        ("[data]", '[data]\nevent = "dose"', 'data event was not set and is now "dose"'),
        ("[monitor]", "[age]\ncuts = [50]\n[monitor]", "age was not set"),
    ],
    ids=["plan", "window", "limit", "outcome", "age"],
)
def test_a_changed_design_is_named(old, new, words):
    look()
    Path("study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(sccs.InputError, match=words):
        look(accept_changes=True)


def test_a_setting_of_a_later_release_is_no_change(monkeypatch):
    @dataclass(frozen=True)
    class Later(study_sections.Monitor):
        novelty: int = 3

    look()
    monkeypatch.setattr(study_sections, "Monitor", Later)
    assert look().counts["new"] == 0


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        (CASES[1:], "case a: the event on 15 is gone\n"),
        (edited("a", event=30), "case a: the event on 15 is gone, or has moved to 30"),
        (edited("b", dose=21), "case b: the event on 50 has changed its dose from 20 to 21"),
        (edited("b", dose=None), "case b: the event on 50 was in a window of the dose on 20, and is now in none"),
        (edited("c", end=45), r"case c: the event on 35 has changed its control days from \[31, 40\] to \[31, 45\]"),
        (edited("a", case="z"), "case z: the event on 15 may be a counted one under a new identifier"),
    ],
    ids=["removed", "moved", "dose", "no dose", "days", "identifier"],
)
def test_altered_data_are_named_and_never_counted_again(cases, words):
    first, before = look().table(), recorded()
    with pytest.raises(sccs.InputError, match=words):
        look(cases, 110)
    assert recorded() == before
    accepted = look(cases, 110, accept_changes=True)
    assert accepted.counts["new"] == 1 and "accepted after look 1" in repr(accepted)
    pd.testing.assert_frame_equal(accepted.table()[:1], first)
    now = recorded()
    assert json.loads(now)["looks"][0] == json.loads(before)["looks"][0] and json.loads(now)["amendments"]
    assert look(cases, 110).counts["new"] == 0 and recorded() == now
    with pytest.raises(sccs.InputError, match="disagrees"):
        look(CASES, 110)
    assert look(CASES, 110, accept_changes=True).table().events.tolist() == [3, 4]


def test_an_event_that_goes_and_returns_on_another_day_is_set_aside():
    look()
    look(CASES[1:], accept_changes=True)
    counts = look(edited("a", event=12)).counts
    assert (counts["new"], counts["set_aside"]) == (0, 1)


def test_an_event_that_goes_and_returns_under_another_name_is_not_new():
    look()
    look(CASES[1:], accept_changes=True)
    for name in "yz":
        assert look(edited("a", case=name), accept_changes=True).counts["new"] == 0
    assert look(pd.concat([edited("a", case=name) for name in "xz"])).counts["new"] == 1


def test_a_changed_birth_is_named_if_days_are_weighted():
    study = STUDY.replace("[data]", '[data]\nbirth = "born"') + "ratios.age = [1, 2]\n[age]\ncuts = [30]"
    Path("study.toml").write_text(study)
    look(CASES.assign(born=0))
    with pytest.raises(sccs.InputError, match="the birth from 0 to -5"):
        look(CASES.assign(born=-5))


def test_the_day_cannot_go_back_unless_that_is_accepted():
    look()
    with pytest.raises(sccs.InputError, match="as-of day 90 is before the record's, 100"):
        look(as_of=90)
    look(as_of=90, accept_changes=True)
    assert look(as_of=95).counts["new"] == 0


def test_doubtful_data_get_a_warning():
    with pytest.warns(sccs.SccsWarning, match="Nobody is observed after 100.* 1 new events"):
        look(as_of=130, dry_run=True)


def warnings_of(section, events, end=300, study=STUDY, **doses):
    """One case for each event, with a dose on day 10."""
    Path("study.toml").write_text(study + section)
    cases = pd.DataFrame({"case": range(len(events)), "start": 0, "end": end, "dose": 10, "event": events, **doses})
    with pytest.warns(sccs.SccsWarning) as caught:
        look(cases, as_of=300, dry_run=True)
    return " ".join(str(one.message) for one in caught if "no record" not in str(one.message))


def test_an_extract_of_the_events_near_a_dose_is_noticed():
    ages = "[age]\ncuts = [150]"
    assert warnings_of(ages, range(0, 300, 3)) == ""
    assert "Days 1 to 40 from a dose have 100% of the events, but only 13%" in warnings_of(ages, range(12, 32))
    assert "time effects are WRONG" in warnings_of(ages, [*range(5, 100), 250]), "wider than the windows, with a stray"
    assert warnings_of("ratios = { age = [1, 2] }\n" + ages, range(12, 32)) == ""


def test_an_extract_without_the_events_on_one_side_of_the_windows_is_noticed():
    """Doses are on day 50, and the windows end on day 90. The first age group has 100 days."""
    ages, days = "[age]\ncuts = [100]", list(range(301))
    assert warnings_of(ages, days, dose=50) == ""
    assert "all of their windows" not in warnings_of(ages, days + 30 * days[51:61], dose=50), "a real excess"
    lacking = warnings_of(ages, days[50:], dose=50)
    assert "0 events before all of their windows, where the fitted time effects expect 25" in lacking
    assert "1 events after all of their windows" in warnings_of("[age]\ncuts = [20]", [*days[:91], 200], dose=50)


def test_time_effects_that_can_stand_in_for_the_risk_window_are_noticed():
    """Of 60 days, the first 21 are a group, and its last 10 the window: 10 * 39 / (21 * 50) is shared."""
    assert "take up 37% of the information" in warnings_of("[age]\ncuts = [21]", range(60), end=59)
    assert "2 of the new ones get a chance of nearly 0" in warnings_of("[age]\ncuts = [21]", [12, 14], end=59)


def test_a_dose_whose_control_days_the_next_dose_takes_is_named_as_untested():
    study = STUDY.replace('"dose"', '["dose", "dose2"]').replace("[[11, 40]]", "[[11, 20]]")
    assert "10 of the 20 events in a risk window are not tested" in warnings_of("", range(11, 41), 300, study, dose2=20)
    assert warnings_of("", range(11, 61), 300, study, dose2=40) == ""


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:-99], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: text.replace('"in_risk": true', '"in_risk": false'), "checksum"),
        (lambda text: text.replace('"max_events": 12', '"max_events": 13'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
        (lambda text: "[1]", "not a record"),
    ],
    ids=["cut", "empty", "event", "design", "later", "other"],
)
def test_a_bad_record_is_refused_and_kept(damage, words, command):
    look()
    Path("study.record.json").write_text(text := damage(recorded().decode()))
    status, printed, told = command("--as-of", "110", "--accept-changes")
    assert (status, printed) == (2, "") and words in told and recorded().decode() == text


def test_a_record_of_format_1_opens():
    shutil.copy(Path(__file__).with_name("record_format_1.json"), "study.record.json")
    Path("study.record.json").chmod(0o600)
    table = look(edited("c", end=45).assign(end=lambda cases: cases.end.replace(100, 120)), 120).table()
    assert table.events.tolist() == [3, 4] and table.expected.tolist() == [1, 1.25]
    assert Path("study.record.json").stat().st_mode & 0o777 == 0o600


def test_of_two_runs_at_once_only_one_is_recorded(monkeypatch):
    both_have_read, save = Barrier(2, timeout=60), look_record.save
    monkeypatch.setattr(look_record, "save", lambda *arguments: (both_have_read.wait(), save(*arguments)))
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(look, as_of=day) for day in (100, 110)]
    (won,) = [one.result() for one in runs if not one.exception()]
    assert ["another run" in str(one.exception()) for one in runs if one.exception()] == [True]
    assert [one["as_of"] for one in json.loads(recorded())["looks"]] == won.table().as_of.tolist()
    assert sorted(path.name for path in Path().iterdir()) == ["cases.csv", "study.record.json", "study.toml"]


def test_a_look_is_reported_if_and_only_if_it_is_recorded(command, monkeypatch):
    def fail(*_):
        raise sccs.InputError("the disk is full.")

    for options in (["--plot", "no/path.png"], ["--plot", "path.gif"], ["--record", "no/record.json"]):
        assert command(*options)[:2] == (2, "")
    Path("study.record.json.lock").touch()
    assert command("--plot", "path.png")[:2] == (2, "") and not {*Path().glob("*.json"), *Path().glob("*.png")}
    Path("study.record.json.lock").unlink()
    monkeypatch.setattr(files, "save_plot", fail)
    status, printed, told = command("--plot", "path.png")
    assert status == 2 and "No signal" in printed and "result stands" in told and json.loads(recorded())["looks"]


def test_the_record_and_the_inputs_never_replace_each_other(command, capsys):
    Path("link.json").symlink_to("cases.csv")
    assert "never overwritten" in command("--record", "link.json")[2]
    look()
    assert run(["fit", "study.toml", "--output", "study.record.json"]) == 2
    assert "never overwritten" in capsys.readouterr().err


def test_other_sections_and_commands_say_what_they_leave(command, capsys):
    others = '[[variant]]\nname = "v"\ndata.run_in = 1\n[negative_controls]\noutcomes = ["dose"]'
    Path("study.toml").write_text(STUDY + others)
    status, _, warned = command()
    assert status == 0 and "[[variant]] is not used" in warned and "[negative_controls] is not used" in warned
    assert run(["check", "study.toml"]) == 0 and run(["fit", "study.toml"]) == 0
    assert "does not allow for repeated looks" in capsys.readouterr().err


REFUSED = {
    "weight": {"data": {"weight": "end"}},
    "fractional": {"data": {"fractional": True}},
    "`by`": {"exposure": {"by": "case"}},
    "by_dose": {"exposure": {"by_dose": True}},
    "value": {"exposure": {"value": "end"}},
    "spline": {"exposure": {"spline": 3}},
    "penalty": {"exposure": {"penalty": "ridge"}},
    "needs an exposure with control": {"exposure": {"control": [], "adjust_only": True}},
    "needs a risk window": {"exposure": {"windows": [[-9, -1]]}},
    "partly before": {"exposure": {"windows": [[-2, 5]]}},
    "11 to end has passed": {"exposure": {"control": [[11, "end"]]}},
    "washout days 50 to 60 has passed": {"exposure": {"end": "end", "washout": [[50, 60]]}},
    "which is the last": {"exposure": {"control": [{"days": [11, 40], "dose": "last"}]}},
    "firth": {"model": {"firth": True}},
    "interactions": {"model": {"interactions": [["a", "b"]]}},
    "end_probe": {"model": {"end_probe": 30}},
    "each outcome": {"each": {"by": "case"}},
    "no data can move": {"age": {"every": 30}, "monitor": {"ratios": {"age": [1, 2]}}},
    "makes 2 groups": {"age": {"cuts": [30]}, "monitor": {"ratios": {"age": [2]}}},
    "positive": {"age": {"cuts": [30]}, "monitor": {"ratios": {"age": [1, 0]}}},
    "Give --as-of": {"monitor": {"delay": 7}},
    "has no key 'alfa'": {"monitor": {"alfa": 0.1}},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_made_right_is_refused(words):
    study = tomllib.loads(STUDY)
    for name, keys in REFUSED[words].items():
        (study[name][0] if name == "exposure" else study.setdefault(name, {})).update(keys)
    with pytest.raises(sccs.InputError, match=words):
        take_look(study, record="record.json")
    assert not Path("record.json").exists()


def test_other_refusals():
    study, record = tomllib.loads(STUDY), {"record": "record.json"}
    dated = CASES.assign(**{name: pd.to_datetime(CASES[name], unit="D") for name in CASES.columns[1:]})
    infection = {"name": "infection", "start": "dose", "windows": [[0, 5]], "adjust_only": True}
    for words, call in {
        "names no record": lambda: take_look(study),
        r"has no \[monitor\]": lambda: take_look({key: study[key] for key in study if key != "monitor"}),
        'needs method = "scri"': lambda: take_look(study | {"method": "standard"}),
        "one exposure": lambda: take_look(study | {"exposure": [*study["exposure"], infection]}, **record),
        "day numbers": lambda: look(as_of="2021-01-01"),
        "has dates": lambda: look(dated, 100),
        "as in 2021-03-04": lambda: look(dated, "1970-04"),
        "not a date": lambda: look(dated, "1970-02-30"),
        "day 2199-01-01 is in the future": lambda: look(dated, "2199-01-01"),
        "observed until 2199-01-01": lambda: look(dated.assign(end=pd.Timestamp("2199-01-01")), None),
    }.items():
        with pytest.raises(sccs.InputError, match=words):
            call()
