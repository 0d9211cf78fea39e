"""Timing side by side, peak memory, and the rows that a benchmark reports."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.workloads import Workload

CHECKOUT = Path(__file__).resolve().parent.parent
REFERENCE = CHECKOUT.parent / "shared"
"""Optional material from outside the project. Comparisons that need it are left out where it is absent."""
NOISE = 1.25
"""Times whose ratio is below this are a tie."""


class Row(NamedTuple):
    """One measurement. Naming the `quicker` tool puts it in the performance page's opening table."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None
    quicker: str = ""


def seconds(*runs: Callable[[], Any], rounds: int = 5, warm: bool = True) -> list[float]:
    """The median time of each run. They take turns, so that noise falls on all alike."""
    times: list[list[float]] = [[] for _ in runs]
    for _ in range(rounds + warm):
        for run, record in zip(runs, times, strict=True):
            began = time.perf_counter()
            run()
            record.append(time.perf_counter() - began)
    return [statistics.median(record[warm:]) for record in times]


def factor(ratio: float) -> str:
    return f"{ratio:,.{1 if ratio < 20 else 0}f} times"


def duration(elapsed: float) -> str:
    """To three significant digits, with no exponent for long times."""
    return f"{float(f'{elapsed:.3g}'):,g} s"


def faster(what: str, ours: float, peer: float, at_least: float | None = None) -> Row:
    measured = f"{factor(peer / ours)} faster ({duration(ours)} against {duration(peer)})"
    return (
        Row(what, measured)
        if at_least is None
        else Row(what, measured, f"at least {at_least:g}", peer >= at_least * ours)
    )


def race(study: str, ours: float, tool: str, peer: float, at_least: float | None = None) -> Row:
    """As `faster`, for the opening table: it names the quicker of sccsjax and `tool`."""
    lead = max(ours, peer) / min(ours, peer)
    winner = "sccsjax" if ours < peer else tool
    return faster(study, ours, peer, at_least)._replace(
        measured=f"sccsjax {duration(ours)}, {tool} {duration(peer)}",
        quicker=f"{winner}, {factor(lead)}" if lead >= NOISE else "Neither",
    )


def costs(what: str, ours: float, base: float, at_most: float | None = None) -> Row:
    measured = f"{ours / base:,.2f} times ({ours:.3g} s against {base:.3g} s)"
    return (
        Row(what, measured) if at_most is None else Row(what, measured, f"at most {at_most:g}", ours <= at_most * base)
    )


def agreement(what: str, ours: Any, peer: Any, within: float = 1e-5) -> Row:
    gap = max(abs(a - b) for a, b in zip(ours, peer, strict=True))
    return Row(what, f"largest difference {gap:.1e}", f"at most {within:g}", bool(gap <= within))


def in_fresh_process(code: str) -> tuple[float, float]:
    """The seconds and peak resident gigabytes of a new Python process."""
    peak = "\nprint([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + peak], check=True, stdout=subprocess.PIPE, text=True, cwd=CHECKOUT
    )
    return time.perf_counter() - began, int(done.stdout.split()[-1]) * 1024 / 1e9


def memory(what: str, workload: Workload, under: float, then: str = "fit.table()") -> Row:
    """The peak of a process that loads the frame, fits the study and runs `then`, compilation included."""
    with tempfile.TemporaryDirectory() as folder:
        workload.frame.to_feather(path := f"{folder}/frame.feather")
        study = f"json.loads({json.dumps(workload.study)!r})"
        code = f"import json, pandas, sccsjax\nfit = sccsjax.fit_study({study}, pandas.read_feather({path!r}))\n{then}"
        elapsed, peak = in_fresh_process(code)
    return Row(what, f"{peak:.2f} GB, {elapsed:.0f} s cold", f"under {under:g} GB", peak < under)
