"""`sccsjax scan`, and the scan's plot."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import sccsjax as sccs
from sccsjax.cli import run
from tests.monitor.scanned import CUTS, infants, scan

pytestmark = pytest.mark.slow
STUDY = f"""\
method = "standard"
[data]
file = "cases.csv"
[age]
cuts = {CUTS}
[[exposure]]
name = "other"
start = "dose"
windows = [[50, 70]]
[[exposure]]
name = "vaccine"
start = "dose"
windows = [[-14, -1], [1, 42]]
"""
OPTIONS = ["--exposure", "vaccine", "--seed", "1", "--replicates", "199", "--lengths", "3", "10", "--rows", "2"]


def scanned(folder, *options, text=STUDY):
    infants(1, ratio=4).to_csv(folder / "cases.csv", index=False)
    (folder / "study.toml").write_text(text)
    return run(["scan", str(folder / "study.toml"), *options])


def test_the_command_gives_what_python_does(tmp_path, capsys):
    assert scanned(tmp_path, *OPTIONS, "--json", "--plot", str(tmp_path / "scan.png")) == 0
    found = json.loads(capsys.readouterr().out)
    vaccine = sccs.Exposure("vaccine", start="dose", windows=[(-14, -1), (1, 42)])
    other = sccs.Exposure("other", start="dose", windows=[(50, 70)])
    table = scan(infants(1, ratio=4), vaccine, (3, 10), age=sccs.Groups(CUTS), adjust_for=other).table(2)
    assert found["windows"] == [pytest.approx(row) for row in table.to_dict("records")]
    assert found["adjusted_for"] == ["other", "vaccine: days -14 to -1", "age"]
    assert "biased upward" in found["cautions"][0]
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_what_a_scan_does_not_use_is_named(tmp_path, capsys):
    assert scanned(tmp_path, *OPTIONS, text=STUDY + '[negative_controls]\noutcomes = ["end"]\n') == 0
    printed = capsys.readouterr()
    assert "Best window: days 8 to 14, p = 0.005" in printed.out
    assert "[negative_controls] is not used" in printed.err


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ([], STUDY, "Name one as --exposure"),
        (["--exposure", "vacine"], STUDY, "vaccine"),
        ([*OPTIONS, "--plot", "scan.txt"], STUDY, "must end in .png"),
        (OPTIONS, STUDY + "[model]\nfirth = true\n", "Remove firth"),
        (OPTIONS, STUDY + '[each]\nby = "start"\n', "many fits"),
        (OPTIONS, STUDY.replace("standard", "event_dependent_exposure"), "cannot for event_dependent_exposure"),
    ],
    ids=["no exposure", "misspelt", "suffix", "firth", "each", "method"],
)
def test_refusals(tmp_path, capsys, options, text, message):
    assert scanned(tmp_path, *options, text=text) == 2
    assert message in capsys.readouterr().err


def test_the_plot_has_the_events_of_each_day_and_marks_the_best_window():
    frame = infants(1, ratio=4)
    ax = sccs.plot.scan(scan(frame, age=sccs.Groups(CUTS)), ax=Figure().subplots())
    bars = {round(bar.get_center()[0]): bar for container in ax.containers for bar in container}
    lag = frame.event - frame.dose
    assert {day: bar.get_height() for day, bar in bars.items()} == {day: (lag == day).sum() for day in range(1, 43)}
    assert sorted(day for day, bar in bars.items() if bar.get_gid() == "best") == list(range(8, 15))

    ax = sccs.plot.scan(scan(frame), ax=Figure().subplots())
    (expected,) = (patch.get_data().values for patch in ax.patches if patch.get_gid() == "expected")
    np.testing.assert_allclose(expected, [((frame.dose + day <= frame.end) / frame.end).sum() for day in range(1, 43)])
