"""From an OMOP database to a calibrated result"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import duckdb

import sccsjax as sccs
from benchmarks.measure import Row, costs, duration, in_fresh_process, seconds
from sccsjax.api.fit import fit_call
from sccsjax.api.study import Study

PEOPLE, ERAS, CONTROLS = 1_000_000, 20_000_000, 50
PEOPLE_WITH_EACH = 5_700
"""The run-in leaves about 5,000 of them."""
TABLES = ("person", "observation_period", "drug_era", "condition_era")


def scan(folder: Path) -> None:
    """DuckDB reads each value of the four tables once, and keeps only a sum for each column."""
    with duckdb.connect() as connection:
        for table in TABLES:
            rows = connection.read_parquet(str(folder / f"{table}.parquet"))
            rows.aggregate("bit_xor(hash(COLUMNS(*)))").fetchall()


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore", category=sccs.SccsWarning):
        size = {"people": PEOPLE, "eras": ERAS, "negative_controls": CONTROLS, "cases": PEOPLE_WITH_EACH}
        study = sccs.simulate.write_omop(name, bias=(0.1, 0.1), format="parquet", **size)
        call = Study.read(study).call()

        def whole() -> None:
            sccs.evidence.fit_site(study, name="site").table()

        def fits() -> None:
            for _ in range(20):
                fit_call(call)

        ours, one_scan, twenty_fits = seconds(whole, lambda: scan(study.parent), fits, rounds=3)
        allowed = 5 * one_scan + 300 * twenty_fits / 20
        cases = fit_call(call).n_cases
        yield Row(f"One scan of Parquet tables of {PEOPLE:,} people and {ERAS:,} eras, by DuckDB", duration(one_scan))
        yield Row(f"One warm fit of the outcome's {cases:,} cases, already read", duration(twenty_fits / 20))
        what = f"The outcome, its checks and {CONTROLS} negative controls, calibrated, against 5 scans and 300 fits"
        yield costs(what, ours, allowed, 1)
        elapsed, peak = in_fresh_process(f"import sccsjax\nsccsjax.evidence.fit_site({str(study)!r}, name='site')")
        yield Row("The same in a new process", f"{peak:.2f} GB, {elapsed:.0f} s cold", "under 4 GB", peak < 4)
