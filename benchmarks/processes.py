"""Each model beside its peers, in processes of their own"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import workloads
from benchmarks.measure import Row, race
from benchmarks.standard import fitter
from benchmarks.strata import matched
from benchmarks.workloads import Workload

PYTHON = """import time, warnings, pandas, {package}
warnings.simplefilter("ignore")
d = pandas.read_csv("d.csv")
def fit():
    return {call}
fit()
began = time.perf_counter()
estimates = fit()
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0], *estimates)
"""
R = """library({package}); d <- read.csv("d.csv"); fit <- function() coef({call})
invisible(fit()); seconds <- system.time(estimates <- fit())[["elapsed"]]
peak <- gsub("\\\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(seconds, peak, sprintf("%.15g", estimates))
"""
R_PACKAGES = ("gnm", "survival")
OPENING = {"`standard`, 200 cases": "200 cases", "`standard`, 20,000 cases": "20,000 cases"}
"""The comparisons whose times open the performance page, with their names there."""


class Run(NamedTuple):
    package: str
    cold: float
    warm: float
    peak: float
    estimates: list[float]

    @property
    def tool(self) -> str:
        return f"R's {self.package}" if self.package in R_PACKAGES else self.package

    def __str__(self) -> str:
        return f"{self.package} {self.cold:.1f} s cold, {self.warm:.3g} s warm, {self.peak:.2f} GB"


def measure(package: str, call: str, frame: pd.DataFrame) -> Run:
    """Cold is the whole process up to its first result: starting, reading and compiling included."""
    in_r = package in R_PACKAGES
    script = (R if in_r else PYTHON).format(package=package, call=call)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/d.csv", index=False)
        began = time.perf_counter()
        command = ["Rscript", "-e", script] if in_r else [sys.executable, "-c", script]
        printed = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
        elapsed = time.perf_counter() - began
    warm, kilobytes, *estimates = (float(word.replace("NA", "nan")) for word in printed.split())
    return Run(package, elapsed - warm, warm, kilobytes * 1024 / 1e9, estimates)


def poisson_peers(rows: pd.DataFrame, terms: list[str], absorbed: str = "") -> list[tuple[str, str, pd.DataFrame]]:
    """gnm absorbs only the case, so it is left out where there is more to absorb."""
    rows, formula = rows.assign(log_days=np.log(rows.time_at_risk)), f"events ~ {' + '.join(terms)}"
    fepois = f'pyfixest.fepois("{formula} | case{absorbed}", d, offset="log_days", vcov="iid").coef()'
    gnm = f"gnm({formula} + offset(log_days), eliminate = factor(case), family = poisson, data = d)"
    return [("pyfixest", fepois, rows), *([] if absorbed else [("gnm", gnm, rows)])]


def on_split_rows(workload: Workload) -> list[tuple[str, str, pd.DataFrame]]:
    rows = fitter(workload)().split_rows()
    return poisson_peers(rows, list(rows.columns[6:]))


def on_event_ages(workload: Workload) -> list[tuple[str, str, pd.DataFrame]]:
    """A row for each case and distinct event age."""
    rows = fitter(workload._replace(study=workload.study | {"method": "standard"}))().split_rows()
    days = rows.merge(pd.DataFrame({"age": workload.frame.event.unique()}), how="cross").query("start <= age <= end")
    events = days.age == days.case.map(workload.frame.set_index("case").event)
    return poisson_peers(days.assign(events=events * 1, time_at_risk=1), list(rows.columns[6:]), " + age")


def variant(workload: Workload, method: str, *, age: bool = False, **exposure: object) -> Workload:
    study = workload.study | {"method": method, "exposure": [workload.study["exposure"][0] | exposure]}
    study = study | {"age": {"cuts": [240, 360, 480]}} if age else {key: study[key] for key in study if key != "age"}
    return workload._replace(study=study)


def comparisons() -> Iterator[tuple[str, Workload, list[tuple[str, str, pd.DataFrame]]]]:
    for name, workload in (
        ("`standard`, 200 cases", variant(workloads.vaccine(200), "standard", age=True, by_dose=False)),
        ("`standard`, 20,000 cases", variant(workloads.vaccine(20_000), "standard", age=True)),
        ("`scri`, 20,000 cases", variant(workloads.vaccine(20_000), "scri", control=[[29, 56]])),
        ("`conditional_dependence`, 20,000 cases", variant(workloads.recurrent(20_000), "conditional_dependence")),
    ):
        yield name, workload, on_split_rows(workload)
    workload = variant(workloads.vaccine(1_000), "semiparametric", by_dose=False)
    yield "`semiparametric`, 1,000 cases", workload, on_event_ages(workload)
    sets = matched(20_000)
    rows = sets.frame.rename(columns={"set": "case", "days": "time_at_risk"})
    yield "`conditional_poisson`, 20,000 sets", sets, poisson_peers(rows, ["exposed", "score"])
    panel = workloads.panel(200)
    for method, formula, peer in (
        ("conditional_logit", "exposed", "died ~ exposed"),
        ("case_crossover", "exposed", "died ~ exposed"),
        ("case_time_control", "t", "exposed ~ died + t"),
    ):
        data = {key: own for key, own in panel.study["data"].items() if key != "exposure" or formula == "t"}
        study = {"method": method, "data": data, "model": {"formula": formula}}
        call = f'clogit({peer} + strata(couple), d, method = "exact")'
        yield f"`{method}`, 200 couples", panel._replace(study=study), [("survival", call, panel.frame)]
    for name, workload in (
        ("event_dependent_exposure", workloads.deaths),
        ("diagonal_dependence", workloads.recurrent),
    ):
        yield f"`{name}`, 20,000 cases", workload(20_000), []


def run() -> Iterator[Row]:
    for name, workload, peers in comparisons():
        call = f"sccsjax.fit_study({workload.study!r}, d).table().estimate"
        ours = measure("sccsjax", call, workload.frame)
        if not peers:
            yield Row(name, f"{ours}. No peer on PyPI or in Debian fits it")
            continue
        best = min((measure(*peer) for peer in peers), key=lambda own: own.warm)
        gap = max(abs(a - b) for a, b in zip(ours.estimates, best.estimates, strict=True))
        figures = f"{ours}; {best}"
        if study := OPENING.get(name):
            yield race(f"{study}, cold: one fit, compiling included", ours.cold, best.tool, best.cold)
            yield race(f"{study}, warm: each further fit", ours.warm, best.tool, best.warm)
            figures = f"sccsjax {ours.peak:.2f} GB; {best.package} {best.peak:.2f} GB"
        yield Row(name, f"{figures}; estimates within {gap:.0e}", "within 1e-05", gap <= 1e-5)
