"""`help` on a public name describes every argument, and the result."""

import inspect
import re
from typing import NoReturn

import pytest

import sccsjax as sccs
from sccsjax.api.diagnostics import Diagnostics

MODULES = (sccs, sccs.plot, sccs.planning, sccs.simulate, sccs.demo, sccs.evidence, sccs.monitor)
ONLY_RETURNED = (sccs.Fit, sccs.Bootstrap, sccs.SavedFit, sccs.monitor.Scan, Diagnostics)
"""Users never construct these, so their constructors' arguments are private."""


def is_ours(value):
    return callable(value) and getattr(value, "__module__", "").startswith("sccsjax")


def public_callables():
    found = {"Diagnostics": Diagnostics}
    for module in MODULES:
        names = getattr(module, "__all__", None) or [name for name in vars(module) if not name.startswith("_")]
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in names}
    for name, value in list(found.items()):
        if inspect.isclass(value):
            members = inspect.getmembers(value)
            found |= {f"{name}.{key}": member for key, member in members if not key.startswith("_")}
    return {name: value for name, value in found.items() if is_ours(value)}


def section(function, *titles):
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:    .*\n|\n)+)"
    return "".join(re.findall(pattern, f"{inspect.getdoc(function) or ''}\n", re.MULTILINE))


def omissions(function):
    if not inspect.getdoc(function):
        return ["a docstring"]
    is_class = inspect.isclass(function)
    if function in ONLY_RETURNED or (
        is_class and not inspect.isfunction(function.__init__) and issubclass(function, Exception)
    ):
        return []
    signature = inspect.signature(function)
    entries = re.findall(r"^    ([*\w, ]+): +\S", section(function, "Args", "Attributes"), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries))) | {"self"}
    missing = [name for name in signature.parameters if name not in described and not name.startswith("_")]
    has_result = not is_class and signature.return_annotation not in (None, "None", NoReturn)
    return missing + ["Returns"] * (has_result and not section(function, "Returns"))


@pytest.mark.parametrize("name", public_callables())
def test_help_is_complete(name):
    assert omissions(public_callables()[name]) == []


def test_an_omission_is_noticed():
    def ratio(events, time) -> float:
        """Events over time.

        Args:
            events: How many.
        """

    assert omissions(ratio) == ["time", "Returns"]
    assert {"sccsjax.standard", "sccsjax.Fit.table", "sccsjax.demo.data"} <= public_callables().keys()
