"""The pooled result, with what it can write."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

import pandas as pd

from sccsjax.evidence.network_results import Result, check_destination
from sccsjax.evidence.pooled import Pooled
from sccsjax.io.writing import PathLike, write_csv, write_text
from sccsjax.output import findings, fit_file, site_file
from sccsjax.output.blocks import Block
from sccsjax.output.findings import Findings


class Network(Result, Pooled):
    """What `pool` returns. Print it for the pooled estimates, any calibrated ones, and each site's own."""

    def __init__(self, _pooled: Pooled, _complete: Callable[[Findings], Findings], _inputs: Sequence[PathLike]) -> None:
        vars(self).update(vars(_pooled))
        sites, how = _pooled.sites(), "fixed effect" if self.effects == "fixed" else "random effects"
        count = sites.site[sites.used].nunique()
        title = f"Pooled over {count} site{'s' * (count > 1)}: {how}"
        version = f"Pooled by sccsjax {import_module('sccsjax').__version__}"
        plain = Findings(title, self.level, _pooled.table(), self._footnote(), sites=sites, versions=(version,))
        self._found, self._inputs = _complete(plain), _inputs

    def table(self) -> pd.DataFrame:
        """The pooled estimates.

        Returns:
            A row for each term, with `estimate`, `ratio`, `lower`, `upper` and the other columns of `Pooled.table`.
            Sites' files add the `calibrated_` columns of `Site.table`.
        """
        return self._found.terms.copy()

    def save(self, path: PathLike) -> None:
        """Writes the result to a file.

        Args:
            path: A `.csv` file for the table, or a `.json` file for all the tables, the design and the cautions.

        Raises:
            InputError: The file cannot be written, or is an input or a site's file.
        """
        check_pooled_destination(path, self._inputs)
        if Path(path).suffix.lower() == ".csv":
            write_csv(self._found.terms, path)
        else:
            write_text(findings.dumps(self._found, effects=self.effects) + "\n", path)

    def _blocks(self) -> list[Block]:
        return Pooled._blocks(self) if self._found.checks is None else super()._blocks()  # noqa: SLF001


def check_pooled_destination(path: PathLike, inputs: Sequence[PathLike]) -> None:
    check_destination(path, fit_file.SUFFIXES, inputs)
    site_file.refuse_to_replace(path)
