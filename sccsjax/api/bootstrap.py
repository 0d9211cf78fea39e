"""The result of a bootstrap."""

import numpy as np
import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.errors import InputError
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates
from sccsjax.output import views
from sccsjax.output.blocks import Block, Shown


class Bootstrap(Shown):
    """The replicates of `Fit.bootstrap`. Print it for the percentile intervals."""

    def __init__(self, analysis: Analysis, replicates: Replicates) -> None:
        self._analysis, self._replicates = analysis, replicates

    @property
    def estimates(self) -> np.ndarray:
        """Replicates by terms, in the table's order and on the log scale.

        An entry is infinite where that replicate's estimate is, and NaN where the term was not estimable or the refit
        failed.
        """
        return self._analysis.replicate_estimates(self._replicates)

    @property
    def failed(self) -> np.ndarray:
        """Which replicates did not converge."""
        return self._analysis.failed_replicates(self._replicates)

    @property
    def seed(self) -> int:
        """Gives the same replicates again."""
        return self._replicates.seed

    def table(self, level: float = 0.95, interval: BootstrapInterval = "percentile") -> pd.DataFrame:
        """The bootstrap's standard errors and intervals.

        Infinite replicates take their place among the quantiles, and make the standard error infinite. Where
        resampling says nothing about a term, `status` gives the reason, and the interval is blank or, for a window
        with no events, that of the profile likelihood.

        Args:
            level: The confidence level.
            interval: `"percentile"`, `"normal"`, `"bias_corrected"` or `"bca"`.

        Returns:
            A row for each term, with the counts of replicates in which it is `infinite` or `missing`.

        Raises:
            InputError: There is no such interval, or the level is not between 0 and 1.
        """
        return self._analysis.bootstrap_table(self._replicates, level, interval)

    def _blocks(self) -> list[Block]:
        return views.bootstrap(self._analysis.bootstrap_record(self._replicates, 0.95, "percentile"), 0.95)


def contents_of(result: Bootstrap) -> tuple[Analysis, Replicates]:
    """For the package's reports and plots."""
    if not isinstance(result, Bootstrap):
        raise InputError(f"the result of fit.bootstrap(...) is needed here, not {type(result).__name__}.")
    return result._analysis, result._replicates  # noqa: SLF001
