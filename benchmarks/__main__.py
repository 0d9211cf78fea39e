"""Runs benchmark suites, and prints their figures and targets.

With --write, the figures of each suite that is run replace its own in docs/performance.md.
"""

import argparse
import importlib
import platform
import re
from importlib import metadata
from pathlib import Path

from benchmarks.measure import CHECKOUT, Row
from benchmarks.page import with_section, with_suite
from sccsjax.engine.placement.resources import cores

SUITES = (
    *("standard", "small", "scales", "models", "strata", "wide", "bootstrap", "simulation", "processes", "scale"),
    *("network", "scan"),
)
PAGE = CHECKOUT / "docs" / "performance.md"


def line(row: Row) -> str:
    quicker = f" (quicker: {row.quicker})" if row.quicker else ""
    target = "" if row.met is None else f" [target {row.target}: {'met' if row.met else 'MISSED'}]"
    return f"{row.what}: {row.measured}{quicker}{target}"


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    installed = {distribution.name.lower(): distribution.version for distribution in metadata.distributions()}
    packages = [f"{p} {installed[p]}" for p in ("jax", "numpy", "pandas", "pyfixest", "statsmodels") if p in installed]
    processor = name[1] if name else platform.processor()
    return f"{processor}, {cores()} cores. Python {platform.python_version()}, {', '.join(packages)}."


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all), or gpu")
    parser.add_argument("--write", action="store_true", help="update the performance page")
    options = parser.parse_args()
    for name in options.suites or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        rows = []
        for row in suite.run():
            rows.append(row)
            print(line(row), flush=True)
        if options.write:
            page = with_suite(PAGE.read_text(encoding="utf-8"), name, str(suite.__doc__), rows)
            PAGE.write_text(with_section(page, "Machine", machine()), encoding="utf-8")


if __name__ == "__main__":
    main()
