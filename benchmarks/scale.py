"""Scale"""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

import sccsjax as sccs
from benchmarks import workloads
from benchmarks.measure import Row, agreement, faster, in_fresh_process, seconds
from sccsjax.api.fit import analysis_of

MILLION = 1_000_000
STUDY = workloads.vaccine(10).study
STUDY_FILE = """method = "standard"
[[exposure]]
name = "vaccine"
start = ["dose1", "dose2"]
windows = [[-28, -1], [0, 7], [8, 28]]
by_dose = true
[age]
cuts = {cuts}
"""


def millions(folder: Path, count: int) -> list[Path]:
    """Parquet files of a million cases each."""
    for k in range(count):
        frame = workloads.children(MILLION, seed=k)
        frame.assign(case=frame.case + k * MILLION).astype("Int64").to_parquet(folder / f"{k:02}.parquet", index=False)
    return sorted(folder.glob("*.parquet"))


def command(study: Path, data: Path, what: str, under: float | None = None) -> tuple[Row, float]:
    """`sccsjax fit` as a whole process, with its kernels in the cache."""
    arguments = json.dumps(["sccsjax", "fit", str(study), "--data", str(data)])
    elapsed, peak = in_fresh_process(f"import sys, sccsjax.cli\nsys.argv = {arguments}\nassert not sccsjax.cli.main()")
    row = Row(f"`sccsjax fit`, `vaccine`, {what}", f"{elapsed:.1f} s, {peak:.2f} GB")
    return row if under is None else row._replace(target=f"under {under:g} GB", met=peak < under), elapsed


def growth(folder: Path, files: list[Path]) -> Iterator[Row]:
    (study := folder / "study.toml").write_text(STUDY_FILE.format(**STUDY["age"]))
    times = {}
    for cases in (10_000, 10_000, 100_000, MILLION, 10 * MILLION, 30 * MILLION):
        if cases <= MILLION:
            pd.read_parquet(files[0])[:cases].to_parquet(data := folder / "one.parquet")
        else:
            (data := folder / str(cases)).mkdir()
            for file in files[: cases // MILLION]:
                os.link(file, data / file.name)
        warm = cases in times or cases > 10_000
        row, times[cases] = command(study, data, f"{cases:,} cases from Parquet", 4 if cases > 10 * MILLION else None)
        if warm:
            yield row
    ratio = times[10 * MILLION] / times[MILLION]
    yield Row("Time for 10,000,000 cases over that for 1,000,000", f"{ratio:.1f} times", "at most 10", ratio <= 10)
    pa.csv.write_csv(pa.Table.from_pandas(pd.read_parquet(files[:5])), data := folder / "five.csv")
    yield command(study, data, "5,000,000 cases from CSV", 2)[0]


def on_workers(count: int, frame: pd.DataFrame) -> tuple[sccs.Fit, float, float, float]:
    """A fit, and the seconds of a warm fit, of one pass, and of a bootstrap of a twentieth of the cases."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster) as client,
        sccs.resources(client=client),
    ):
        fit, small = sccs.fit_study(STUDY, frame), sccs.fit_study(STUDY, frame[: len(frame) // 20])
        theta = fit.estimates.to_numpy()
        whole, one_pass = seconds(
            lambda: sccs.fit_study(STUDY, frame),
            lambda: analysis_of(fit).model.objective.derivatives(theta),
            rounds=2,
            warm=False,
        )
        small.bootstrap(128 * count, seed=0, progress=False)
        began = time.perf_counter()
        small.bootstrap(1_024, seed=1, progress=False)
        return fit, whole, one_pass, time.perf_counter() - began


def cluster(frame: pd.DataFrame) -> Iterator[Row]:
    (fit, *two), (_, *one) = on_workers(2, frame), on_workers(1, frame)
    names = f"a fit of {len(frame):,} cases", "one pass over them", f"1,024 replicates of {len(frame) // 20:,} cases"
    for name, *times in zip(names, two, one, strict=True):
        yield faster(f"Two Dask workers against one: {name}", *times)
    yield agreement("Their estimates, against a local fit", fit.estimates, sccs.fit_study(STUDY, frame).estimates)
    minutes, passes = (1e9 / len(frame) * own / 60 for own in one[:2])
    estimate = (
        f"{minutes:.0f} minutes, of which {passes:.0f} for each pass; more workers divide all but the client's reading"
    )
    yield Row("Not measured: a billion cases on one worker, by proportion", estimate)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        (parts := Path(name) / "parts").mkdir()
        files = millions(parts, 30)
        yield from growth(Path(name), files)
        yield from cluster(pd.read_parquet(files[0]))
