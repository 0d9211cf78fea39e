"""The standard case series"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import sccsjax as sccs
from benchmarks import peers, workloads
from benchmarks.measure import REFERENCE, Row, agreement, costs, memory, race, seconds


def fitter(workload: workloads.Workload) -> partial[sccs.Fit]:
    return partial(sccs.fit_study, workload.study, data=workload.frame)


def run() -> Iterator[Row]:
    vaccine = workloads.vaccine(100_000)
    rows = peers.split_vaccine(vaccine)
    found = []
    ours, peer = seconds(fitter(vaccine), lambda: found.append(peers.pyfixest_windows(rows)))
    yield race("100,000 cases with 24 age groups (`vaccine`), warm", ours, "pyfixest", peer, 80)
    yield agreement("`vaccine`, 100,000 cases, estimates against pyfixest's", fitter(vaccine)().estimates[:6], found[0])
    yield costs(
        "`drug` against `vaccine`, 100,000 cases", *seconds(fitter(workloads.drug(100_000)), fitter(vaccine)), 10
    )

    large = workloads.vaccine(1_000_000)
    if yardstick := peers.yardstick():
        times = seconds(fitter(large), partial(yardstick, large.frame))
        yield costs("`vaccine`, 1,000,000 cases, against a hard-wired JAX fit with no checks", *times, 1.2)
    yield memory("`vaccine`, 1,000,000 cases, peak memory", large, 1)
    yield start_up()


def start_up() -> Row:
    itp = REFERENCE / "conformance" / "cases" / "standard-itp.toml"
    command = [Path(sys.executable).with_name("sccsjax"), *(["fit", itp] if itp.exists() else ["demo"])]
    with tempfile.TemporaryFile() as output:
        call = partial(subprocess.run, check=True, stdout=output)
        times = seconds(partial(call, command), partial(call, [sys.executable, "-c", "import jax, pandas"]), rounds=9)
    study = "`sccsjax fit` on the ITP study" if itp.exists() else "`sccsjax demo`"
    return costs(f"{study}, whole process with a warm cache, against `import jax, pandas`", *times, 1.6)
