"""Imports point one way."""

import ast
from pathlib import Path

import sccsjax

PACKAGE = Path(sccsjax.__file__).parent
ORDER = """errors limits files digests spill demo engine data design likelihoods planning report inference models
diagnostics study_text study each simulate papers plot reporting __init__ cli __main__""".split()  # noqa: SIM905


def imported(path):
    """The package's parts that a module imports when it is loaded."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "sccsjax":
            names = node.module.split(".")[1:2] or [alias.name for alias in node.names]
            yield from (name if name in ORDER else "__init__" for name in names)


def test_no_module_imports_from_a_later_layer():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in PACKAGE.rglob("*.py")
        for name in imported(path)
        if ORDER.index(name) > ORDER.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert upward == []
