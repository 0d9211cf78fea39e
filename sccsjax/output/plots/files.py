"""A plot as a file of its own, for the commands."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sccsjax.io.writing import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")


def save_plot(draw: Callable[["Axes"], "Axes"], path: PathLike) -> None:
    """It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure((7, 3.8), layout="constrained")
    draw(figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=150)
