"""A masked fit and its bootstrap. They hand every output to the gate in `report.masking`, and refuse what it lacks."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from sccsjax.data.reading import loose
from sccsjax.design.settings import whole_number
from sccsjax.errors import InputError, NotApplicableError, SccsWarning
from sccsjax.inference.bootstrap import Bootstrap
from sccsjax.inference.carriers import Carriers
from sccsjax.inference.fit import Fit
from sccsjax.inference.hypotheses import TermKey
from sccsjax.inference.model import Call, Model
from sccsjax.inference.summary import identifier
from sccsjax.inference.tallies import counts_of
from sccsjax.report.masking import records
from sccsjax.report.masking.counts import Hidden, hidden_counts
from sccsjax.report.masking.messages import masked_messages, names_in
from sccsjax.report.summary import Summary

Result = TypeVar("Result", bound=type)


def public_names(call: Call, model: Model) -> set[str]:
    """What a message may name: the settings, and the terms as the table shows them."""
    terms = {name for term in model.terms for name in (term.name, term.effect, term.label)}
    return terms | names_in(model.method, call.args[1:], call.settings)


def messages_of(fit: Fit, *settings: object) -> AbstractContextManager[None]:
    """Masks the warnings and errors of work on this fit, if it is masked. They may name the further `settings`."""
    if fit.mask is None:
        return nullcontext()
    return masked_messages(fit.mask, public_names(fit._call, fit._model) | names_in(*settings))


def refuse_terms_by_case(call: Call, model: Model) -> None:
    """Labels are shown, so no term may be a level of the column of identifiers."""
    column = identifier(call)
    if loose(column) not in map(loose, names_in(call.args[1:], call.settings)):
        return
    named = re.compile(rf"(?<!\w){re.escape(loose(column))}(?!\w)")
    terms = [term for term in model.terms if term.label != term.effect and named.search(loose(term.name))]
    levels = {level for term in terms for level in re.split(rf"[:,] ?|{named.pattern} ", loose(term.label))}
    if any(loose(str(case)) in levels for case in model.ids):
        raise InputError(f"terms are named after the identifiers in column {column!r}, so this study cannot be masked.")


def _declaring(*safe: str) -> Callable[[Result], Result]:
    """A masked class refuses each public member of its base that it neither overrides nor names as safe.

    The warnings and errors of its methods are masked.
    """

    def closed(masked: Result) -> Result:
        for name, inherited in vars(masked.__mro__[1]).items():
            member = vars(masked).get(name, inherited)
            if name.startswith("_"):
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


def _with_masked_messages(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def masked_method(result: "MaskedFit | MaskedBootstrap", *args: Any, **settings: Any) -> Any:
        with masked_messages(result.mask, {*result._names, *names_in(args, settings)}):
            return method(result, *args, **settings)

    return masked_method


@_declaring(
    *("method", "firth", "names", "estimates", "log_likelihood", "covariance", "contrast"),
    *("wald_test", "likelihood_ratio_test", "dose_test", "hold", "masked", "diagnose", "save", "report"),
)
class MaskedFit(Fit):
    """What `Fit.masked` returns."""

    def __init__(self, fit: Fit, mask: int) -> None:
        self._mask = max(whole_number(mask, 2, "mask"), fit.mask or 0)
        self._call, self._model, self._estimates = fit._call, fit._model, fit._estimates
        self._bounds, self._refits = fit._bounds, fit._refits
        refuse_terms_by_case(self._call, self._model)

    @property
    def mask(self) -> int:
        return self._mask

    @property
    def n_cases(self) -> Any:
        return records.masked_totals(super().n_cases, super().n_events, self._hidden)[0]

    @property
    def n_events(self) -> Any:
        return records.masked_totals(super().n_cases, super().n_events, self._hidden)[1]

    @property
    def n_parameters(self) -> Any:
        """The semiparametric model has one for each age at which there was an event."""
        return None if self._model.nuisance and self.n_events is None else super().n_parameters

    @property
    def aic(self) -> Any:
        return None if self.n_parameters is None else super().aic

    @property
    def attrition(self) -> pd.DataFrame:
        return records.masked_attrition(super().attrition, self._hidden)

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        return records.masked_notes(super().notes)

    @property
    def penalties(self) -> pd.DataFrame:
        return records.declared_columns(super().penalties, "penalties")

    def table(self, *args: Any, **settings: Any) -> pd.DataFrame:
        return records.masked_terms(super().table(*args, **settings), self._hidden, self._names)

    def attributable(self, *args: Any, **settings: Any) -> pd.DataFrame:
        return records.masked_attributable(super().attributable(*args, **settings), self._names)

    def sweep(self, **setting: Sequence[Any]) -> pd.DataFrame:
        return records.masked_sweep(super().sweep(**setting), self.table())

    def bootstrap(self, *args: Any, **settings: Any) -> Bootstrap:
        with warnings.catch_warnings():
            if self._hidden.events.any():  # the stars in the table say all that is left of this warning
                warnings.filterwarnings("ignore", r"[\d,]+ of [\d,]+ replicates failed", SccsWarning)
            return MaskedBootstrap(super().bootstrap(*args, **settings), self)

    def curve(self, effect: str, *args: Any, **settings: Any) -> pd.DataFrame:
        if effect in self._model.steps:
            raise NotApplicableError("this curve steps at the age of each event, so a masked fit does not give it.")
        return records.declared_columns(super().curve(effect, *args, **settings), "curve")

    def profile(self, term: TermKey, *args: Any, **settings: Any) -> pd.DataFrame:
        if self._hidden.events[self._index(term)]:
            raise NotApplicableError("this term's count is masked, and the slope of its profile would give it away.")
        return records.declared_columns(super().profile(term, *args, **settings), "profile")

    def log_likelihood_function(self) -> Callable[..., Any]:
        if self._hidden.events.any() or self.n_events is None:
            raise NotApplicableError("a count is masked, and the slope of the log-likelihood would give it away.")
        return super().log_likelihood_function()

    def _released(self, summary: Summary) -> Summary:
        return records.masked_summary(summary, self._names)

    @cached_property
    def _hidden(self) -> Hidden:
        return hidden_counts(counts_of(self._model), self.mask)

    @cached_property
    def _names(self) -> Collection[str]:
        return public_names(self._call, self._model)

    @cached_property
    def _carriers(self) -> Carriers:  # type: ignore[override]
        """Every hidden count is judged as if it were 1. Else "too few cases" would tell 3 events from 4."""
        events = np.where(self._hidden.events, 1, self._model.events)
        return Carriers(replace(self._model, events=events), self._estimates)


@_declaring()
class MaskedBootstrap(Bootstrap):
    """The replicates may have been drawn before the fit was masked."""

    def __init__(self, result: Bootstrap, fit: MaskedFit) -> None:
        plain = result._plain if isinstance(result, MaskedBootstrap) else result
        self._plain: Bootstrap = Bootstrap(fit, plain.estimates, plain.failed, plain.seed)
        self._hidden = records.hidden_replicates(plain.estimates, fit._hidden)
        self._fit, self._full, self._names, self.mask, self.seed = fit, fit._estimates, fit._names, fit.mask, plain.seed
        self._model, self.estimates = fit._model, np.where(self._hidden, np.nan, plain.estimates)
        self.estimates.flags.writeable = False

    @property
    def failed(self) -> np.ndarray:  # type: ignore[override]
        if self._plain.failed.any():
            raise NotApplicableError("some replicates failed. How many could give a count away, so it is masked.")
        return self._plain.failed

    def table(self, *args: Any, **settings: Any) -> pd.DataFrame:
        return records.masked_bootstrap(self._plain.table(*args, **settings), self._hidden, self._names)

    def _record(self, level: float, interval: Any) -> dict[str, Any]:
        record = records.declared_fields(self._plain._record(level, interval), "bootstrap")
        return record | {"failed": None if record["failed"] else 0, "terms": self.table(level, interval)}
