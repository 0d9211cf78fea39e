"""Files are written whole or not at all, and text stays text."""

import os
import signal

import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.io.writing import refuse_inputs, replacing, write_csv, write_text


@pytest.mark.parametrize(("sent", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path, sent, raised):
    def write():
        with replacing(tmp_path / "out.csv") as draft:
            draft.write_text("half")
            signal.raise_signal(sent)

    (tmp_path / "out.csv").write_text("old")
    # A process started in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(raised):
        write()
    signal.signal(signal.SIGINT, before)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("name", ["", "absent/out.txt", "n" * 300])
def test_what_cannot_be_written(tmp_path, name):
    with pytest.raises(sccs.InputError, match="cannot write"):
        write_text("text", tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_input_is_known_under_another_name(tmp_path):
    (tmp_path / "in.csv").write_text("data")
    os.link(tmp_path / "in.csv", tmp_path / "out.csv")
    with pytest.raises(sccs.InputError, match="never overwritten"):
        refuse_inputs(tmp_path / "out.csv", [None, tmp_path / "in.csv"])


def test_text_stays_text(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "@a", "007"], "n": [-1, 2, 3]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["'=name,n", "'=1+1,-1", "'@a,2", "007,3"]
