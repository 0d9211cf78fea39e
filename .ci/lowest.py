"""Prints a pin for the lowest version that pyproject.toml allows of each dependency, those of the extras included."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]
bounds = (re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", found) for found in project["dependencies"] + extras)
print(*sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound}), sep="\n")
