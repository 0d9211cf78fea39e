"""A fit read back from its file."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sccsjax.design.terms import Term
from sccsjax.errors import NotApplicableError
from sccsjax.io.writing import PathLike
from sccsjax.output import fit_file, views
from sccsjax.output.blocks import Block, Shown
from sccsjax.output.destinations import check_output
from sccsjax.output.summary import Summary


def load(path: PathLike) -> "SavedFit":
    """Reads the JSON that `Fit.save`, `--output` or `--json` wrote, in this release or an earlier one."""
    saved = SavedFit(fit_file.read(path))
    try:  # so that a damaged file fails here, and not later in a notebook
        repr(saved), saved.covariance(), saved.estimates
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise fit_file.damaged(path, error) from None
    return saved


def _needs_data(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise NotApplicableError(f"{name} needs the fit with its data, which a saved file lacks. Fit the study again.")

    return refuse


class SavedFit(Shown):
    """What `load` returns: a fit's numbers without its data. The members are those of `Fit`."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self.method, self.firth, self.mask = summary.method, summary.firth, summary.mask
        self.n_cases, self.n_events, self.n_parameters = summary.n_cases, summary.n_events, summary.n_parameters
        self.log_likelihood, self.aic = summary.log_likelihood, summary.aic

    @property
    def names(self) -> list[str]:
        return [Term(row.effect, row.label).name for row in self._summary.terms.itertuples()]

    @property
    def estimates(self) -> pd.Series:
        return pd.Series(self._summary.terms["estimate"].to_numpy(float), self.names, name="estimate", copy=True)

    @property
    def attrition(self) -> pd.DataFrame:
        return self._summary.attrition.copy()

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        return {title: table.copy() for title, table in self._summary.notes.items()}

    @property
    def penalties(self) -> pd.DataFrame:
        return self._summary.penalties.reindex(columns=["effect", "kind", "strength", "df"])

    def table(self, level: float | None = None, interval: str | None = None) -> pd.DataFrame:
        """The table as it was saved. Another `level` or `interval` is refused."""
        self._require_saved("level", level, self._summary.level)
        self._require_saved("interval", interval, self._summary.interval)
        return self._summary.terms.copy()

    def covariance(self, variance: str | None = None) -> pd.DataFrame:
        """The covariance behind the table's standard errors. Another `variance` is refused."""
        saved, names = self._summary.covariance, self.names
        self._require_saved("variance", variance, saved["variance"])
        whole, rows = np.full((len(names), len(names)), np.nan), np.array(saved["rows"], int)
        whole[np.ix_(rows, rows)] = saved["matrix"].reshape(len(rows), len(rows))
        return pd.DataFrame(whole, names, names)

    def save(self, path: PathLike) -> None:
        check_output(path, fit_file.SUFFIXES)
        fit_file.save(self._summary, path)

    attributable = _needs_data("attributable")
    bootstrap = _needs_data("bootstrap")
    contrast = _needs_data("contrast")
    curve = _needs_data("curve")
    diagnose = _needs_data("diagnose")
    dose_test = _needs_data("dose_test")
    hold = _needs_data("hold")
    likelihood_ratio_test = _needs_data("likelihood_ratio_test")
    log_likelihood_function = _needs_data("log_likelihood_function")
    masked = _needs_data("masked")
    profile = _needs_data("profile")
    report = _needs_data("report")
    split_rows = _needs_data("split_rows")
    sweep = _needs_data("sweep")
    wald_test = _needs_data("wald_test")

    def _blocks(self) -> list[Block]:
        return views.fit(self._summary)

    def _require_saved(self, setting: str, asked: Any, saved: Any) -> None:
        if asked is not None and asked != saved:
            raise NotApplicableError(f"this fit was saved with {setting} {saved!r}. For {asked!r}, fit it again.")
