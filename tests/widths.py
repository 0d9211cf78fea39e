"""Sends a small study down the paths of a wide one."""

from contextlib import contextmanager

import pytest

from sccsjax.design import exposure_layers
from sccsjax.inference import core_terms
from sccsjax.packing import patterns


@contextmanager
def as_if(width):
    """A study of "hundreds" of drugs is sparse, and one of "thousands" has no matrix of terms by terms."""
    with pytest.MonkeyPatch.context() as patch:
        if width != "few":
            patch.setattr(patterns, "_LARGEST_DENSE", 0)
            patch.setattr(exposure_layers, "_LARGEST_DENSE", 0)
            patch.setattr(core_terms, "FEWEST_MATRIX_FREE", 1)
        if width == "thousands":
            patch.setattr(core_terms, "WIDEST_NEWTON", 0)
        yield
