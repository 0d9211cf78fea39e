"""The bootstrap"""

import warnings
from collections.abc import Iterator
from functools import partial

import jax

import sccsjax as sccs
from benchmarks import peers, workloads
from benchmarks.measure import Row, costs, faster, memory, race, seconds
from benchmarks.standard import fitter


def run() -> Iterator[Row]:
    vaccine, what = workloads.vaccine(100_000), "1,000 replicates of `vaccine`, 100,000 cases, compilation included"
    jax.clear_caches()
    (single,) = seconds(fitter(vaccine), rounds=9)
    (replicates,) = seconds(partial(fitter(vaccine)().bootstrap, 1_000, seed=1, progress=False), rounds=1, warm=False)
    yield costs(f"{what}, against one warm fit", replicates, single, 100)
    (peer,) = seconds(partial(peers.pyfixest_windows, peers.split_vaccine(vaccine)), rounds=1)
    study = "1,000 bootstrap replicates of 100,000 cases, against 1,000 times one warm fit"
    yield race(study, replicates, "pyfixest", 1_000 * peer, 500)
    yield memory("The same, peak memory", vaccine, 2, "fit.bootstrap(1000, seed=1, progress=False)")

    deaths = workloads.deaths(200)
    for groups, age in ((24, deaths.study["age"]), (6, {"cuts": [180, 270, 360, 450, 540]})):
        small = fitter(deaths._replace(study=deaths.study | {"age": age}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sccs.SccsWarning)
            ours, hundred = seconds(
                partial(small().bootstrap, 2_000, seed=1, progress=False), partial(repeated, small, 100), rounds=3
            )
        what = f"2,000 replicates of `deaths`, 200 cases, {groups} age groups, against 20 times 100 warm refits"
        yield faster(what, ours, 20 * hundred, 20)


def repeated(fit: partial[sccs.Fit], times: int) -> None:
    for _ in range(times):
        fit().table()
