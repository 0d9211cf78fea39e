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
from sccsjax.output.reference_rows import with_references
from sccsjax.output.summary import Summary, covariance_frame
from sccsjax.settings import quoted


def load(path: PathLike) -> "SavedFit":
    """Reads the JSON that `Fit.save`, `--output` or `--json` wrote, in this release or an earlier one.

    Args:
        path: The `.json` file.

    Returns:
        The `SavedFit`: its numbers, without its data.

    Raises:
        InputError: The file cannot be read, is not a saved fit, is damaged, or is from a later release.
    """
    saved = SavedFit(fit_file.read(path))
    try:  # so that a damaged file fails here, and not later in a notebook
        repr(saved), saved.covariance(), saved.estimates
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise fit_file.damaged(path, error) from None
    return saved


def _needs_data(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise NotApplicableError(f"{name} needs the fit with its data, which a saved file lacks. Fit the study again.")

    refuse.__doc__ = f"""`Fit.{name}` needs the data, so a saved fit refuses it, whatever the arguments.

    Raises:
        NotApplicableError: Always.
    """
    return refuse


def _if_saved(name: str, field: str) -> Callable[..., pd.DataFrame]:
    def find(saved: "SavedFit", effect: object = None, *others: object, **settings: object) -> pd.DataFrame:
        tables = getattr(saved._summary, field) or {}  # noqa: SLF001
        if others or settings or effect not in list(tables):
            _needs_data(name)()
        return tables[effect].copy()

    def member(*_: Any, **__: Any) -> pd.DataFrame:  # the signature with which `curve` was released
        return find(*_, **__)

    member.__doc__ = f"""`Fit.{name}` as it was saved. Its one argument is an effect that the method's `curves` named.

    Returns:
        That table.

    Raises:
        NotApplicableError: It was not saved, or other arguments are given.
    """
    return member


class SavedFit(Shown):
    """What `load` returns: a fit's numbers without its data. The members are those of `Fit`.

    Attributes:
        method: The name of the function that fitted it.
        firth: Whether the likelihood has Firth's penalty.
        mask: Counts from 1 to below this are hidden. None if it was not masked.
        n_cases: The cases, or strata, in the analysis. None if that is masked.
        n_events: The events in the analysis. None if that is masked.
        n_parameters: How many were estimated. None if that is masked.
        log_likelihood: None if the method has no likelihood.
        aic: None if there is no likelihood, with Firth's penalty, or if it is masked.
    """

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self.method, self.firth, self.mask = summary.method, summary.firth, summary.mask
        self.n_cases, self.n_events, self.n_parameters = summary.n_cases, summary.n_events, summary.n_parameters
        self.log_likelihood, self.aic = summary.log_likelihood, summary.aic

    @property
    def names(self) -> list[str]:
        """The terms, in the table's order."""
        return [Term(row.effect, row.label).name for row in self._summary.terms.itertuples()]

    @property
    def estimates(self) -> pd.Series:
        """On the log scale. Infinite or NaN where the table's `status` says so."""
        return pd.Series(self._summary.terms["estimate"].to_numpy(float), self.names, name="estimate", copy=True)

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out and why, with what remains after each step."""
        return self._summary.attrition.copy()

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        """Tables, by title, of what the method chose on the way. Most methods have none."""
        return {title: table.copy() for title, table in self._summary.notes.items()}

    @property
    def penalties(self) -> pd.DataFrame:
        """For each penalised effect, the strength used and the effective degrees of freedom that it leaves."""
        return self._summary.penalties.reindex(columns=["effect", "kind", "strength", "df"])

    def table(
        self, level: float | None = None, interval: str | None = None, *, reference: bool = False
    ) -> pd.DataFrame:
        """The table as it was saved.

        Args:
            level: The confidence level that it must have been saved with. By default any.
            interval: The kind of interval that it must have been saved with. By default any.
            reference: As in `Fit.table`.

        Returns:
            A row for each term, as in `Fit.table`.

        Raises:
            NotApplicableError: It was saved with another level or interval, or without the reference time.
        """
        self._require_saved("level", level, self._summary.level)
        self._require_saved("interval", interval, self._summary.interval)
        if reference and self._summary.reference_time is None:
            _needs_data("the reference time")()
        return with_references(self._summary.terms, self._summary.reference_time if reference else None)

    def sensitivity(self, level: float | None = None, interval: str | None = None) -> pd.DataFrame:
        """The table of the sensitivity analyses as it was saved.

        Args:
            level: As in `table`.
            interval: As in `table`.

        Returns:
            As `Fit.sensitivity`.

        Raises:
            NotApplicableError: The fit had no variants, or was saved with another level or interval.
        """
        self.table(level, interval)
        if self._summary.sensitivity is None:
            raise NotApplicableError("this fit was saved without variants.")
        return self._summary.sensitivity.copy()

    def covariance(self, variance: str | None = None) -> pd.DataFrame:
        """The covariance behind the table's standard errors.

        Args:
            variance: The kind, as in `Fit.covariance`, that it must have been saved with. By default any.

        Returns:
            Terms by terms, with NaN for a term that has no variance. Of over 5,000 terms, those are left out.

        Raises:
            NotApplicableError: It was saved with another variance.
        """
        saved, names = self._summary.covariance, self.names
        self._require_saved("variance", variance, saved["variance"])
        rows = np.array(saved["rows"], int)
        return covariance_frame(names, rows, saved["matrix"].reshape(len(rows), len(rows)))

    @property
    def dispersion(self) -> float | None:
        """Pearson's. None unless the fit was overdispersed or had `stratify`."""
        return (self._summary.dispersion or {}).get("pearson")

    def save(self, path: PathLike) -> None:
        """Writes the result to a file.

        Args:
            path: A `.csv` file for the table, or a `.json` file for the whole result.

        Raises:
            InputError: The file cannot be written, or its name has another ending.
        """
        check_output(path, fit_file.SUFFIXES)
        fit_file.save(self._summary, path)

    cumulative = _if_saved("cumulative", "cumulative")
    curve = _if_saved("curve", "curves")

    attributable = _needs_data("attributable")
    bootstrap = _needs_data("bootstrap")
    contrast = _needs_data("contrast")
    diagnose = _needs_data("diagnose")
    dose_test = _needs_data("dose_test")
    hold = _needs_data("hold")
    likelihood_ratio_test = _needs_data("likelihood_ratio_test")
    log_likelihood_function = _needs_data("log_likelihood_function")
    masked = _needs_data("masked")
    profile = _needs_data("profile")
    report = _needs_data("report")
    residuals = _needs_data("residuals")
    split_rows = _needs_data("split_rows")
    sweep = _needs_data("sweep")
    variants = property(_needs_data("variants"))
    wald_test = _needs_data("wald_test")
    with_variants = _needs_data("with_variants")

    def _blocks(self) -> list[Block]:
        return views.fit(self._summary)

    def _require_saved(self, setting: str, asked: object, saved: object) -> None:
        if asked is not None and asked != saved:
            raise NotApplicableError(f"this fit was saved with {setting} {saved!r}. For {quoted(asked)}, fit it again.")
