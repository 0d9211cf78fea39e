"""Several scales of time"""

import warnings
from collections.abc import Iterator

import sccsjax as sccs
from benchmarks import peers, workloads
from benchmarks.measure import Row, agreement, costs, memory, race, seconds
from benchmarks.standard import fitter
from benchmarks.workloads import Workload

FIVE_YEARS = 1826
AGE_GROUPS = {"age": {"cuts": [FIVE_YEARS * k for k in range(4, 18)]}}
WITH_MONTHS = AGE_GROUPS | {"calendar": {"every": "month"}}
EMPTY_MONTHS = ("2012-04", "2014-08", "2017-06")


def with_scales(workload: Workload, scales: dict[str, dict[str, object]]) -> Workload:
    return workload._replace(study={key: workload.study[key] for key in ("method", "data", "exposure")} | scales)


def empty_months() -> Row:
    full = with_scales(workloads.claims(4_000), WITH_MONTHS)
    gapped = full._replace(frame=full.frame[~full.frame.event.dt.strftime("%Y-%m").isin(EMPTY_MONTHS)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sccs.SccsWarning)
        times = seconds(fitter(gapped), fitter(full), rounds=9)
    return costs("`claims`, 4,000 cases, with three months that have no event, against none", *times, 1.5)


def run() -> Iterator[Row]:
    splines = workloads.claims(20_000)
    age_groups, months = with_scales(splines, AGE_GROUPS), with_scales(splines, WITH_MONTHS)
    base, smooth, grouped = seconds(fitter(age_groups), fitter(splines), fitter(months), rounds=9)
    against = "against five-year age groups alone"
    yield costs(f"`claims`, 20,000 cases, splines of age, season and calendar time, {against}", smooth, base, 6)
    yield costs(f"`claims`, 20,000 cases, age groups and calendar months, {against}", grouped, base, 6)
    yield empty_months()
    yield memory("`claims`, 1,000,000 cases, the three splines, peak memory", workloads.claims(1_000_000), 3)

    months = with_scales(workloads.claims(4_000), WITH_MONTHS)
    rows, found = peers.split_claims(months, FIVE_YEARS), []
    ours, peer = seconds(fitter(months), lambda: found.append(peers.pyfixest_windows(rows)), rounds=1)
    yield race("4,000 cases with age groups and 120 calendar months (`claims`), warm", ours, "pyfixest", peer)
    yield agreement(
        "`claims` with calendar months, estimates against pyfixest's", fitter(months)().estimates[:2], found[0]
    )
