"""Runs benchmark suites and prints their figures. With --write they replace their sections of docs/performance.md."""

import argparse
import importlib
import platform
import re
from importlib import metadata
from pathlib import Path

from benchmarks.measure import CHECKOUT, Row
from sccsjax.engine.placement.resources import cores

SUITES = ("standard", "models", "strata", "wide", "bootstrap", "simulation", "processes", "scale")
PAGE = CHECKOUT / "docs" / "performance.md"


def line(row: Row) -> str:
    target = row.target + {None: "", True: ": met", False: ": **missed**"}[row.met]
    return f"| {row.what} | {row.measured} | {target} |"


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    installed = {distribution.name.lower(): distribution.version for distribution in metadata.distributions()}
    packages = [f"{p} {installed[p]}" for p in ("jax", "numpy", "pandas", "pyfixest", "statsmodels") if p in installed]
    processor = name[1] if name else platform.processor()
    return f"{processor}, {cores()} cores. Python {platform.python_version()}, {', '.join(packages)}."


def write(heading: str, body: str) -> None:
    section = f"## {heading}\n\n{body}\n\n"
    page, found = re.subn(
        rf"## {re.escape(heading)}\n.*?(?=^## |\Z)", lambda _: section, PAGE.read_text(), flags=re.S | re.M
    )
    PAGE.write_text((page if found else f"{page.rstrip()}\n\n{section}").rstrip() + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all), or gpu")
    parser.add_argument("--write", action="store_true", help="update the performance page")
    options = parser.parse_args()
    for name in options.suites or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        lines = ["| What | Measured | Target |", "|---|---|---|"]
        for row in suite.run():
            lines.append(line(row))
            print(lines[-1], flush=True)
        if options.write:
            write(str(suite.__doc__), "\n".join([f"`python -m benchmarks {name}`", "", *lines]))
            write("Machine", machine())


if __name__ == "__main__":
    main()
