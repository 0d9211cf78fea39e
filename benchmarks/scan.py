"""Scanning for the risk window"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import sccsjax as sccs
from benchmarks.measure import Row, costs, duration, in_fresh_process, seconds

CASES, REPLICATES, FITS = 5_000, 9_999, 500
VACCINE = sccs.Exposure("vaccine", start="dose", windows=[(1, 52)])
"""It holds 1,026 windows of 2 to 28 days."""
AGES = {"age groups": sccs.Groups([457, 548, 639]), "an age spline": sccs.Spline(5)}


def children() -> sccs.CaseSeries:
    """In their second year, with a rate that falls with age, unequal follow-up, and no effect of the dose."""
    rng = np.random.default_rng(1)
    end, dose = rng.integers(550, 731, CASES), rng.integers(380, 500, CASES)
    event = 366 - 300 * np.log1p(rng.random(CASES) * np.expm1((365 - end) / 300))
    return sccs.CaseSeries(
        pd.DataFrame({"case": range(CASES), "start": 366, "end": end, "dose": dose, "event": event.astype(int)})
    )


def scanned(series: sccs.CaseSeries, age: str) -> int:
    """With the table, whose ten windows are refitted. It gives the number of windows."""
    result = sccs.monitor.scan(series, VACCINE, replicates=REPLICATES, seed=1, age=AGES[age], progress=False)
    result.table()
    return result.n_windows


def timed(series: sccs.CaseSeries, age: str) -> Iterator[Row]:
    def fits() -> None:
        for _ in range(50):
            sccs.standard(series, VACCINE, age=AGES[age])

    ours, fifty_fits = seconds(lambda: scanned(series, age), fits)
    yield Row(f"One warm fit of {CASES:,} cases, with {age}", duration(fifty_fits / 50))
    what = f"{REPLICATES:,} replicates over {scanned(series, age):,} windows, and ten refits, against {FITS} such fits"
    yield costs(what, ours, FITS * fifty_fits / 50, 1)


def run() -> Iterator[Row]:
    for age in AGES:
        yield from timed(children(), age)
    elapsed, peak = in_fresh_process("from benchmarks.scan import *\nscanned(children(), 'age groups')")
    yield Row("The scan with age groups in a new process", f"{peak:.2f} GB, {elapsed:.0f} s cold")
