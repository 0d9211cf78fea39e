"""The command in a poor terminal, with a full disk or a damaged cache, and paths and study files as users have them."""

import codecs
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sccsjax as sccs
from sccsjax import demo
from sccsjax.api.study import Study
from sccsjax.cli import run
from sccsjax.engine.placement.progress import progress_bar

STUDY = """method = "standard"
[data]
file = "cases.csv"
{data}
[[exposure]]
name = "{name}"
start = "dose"
windows = [[0, 7]]
"""
needs_full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")


def write_study(folder, name="vaccine", encoding="utf-8", data="", mark=b""):
    demo.data()[:60].to_csv(folder / "cases.csv", index=False)
    (folder / "study.toml").write_bytes(mark + STUDY.format(name=name, data=data).encode(encoding))
    return folder / "study.toml"


def command(*arguments, env=None, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")}
    return subprocess.run([sys.executable, "-m", "sccsjax", *arguments], env=environment | (env or {}), **streams)


def test_a_label_that_the_terminal_cannot_encode(tmp_path):
    done = command("check", write_study(tmp_path, "Łé"), env={"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and b"\\u0141\xe9" in done.stdout


@needs_full_disk
@pytest.mark.parametrize("argument", ["info", "--help"])
def test_a_full_disk_under_standard_output(argument):
    with open("/dev/full", "w") as full:
        done = command(argument, stdout=full, env={"PYTHONUNBUFFERED": ""})
    assert (done.returncode, done.stderr) == (2, b"error: cannot write the output: No space left on device.\n")


@needs_full_disk
def test_a_warning_that_cannot_be_written_does_not_cost_the_result(tmp_path):
    with open("/dev/full", "w") as full:
        done = command("check", write_study(tmp_path, "café", "cp1252"), stderr=full)
    assert done.returncode == 0 and b"days 0 to 7" in done.stdout


def test_a_pipe_that_nobody_reads():
    reader, writer = os.pipe()
    os.close(reader)
    done = command("info", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_truncated_kernel_cache_mends_itself(tmp_path):
    def fit():
        return command("fit", study, env={"XDG_CACHE_HOME": str(tmp_path)})

    study = write_study(tmp_path)
    expected = fit().stdout
    entries = sorted((tmp_path / "sccsjax" / "kernels").glob("*-cache"))
    cut = {entry: entry.read_bytes()[: 100 * (k % 2)] for k, entry in enumerate(entries)}
    for entry, start in cut.items():
        entry.write_bytes(start)
    done = fit()
    assert entries and (done.returncode, done.stdout, done.stderr) == (0, expected, b"")
    assert not any(entry.exists() and entry.read_bytes() == start for entry, start in cut.items())


@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_needs_a_terminal(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    with progress_bar(10, "replicates") as bar:
        bar.refresh()
    assert ("replicates" in stream.getvalue()) == terminal


def test_the_home_folder_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (work := tmp_path / "work").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(work)
    write_study(home)
    outputs = ["--output=~/fit.json", "--bootstrap=4", "--seed=1", "--checkpoint=~/kept"]
    assert run(["fit", "~/study.toml", "--data=~/cases.csv", *outputs]) == 0
    assert run(["init", "~/cases.csv", "--output=~/first.toml"]) == 0
    assert sccs.load("~/fit.json").n_cases == sccs.fit_study(Path("~/study.toml")).n_cases == 60
    assert {"kept", "first.toml"} <= {path.name for path in home.iterdir()} and not list(work.iterdir())


def test_a_tilde_that_is_part_of_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo.data().to_csv(tmp_path / "~no such user.csv", index=False)
    assert "500 cases" in repr(sccs.CaseSeries("~no such user.csv"))
    assert run(["init", "~no such user.csv", "--output", "~no such user.toml"]) == 0
    assert Study.read("~no such user.toml").files()[0].exists()


@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", codecs.BOM_UTF8 * 2), ("utf-16-be", codecs.BOM_UTF16_BE), ("utf-16-le", b""), ("utf-32", b"")],
)
def test_a_study_file_in_any_form_of_unicode(encoding, mark, tmp_path):
    assert Study.read(write_study(tmp_path, "Київ", encoding, mark=mark)).exposures[0].name == "Київ"


@pytest.mark.parametrize(
    ("name", "encoding", "data"),
    [("café", "cp1252", ""), ("грипп", "cp1251", 'encoding = "cp1251"'), ("表示", "cp932", "encoding = 'cp932'")],
)
def test_a_study_file_in_a_code_page_says_how_it_was_read(name, encoding, data, tmp_path):
    with pytest.warns(sccs.SccsWarning, match=f"read as {encoding}, which gives '{name}'"):
        assert Study.read(write_study(tmp_path, name, encoding, data)).exposures[0].name == name


def test_a_study_file_that_cannot_be_decoded(tmp_path):
    with pytest.raises(sccs.InputError, match="Save it as UTF-8"):
        Study.read(write_study(tmp_path, "Źle", "cp1250"))
    study = write_study(tmp_path, encoding="utf-16")
    study.write_bytes(study.read_bytes()[:-1])
    with pytest.raises(sccs.InputError, match="not valid UTF-16"):
        Study.read(study)
