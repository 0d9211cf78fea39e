"""Small studies"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import sccsjax as sccs
from benchmarks import workloads
from benchmarks.measure import CHECKOUT, REFERENCE, Row, costs, seconds

OUTCOMES = 200
FIRST_FITS = {"standard-itp": ("the ITP study", 1.5), "semiparametric-doses": ("a semiparametric study", 2.2)}


def run() -> Iterator[Row]:
    yield many_outcomes()
    for name, (title, at_most) in FIRST_FITS.items():
        if (study := REFERENCE / "conformance" / "cases" / f"{name}.toml").exists():
            times = first_fit(study)
            yield costs(f"First fit of {title}, whole process, no cache, against `import jax, pandas`", *times, at_most)


def many_outcomes() -> Row:
    """It comes first, so that nothing has been compiled."""
    study, frame, _ = workloads.surveillance(OUTCOMES)
    with warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        sccs.fit_each(study, frame, by="diagnosis", interval="profile")
        each = (time.perf_counter() - began) / OUTCOMES
    (warm,) = seconds(partial(sccs.fit_study, study, workloads.children(1_000, seed=0)), rounds=50)
    what = f"`fit_each` with profile intervals, {OUTCOMES} outcomes of 50 to 5,000 cases, compiling included"
    return costs(f"{what}: each against a warm fit of 1,000 cases", each, warm, 3)


def first_fit(study: Path) -> list[float]:
    """No kernel is kept between processes. Python's bytecode is, as it is for any installed package."""
    unwanted = ("JAX_", "XLA_", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    with tempfile.TemporaryDirectory() as bytecode:
        python = [sys.executable, "-X", f"pycache_prefix={bytecode}", "-W", "ignore", "-c"]
        call = partial(subprocess.run, check=True, env=environment, cwd=CHECKOUT)
        fit = f"import sccsjax; sccsjax.fit_study({str(study)!r}).table()"
        return seconds(partial(call, [*python, fit]), partial(call, [*python, "import jax, pandas"]), rounds=9)
