"""A masked analysis. It hands every output to the gate in `output.masking`, and refuses what has no rule there."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial, wraps
from typing import NoReturn, TypeVar, cast

import jax
import numpy as np
import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.api.calls import Call
from sccsjax.api.sweeping import SweptValues
from sccsjax.api.term_counts import counts_of
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.formulas.responses import Numbers, Request
from sccsjax.errors import InputError, NotApplicableError, SccsWarning
from sccsjax.inference.attribution import Doses
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.io.reading import loose
from sccsjax.io.writing import PathLike
from sccsjax.models.model import Model
from sccsjax.output.masking import records
from sccsjax.output.masking.counts import hidden_counts, is_small
from sccsjax.output.masking.messages import masked_messages, names_in
from sccsjax.output.summary import BootstrapRecord, Summary
from sccsjax.settings import whole_number

Class = TypeVar("Class", bound=type)


def public_names(call: Call, model: Model) -> set[str]:
    """What a message may name: the settings, and the terms as the table shows them."""
    terms = {name for term in model.terms for name in (term.name, term.effect, term.label)}
    return terms | names_in(model.method, call.args[1:], call.settings)


def masked(analysis: Analysis, mask: int) -> Analysis:
    """A mask can be raised, but never lowered."""
    return MaskedAnalysis(analysis.call, analysis.solved, max(whole_number(mask, 2, "mask"), analysis.mask or 0))


def hides_events(analysis: Analysis, j: int) -> bool:
    """Whether this term's count is masked."""
    return isinstance(analysis, MaskedAnalysis) and bool(analysis._hidden.events[j])  # noqa: SLF001


def refuse_terms_by_case(call: Call, model: Model) -> None:
    """Labels are shown, so no term may be a level of the column of identifiers."""
    column = call.identifier
    if loose(column) not in map(loose, names_in(call.args[1:], call.settings)):
        return
    named = re.compile(rf"(?<!\w){re.escape(loose(column))}(?!\w)")
    terms = [term for term in model.terms if term.label != term.effect and named.search(loose(term.name))]
    levels = {level for term in terms for level in re.split(rf"[:,] ?|{named.pattern} ", loose(term.label))}
    ids = (
        model.ids if call.series is not None or not terms else pd.unique(reader_of(cast(Strata, call.data)).table.ids())
    )
    if any(loose(str(case)) in levels for case in ids):
        raise InputError(f"terms are named after the identifiers in column {column!r}, so this study cannot be masked.")


def _declaring(*safe: str) -> Callable[[Class], Class]:
    """A masked class refuses each public member of its base that it neither overrides nor names as safe.

    The warnings and errors of its methods are masked.
    """

    def closed(masked: Class) -> Class:
        for name, inherited in vars(masked.__mro__[1]).items():
            member = vars(masked).get(name, inherited)
            if name.startswith("_") or name in ("of", "messages"):
                continue
            if name not in vars(masked) and name not in safe:
                setattr(masked, name, _refusal(name) if callable(member) else property(_refusal(name)))
            elif callable(member):
                setattr(masked, name, _with_masked_messages(member))
        return masked

    return closed


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise NotApplicableError(f"{name} could show single cases or small counts, so a masked fit does not give it.")

    return refuse


def _with_masked_messages(method: Callable[..., object]) -> Callable[..., object]:
    @wraps(method)
    def masked_method(analysis: "MaskedAnalysis", *args: object, **settings: object) -> object:
        with analysis.messages(args, settings):
            return method(analysis, *args, **settings)

    return masked_method


@_declaring(
    "estimates",
    "log_likelihood",
    "covariance",
    "contrast",
    "wald_test",
    "likelihood_ratio_test",
    "dose_test",
    "hold",
    "dispersion",
)
class MaskedAnalysis(Analysis):
    mask: int

    def __init__(self, call: Call, solved: Solved, mask: int) -> None:
        refuse_terms_by_case(call, solved.model)
        self._counts = solved.remembered("counts", lambda: counts_of(solved.model))
        self._hidden, self._names = hidden_counts(self._counts, mask), public_names(call, solved.model)
        super().__init__(call, replace(solved, judged_as_one=self._hidden.events))
        self.mask = mask

    def like(self, call: Call, solved: Solved) -> Analysis:
        return MaskedAnalysis(call, solved, self.mask)

    def messages(self, *settings: object) -> AbstractContextManager[None]:
        """They may name the further `settings`."""
        return masked_messages(self.mask, self._names | names_in(*settings))

    @property
    def n_cases(self) -> int | None:
        return self._totals[0]

    @property
    def n_events(self) -> int | None:
        return self._totals[1]

    @property
    def n_parameters(self) -> int | None:
        """The semiparametric model has one for each age at which there was an event."""
        return None if self.model.nuisance and self.n_events is None else super().n_parameters

    @property
    def aic(self) -> float | None:
        return None if self.n_parameters is None else super().aic

    @property
    def attrition(self) -> pd.DataFrame:
        return records.masked_attrition(super().attrition, self._hidden)

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        telling = self.n_cases is None or is_small(np.array(self.model.counts_behind_notes), self.mask).any()
        return records.masked_notes(super().notes, telling=bool(telling))

    @property
    def penalties(self) -> pd.DataFrame:
        return records.declared_columns(super().penalties, "penalties")

    def table(self, level: float = 0.95, interval: Interval | None = None) -> pd.DataFrame:
        return records.masked_terms(super().table(level, interval), self._hidden, self._names)

    def reference_time(self) -> pd.DataFrame:
        shown = np.where(self._hidden.events, np.nan, self.model.events)
        terms = pd.DataFrame({"effect": [term.effect for term in self.model.terms], "events": shown})
        return records.masked_references(super().reference_time(), terms, self.n_events)

    def curve(
        self, effect: str, level: float, variance: Variance | None, request: Request, lags: Numbers | None
    ) -> pd.DataFrame:
        if effect in self.model.steps:
            raise NotApplicableError("this curve steps at the age of each event, so a masked fit does not give it.")
        return records.declared_columns(super().curve(effect, level, variance, request, lags), "curve")

    def cumulative(self, effect: str, level: float, variance: Variance | None, request: Request) -> pd.DataFrame:
        return records.declared_columns(super().cumulative(effect, level, variance, request), "cumulative")

    def dispersion_record(self) -> dict[str, float]:
        return records.declared_fields(super().dispersion_record(), "dispersion")

    def profile(self, term: TermKey, values: Sequence[float] | np.ndarray | None) -> pd.DataFrame:
        if self._hidden.events[self.solved.index(term)]:
            raise NotApplicableError("this term's count is masked, and the slope of its profile would give it away.")
        return records.declared_columns(super().profile(term, values), "profile")

    def log_likelihood_function(self) -> Callable[[jax.Array], jax.Array]:
        if self._hidden.events.any() or self.n_events is None:
            raise NotApplicableError("a count is masked, and the slope of the log-likelihood would give it away.")
        return super().log_likelihood_function()

    def attributable(self, doses: Doses | None, level: float, interval: Interval | None) -> pd.DataFrame:
        table, windows, parts = self._attribution(doses, level, interval)
        hides = partial(records.hides_attributable, counts=self._counts, hidden=self._hidden)
        return records.masked_attributable(table, list(map(hides, table.events, windows, parts)), self._names)

    def checks(self, incidence: float | None, population: float | None) -> pd.DataFrame:
        table = self._checks(incidence, population)
        return records.masked_diagnostics(table, self.table(), self._totals, self.mask, self._names)

    def sweep(self, **setting: SweptValues) -> pd.DataFrame:
        return records.masked_sweep(super().sweep(**setting), self.table())

    def resample(
        self, replicates: int, seed: int, block: int | None, progress: bool, checkpoint: PathLike | None
    ) -> Replicates:
        with warnings.catch_warnings():
            if self._hidden.events.any():  # the stars in the table say all that is left of this warning
                warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ replicates failed", SccsWarning)
            return super().resample(replicates, seed, block, progress, checkpoint)

    def replicate_estimates(self, replicates: Replicates) -> np.ndarray:
        estimates = np.where(self._hidden_replicates(replicates), np.nan, replicates.estimates)
        estimates.flags.writeable = False
        return estimates

    def failed_replicates(self, replicates: Replicates) -> np.ndarray:
        if replicates.failed.any():
            raise NotApplicableError("some replicates failed. How many could give a count away, so it is masked.")
        return replicates.failed

    def bootstrap_table(self, replicates: Replicates, level: float, interval: BootstrapInterval) -> pd.DataFrame:
        table = super().bootstrap_table(replicates, level, interval)
        return records.masked_bootstrap(table, self._hidden_replicates(replicates), self._names)

    def bootstrap_record(self, replicates: Replicates, level: float, interval: BootstrapInterval) -> BootstrapRecord:
        record = records.declared_fields(super().bootstrap_record(replicates, level, interval), "bootstrap")
        record["failed"] = None if record["failed"] else 0
        return record

    def released(self, summary: Summary) -> Summary:
        return records.masked_summary(summary, self._names)

    @property
    def _totals(self) -> tuple[int | None, int | None]:
        return records.masked_totals(self.model.attrition.cases, self.model.attrition.events, self._hidden)

    def _hidden_replicates(self, replicates: Replicates) -> np.ndarray:
        return records.hidden_replicates(replicates.estimates, self._hidden)
