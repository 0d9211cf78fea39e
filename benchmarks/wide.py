"""Splines and many drugs"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import peers, workloads
from benchmarks.measure import Row, agreement, costs, faster, memory, seconds
from benchmarks.standard import fitter
from benchmarks.workloads import Workload


def penalised(workload: Workload, **penalty: object) -> Workload:
    exposure = workload.study["exposure"][0] | {"penalty": {"kind": "lasso", "exempt": [0], **penalty}}
    return workload._replace(study=workload.study | {"exposure": [exposure]})


def pyfixest_drugs(rows: pd.DataFrame) -> np.ndarray:
    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        formula = f"events ~ {' + '.join(rows.filter(like='drugs_'))} | case"
        return pyfixest.fepois(formula, rows, offset="log_days", vcov="iid").coef().to_numpy()


def run() -> Iterator[Row]:
    groups = workloads.vaccine(1_000_000)
    splines = [groups._replace(study=groups.study | {"age": {"spline": spline}}) for spline in (10, True)]
    base, *times = seconds(*map(fitter, [groups, *splines]), rounds=3)
    for kind, time in zip(("10 df", "a chosen penalty"), times, strict=True):
        yield costs(f"`vaccine`, 1,000,000 cases, a daily age spline with {kind} against age groups", time, base, 3)

    if yardstick := peers.yardstick():
        lasso = fitter(penalised(workloads.pharmacy(20_000, 1_000)))
        ours, base = seconds(lasso, partial(yardstick, groups.frame), rounds=3)
        what = "`pharmacy`, 1,000 drugs, 20,000 cases, cross-validated lasso"
        yield costs(f"{what}, against a hard-wired JAX fit of `vaccine` with 1,000,000 cases", ours, base, 4)

    large = workloads.pharmacy(100_000, 20_000)
    finds = "assert abs(fit.masked(5).table(interval='sandwich').ratio[0] - 2) < 0.3"
    yield memory("`pharmacy`, 20,000 drugs, 100,000 cases, cross-validated lasso", penalised(large), 4, finds)

    small = workloads.pharmacy(5_000, 100)
    rows, found = fitter(small)().split_rows(), []
    run_peer = partial(pyfixest_drugs, rows.assign(log_days=np.log(rows.time_at_risk)))
    ours, peer = seconds(fitter(small), lambda: found.append(run_peer()), rounds=1)
    yield faster("`pharmacy`, 100 drugs, 5,000 cases, no penalty, against pyfixest on rows already split", ours, peer)
    yield agreement("Their estimates", fitter(small)().estimates, found[0])
