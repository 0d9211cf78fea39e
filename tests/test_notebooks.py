"""The notebooks are stored clean, and run from top to bottom without an error or a warning."""

import os
import re
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

pytestmark = pytest.mark.slow
NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def executed(kernel_environment):
    """One kernel runs them all, so that JAX is imported and traced once. Its names are cleared between notebooks."""
    notebooks = {path: nbformat.read(path, 4) for path in NOTEBOOKS}
    cells = [cell for own in notebooks.values() for cell in [nbformat.v4.new_code_cell("%reset -f"), *own.cells]]
    whole = nbformat.v4.new_notebook()
    whole.cells = cells
    # A socket's path has to be short, which those of tmp_path are not.
    with tempfile.TemporaryDirectory() as folder:
        place = {"ip": "127.0.0.1"} if os.name == "nt" else {"transport": "ipc", "ip": f"{folder}/kernel"}
        client = NotebookClient(whole, AsyncKernelManager(**place), timeout=600, allow_errors=True)
        settings = {"IPYTHONDIR": folder, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        client.execute(cwd=folder, env=os.environ | kernel_environment | settings, cleanup_kc=True)
    return notebooks


def test_there_are_five():
    assert len(NOTEBOOKS) == 5


@each_notebook
def test_it_is_stored_clean(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"/(home|tmp|Users|work)/|[A-Z]:\\\\", text)
    assert all((path.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)", text))


@each_notebook
def test_it_runs_and_draws(path, executed):
    outputs = [output for cell in executed[path].cells for output in cell.get("outputs", [])]
    assert [f"{output.ename}: {output.evalue}" for output in outputs if output.output_type == "error"] == []
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    drawing = sum("plot." in cell.source for cell in executed[path].cells if cell.cell_type == "code")
    assert sum("image/png" in output.get("data", {}) for output in outputs) == drawing > 0
