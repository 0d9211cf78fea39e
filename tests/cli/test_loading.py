"""What needs no JAX does not load it, and the package's names work although they are imported late."""

import pydoc
import subprocess
import sys
from typing import get_args

import pytest

import sccsjax as sccs
from sccsjax import demo
from sccsjax.cli import options
from sccsjax.inference.bootstrap import BootstrapInterval
from sccsjax.inference.variances import Variance

PROGRAM = """
import sys
from sccsjax.cli import main
try:
    sys.exit(main())
finally:
    print(*sys.modules, file=sys.stderr)
"""


@pytest.mark.parametrize(
    ("arguments", "printed", "unwanted"),
    [
        ("--help", "usage", {"jax", "pandas", "numpy"}),
        ("--version", sccs.__version__, {"jax", "pandas", "numpy"}),
        ("fit --help", "--bootstrap", {"jax", "pandas", "numpy"}),
        ("init cases.csv", "Wrote", {"jax"}),
        ("plan sample-size --ratio 3 --risk 0.1", "Events needed", {"jax", "pandas"}),
    ],
)
def test_a_light_command_loads_nothing_heavy(arguments, printed, unwanted, tmp_path):
    demo.data().to_csv(tmp_path / "cases.csv", index=False)
    command = [sys.executable, "-c", PROGRAM, *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(done.stderr.split())
    assert printed in done.stdout
    assert "sccsjax" in loaded
    assert not unwanted & loaded


def test_every_public_name_can_be_found():
    imported = {}
    exec("from sccsjax import *", imported)
    assert imported.keys() - {"__builtins__"} == set(sccs.__all__) <= set(dir(sccs))
    assert "fit_study(" in pydoc.render_doc(sccs, renderer=pydoc.plaintext)
    assert not hasattr(sccs, "standrad")


def test_the_options_offer_every_kind_of_interval():
    assert get_args(BootstrapInterval) == options.BOOTSTRAP_INTERVALS
    assert (*get_args(Variance), "profile") == options.INTERVALS
