"""`python -m benchmarks --write`, with made-up measurements."""

import sys
from types import SimpleNamespace

import pytest

from benchmarks import __main__ as command
from benchmarks.measure import Row, costs, race
from benchmarks.page import with_suite

PAGE = """# Performance

## Which tool is quicker

Prose above.

| Study | Quicker | Time taken | Suite |
|---|---|---|---|
| Old study | sccsjax, 9.0 times | sccsjax 1 s, gnm 9 s | `first` |
| Other study | Neither | sccsjax 7 s, gnm 7 s | `second` |

Prose below.

## Machine

An abacus.

## The first suite

`python -m benchmarks first`

| What | Measured |
|---|---|
| Old detail | 1 s |

## The second suite

Untouched.
"""


def test_one_suite_is_rewritten_alone_and_targets_stay_in_the_terminal(tmp_path, monkeypatch, capsys):
    rows = [race("New study", 6, "gnm", 2, at_least=10), costs("New detail", 4, 1, at_most=5)]
    monkeypatch.setitem(sys.modules, "benchmarks.first", SimpleNamespace(__doc__="The first suite", run=lambda: rows))
    monkeypatch.setattr(command, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(command, "machine", lambda: "A slide rule.")
    monkeypatch.setattr(sys, "argv", ["benchmarks", "first", "--write"])
    command.PAGE.write_text(PAGE)
    command.main()
    assert command.PAGE.read_text() == (
        PAGE.replace("Old study | sccsjax, 9.0 times", "New study | gnm, 3.0 times")
        .replace("sccsjax 1 s, gnm 9 s", "sccsjax 6 s, gnm 2 s")
        .replace("Old detail | 1 s", "New detail | 4.00 times (4 s against 1 s)")
        .replace("An abacus.", "A slide rule.")
    )
    printed = capsys.readouterr().out
    assert "at least 10: MISSED" in printed
    assert "at most 5: met" in printed


def test_a_new_suite_goes_last_and_only_once():
    rows = [race("Third study", 2, "gnm", 13_249), Row("Detail", "1 s")]
    page = with_suite(PAGE, "third", "The third suite", rows)
    assert "`second` |\n| Third study | sccsjax, 6,624 times | sccsjax 2 s, gnm 13,200 s | `third` |\n\nProse" in page
    assert page.endswith("`python -m benchmarks third`\n\n| What | Measured |\n|---|---|\n| Detail | 1 s |\n")
    assert with_suite(page, "third", "The third suite", rows) == page


@pytest.mark.parametrize(("ours", "peer"), [(1, 1.2), (1.2, 1)])
def test_a_lead_within_the_noise_is_a_tie(ours, peer):
    assert race("Study", ours, "gnm", peer).quicker == "Neither"


def test_the_manual_has_the_table_that_is_written_to():
    page = command.PAGE.read_text(encoding="utf-8")
    assert with_suite(page, "new", "New", []).startswith(page)
    with pytest.raises(ValueError, match="no table"):
        with_suite("# Performance\n", "new", "New", [])
