"""The other case series models"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import workloads
from benchmarks.measure import Row, costs, memory, seconds
from benchmarks.standard import fitter
from benchmarks.workloads import Workload


def semiparametric(workload: Workload) -> Workload:
    return workload._replace(study={"method": "semiparametric", "exposure": workload.study["exposure"]})


def table_of(workload: Workload) -> pd.DataFrame:
    return fitter(workload)().table()


def truth(name: str, workload: Workload) -> Row:
    table = table_of(workload)
    true = np.log(workload.truth + [1] * (table.effect == "dependence").sum())
    rows = table[table.effect != "age"]
    worst = (abs(rows.estimate - true) / rows.std_error).max()
    return Row(
        f"{name}, distance from the true effects", f"at most {worst:.1f} standard errors", "under 3.5", worst < 3.5
    )


def run() -> Iterator[Row]:
    standard = fitter(workloads.vaccine(100_000))
    for name, make, at_most in (
        ("Semiparametric `vaccine`", lambda cases: semiparametric(workloads.vaccine(cases)), 15),
        ("`deaths`", workloads.deaths, 6),
        ("`recurrent`", workloads.recurrent, 20),
    ):
        workload = make(100_000)

        times = seconds(partial(table_of, workload), standard, rounds=3)
        yield costs(f"{name}, 100,000 cases, against the standard fit of `vaccine`", *times, at_most)
        yield truth(name, workload)
        yield memory(f"{name}, 1,000,000 cases, peak memory", make(1_000_000), 4)
    drug = semiparametric(workloads.drug(100_000))
    finishes = "assert fit.table().std_error.notna().all()"
    yield memory(f"Semiparametric `drug`, 100,000 cases, {drug.frame.event.nunique():,} ages", drug, 2, finishes)
