"""What a site's result and a pooled one have in common."""

from collections.abc import Sequence

import pandas as pd

from sccsjax.io.writing import PathLike, refuse_inputs, write_text
from sccsjax.output import network_views, page
from sccsjax.output.blocks import Block, Shown
from sccsjax.output.destinations import check_output
from sccsjax.output.findings import Findings
from sccsjax.output.network_page import network_page


class Result(Shown):
    _found: Findings
    _inputs: Sequence[PathLike]
    """The files that it was made from, which it never overwrites."""

    def nulls(self) -> pd.DataFrame:
        """The systematic error that the negative controls show.

        Returns:
            A row for each term after exposure: `effect`, `label`, the number of `controls` used, and on the log scale
            the `mean`, `sd` and `expected_error`. If there is no null, `status` says why.
        """
        return self._found.nulls.copy()

    def controls(self) -> pd.DataFrame:
        """The negative controls' estimates, before calibration.

        Returns:
            A row for each `control` and term after exposure, with the columns of a fit's table from `effect` to
            `p_value`, `status`, and whether it was `used`. If it was not, `status` says why. A site's have their
            `events` and `n_cases`, and pooled ones the number of `sites`.
        """
        return self._found.controls.copy()

    def report(self, path: PathLike) -> None:
        """Writes one self-contained page: the design, estimates, plots, negative controls, checks and attrition.

        Args:
            path: An `.html` file.

        Raises:
            InputError: The file cannot be written, or is one of the inputs.
        """
        check_destination(path, page.SUFFIXES, self._inputs)
        write_text(network_page(self._found), path)

    def _blocks(self) -> list[Block]:
        return network_views.printed(self._found)


def check_destination(path: PathLike, suffixes: Sequence[str], inputs: Sequence[PathLike | None]) -> None:
    check_output(path, suffixes)
    refuse_inputs(path, inputs)


def findings_of(result: Result) -> Findings:
    """For the package's plots and commands."""
    return result._found  # noqa: SLF001
