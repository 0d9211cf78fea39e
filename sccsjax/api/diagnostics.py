"""The result of the assumption checks."""

import pandas as pd

from sccsjax.output import views
from sccsjax.output.blocks import Block, Heading, Shown


class Diagnostics(Shown):
    """The result of `Fit.diagnose`. Print it, or read its table."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table

    def table(self) -> pd.DataFrame:
        """The checks, with their figures.

        Returns:
            A row for each check, and for each exposure or window where the check concerns one. The `verdict` is
            "pass", "fail" with a `remedy`, or "not checked" with a `reason`.
        """
        return self._table.copy()

    def _blocks(self) -> list[Block]:
        return [Heading("Assumption checks"), *views.checks(self._table)]
