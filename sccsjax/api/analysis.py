"""All that can be said of one solved call, as plain values and tables. Every output of a fit is made from these."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from numbers import Real

import jax
import numpy as np
import pandas as pd

from sccsjax.api.calls import Call
from sccsjax.api.identity import data_digest, design_digest
from sccsjax.api.sweeping import Sweep, SweptValues
from sccsjax.design.formulas.responses import Numbers, Request
from sccsjax.diagnostics.measuring import Checks
from sccsjax.diagnostics.verdicts import diagnose
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference import attribution, bootstrap, hypotheses, responses, tables, variances
from sccsjax.inference.attribution import Doses
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates
from sccsjax.inference.hypotheses import Contrast
from sccsjax.inference.pure_likelihood import pure_likelihood
from sccsjax.inference.reference_time import reference_time
from sccsjax.inference.solved import Solved, TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance, chosen_variance
from sccsjax.inference.views import view
from sccsjax.inference.wald import ChiSquared
from sccsjax.io.writing import PathLike
from sccsjax.models.model import Model
from sccsjax.output.summary import BootstrapRecord, Summary, covariance_frame
from sccsjax.settings import quoted


class Analysis:
    """`Fit` documents these members. `MaskedAnalysis` refuses each that it does not pass through the gate."""

    def __init__(self, call: Call, solved: Solved) -> None:
        self.call, self.solved, self.model = call, solved, solved.model
        self.mask: int | None = None

    @classmethod
    def of(cls, call: Call) -> "Analysis":
        return cls(call, Solved.of(call.model()))

    def like(self, call: Call, solved: Solved) -> "Analysis":
        """Another analysis, which is masked if this one is."""
        return Analysis(call, solved)

    def messages(self, *settings: object) -> AbstractContextManager[None]:
        """Around other work on this analysis. If it is masked, so are the work's warnings and errors."""
        return nullcontext()

    @property
    def n_cases(self) -> int | None:
        return self.model.attrition.cases

    @property
    def n_events(self) -> int | None:
        return self.model.attrition.events

    @property
    def n_parameters(self) -> int | None:
        return self.solved.n_parameters

    @property
    def estimates(self) -> pd.Series:
        return pd.Series(self.solved.estimates.reported, self.solved.names, name="estimate", copy=True)

    @property
    def log_likelihood(self) -> float:
        return self.solved.log_likelihood

    @property
    def aic(self) -> float | None:
        aic = variances.aic(self.solved)
        return None if np.isnan(aic) else aic

    @property
    def attrition(self) -> pd.DataFrame:
        return self.model.attrition.table()

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        return {title: table.copy() for title, table in self.model.notes.items()}

    @property
    def penalties(self) -> pd.DataFrame:
        return tables.penalties(self.solved)

    def table(self, level: float = 0.95, interval: Interval | None = None) -> pd.DataFrame:
        return view(self.solved, interval).table(level, tables.chosen_interval(self.solved, interval))

    def reference_time(self) -> pd.DataFrame:
        return self.solved.remembered("reference time", lambda: reference_time(self.model)).copy()

    def covariance(self, variance: Variance | None) -> pd.DataFrame:
        variance = chosen_variance(self.solved, variance)
        return covariance_frame(self.solved.names, *view(self.solved, variance).covariance(variance))

    def contrast(self, weights: Contrast, level: float, variance: Variance | None) -> pd.Series:
        seen = view(self.solved, variance := chosen_variance(self.solved, variance))
        return hypotheses.contrast(seen.solved, seen.contrast(weights), level, variance)

    def wald_test(self, hypothesis: TermKey | Sequence[TermKey | Contrast], variance: Variance | None) -> ChiSquared:
        seen = view(self.solved, variance := chosen_variance(self.solved, variance))
        return hypotheses.wald_test(seen.solved, seen.hypothesis(hypothesis), variance)

    def dose_test(self, variance: Variance | None) -> ChiSquared:
        seen = view(self.solved, variance := chosen_variance(self.solved, variance))
        seen.terms([j for j, term in enumerate(self.model.terms) if term.dose is not None])  # none may be left out
        return hypotheses.dose_test(seen.solved, variance)

    def likelihood_ratio_test(
        self, other: "Analysis | TermKey | Sequence[TermKey]", variance: Variance | None = None
    ) -> ChiSquared:
        if isinstance(other, Analysis):
            return hypotheses.likelihood_ratio_between(
                self.solved, other.solved, variance, one_call=self.call is other.call
            )
        seen = view(self.solved)
        return hypotheses.likelihood_ratio_of_terms(seen.solved, seen.terms(other), variance)

    def curve(
        self, effect: str, level: float, variance: Variance | None, request: Request, lags: Numbers | None
    ) -> pd.DataFrame:
        variance = chosen_variance(self.solved, variance)
        if self.call.series is None:
            return responses.curve(self.solved, effect, level, variance, request, lags)
        if any(setting is not None for setting in (*request, lags)):
            raise NotApplicableError("reference, at and lags are for a formula. A time effect has its own `reference`.")
        return tables.curve(view(self.solved, variance).solved, effect, level, variance)

    def cumulative(self, effect: str, level: float, variance: Variance | None, request: Request) -> pd.DataFrame:
        return responses.cumulative(self.solved, effect, level, chosen_variance(self.solved, variance), request)

    @property
    def dispersion(self) -> float:
        return variances.dispersion(self.solved)

    def dispersion_record(self) -> dict[str, float]:
        return {"pearson": self.dispersion} | responses.residual_figures(self.solved)

    def residuals(self) -> pd.DataFrame:
        return responses.residuals(self.solved)

    def profile(self, term: TermKey, values: Sequence[float] | np.ndarray | None) -> pd.DataFrame:
        seen = view(self.solved)
        return tables.profile(seen.solved, seen.term(term), values)

    def log_likelihood_function(self) -> Callable[[jax.Array], jax.Array]:
        return pure_likelihood(self.solved)

    def split_rows(self) -> pd.DataFrame:
        if self.model.split_rows is None:
            method = self.model.method
            raise NotApplicableError(f"{method} is not a Poisson model on split rows. Export a standard fit.")
        return self.model.split_rows()

    def attributable(self, doses: Doses | None, level: float, interval: Interval | None) -> pd.DataFrame:
        return self._attribution(doses, level, interval).table

    def checks(self, incidence: float | None, population: float | None) -> pd.DataFrame:
        return self._checks(incidence, population).drop(columns="support")

    def hold(self, values: Mapping[TermKey, float]) -> "Analysis":
        if not isinstance(values, Mapping) or not all(isinstance(value, Real) for value in values.values()):
            raise InputError(f"hold takes a dict of terms and log ratios, such as {{0: 0.5}}, not {quoted(values)}.")
        held = {self.solved.index(key): float(value) for key, value in values.items()}
        if not np.isfinite(list(held.values())).all():
            raise InputError(f"terms can only be held at finite values, not {dict(values)}.")
        return self.like(self.call, self.solved.holding(held))

    def sweep(self, **setting: SweptValues) -> pd.DataFrame:
        sweep = Sweep.of(self.call, setting)
        refits = zip(sweep.values, sweep.calls, strict=True)
        return pd.concat([self._refitted_table(sweep, *refit) for refit in refits], ignore_index=True)

    def resample(
        self, replicates: int, seed: int, block: int | None, progress: bool, checkpoint: PathLike | None
    ) -> Replicates:
        def digests() -> dict[str, str]:
            return {"data": data_digest(self.call), "design": design_digest(self.call, self.solved.held_values)}

        return bootstrap.resample(self.solved, replicates, seed, block, progress, checkpoint, digests)

    def replicate_estimates(self, replicates: Replicates) -> np.ndarray:
        return replicates.estimates

    def failed_replicates(self, replicates: Replicates) -> np.ndarray:
        return replicates.failed

    def bootstrap_table(self, replicates: Replicates, level: float, interval: BootstrapInterval) -> pd.DataFrame:
        return bootstrap.bootstrap_table(self.solved, replicates, level, interval)

    def bootstrap_record(self, replicates: Replicates, level: float, interval: BootstrapInterval) -> BootstrapRecord:
        return {
            "replicates": len(replicates.failed),
            "failed": int(replicates.failed.sum()),
            "seed": replicates.seed,
            "interval": interval,
            "terms": self.bootstrap_table(replicates, level, interval),
        }

    def released(self, summary: Summary) -> Summary:
        """A masked analysis leaves out what is not declared safe."""
        return summary

    def _attribution(self, doses: Doses | None, level: float, interval: Interval | None) -> attribution.Attribution:
        if self.call.settings.get("interactions"):
            raise NotApplicableError("with interactions a window has no single ratio to attribute its events by.")
        return attribution.attributable(self.solved, self.call.exposures, doses, level, interval)

    def _checks(self, incidence: float | None, population: float | None) -> pd.DataFrame:
        """With the `support` of each figure."""

        def table_of_probe(probed: Solved, level: float) -> pd.DataFrame:
            return self.like(self.call, probed).table(level)

        return diagnose(
            Checks(self.solved, self.call.series, self.call.exposures, table_of_probe), incidence, population
        )

    def _refitted_table(self, sweep: Sweep, value: object, call: Call) -> pd.DataFrame:
        model = call.model()
        refit = self.like(call, Solved.of(model, self._held_in(model, sweep, value)))
        table = refit.table()
        table.insert(0, sweep.name, [value] * len(table))
        return table.assign(log_likelihood=refit.log_likelihood) if refit.solved.is_likelihood else table

    def _held_in(self, other: Model, sweep: Sweep, swept_value: object) -> dict[int, float]:
        """The terms that `hold` fixed here, by their rows in the model of another setting."""
        row_of_name, change = {term.name: j for j, term in enumerate(other.terms)}, f"{sweep.name}={swept_value!r}"
        held = {}
        for j, value in self.solved.held_values.items():
            term = self.model.terms[j]
            if self.model.held.get(j) == value:
                continue
            if term.kind == "basis" and term.effect == sweep.effect:
                raise InputError(f"{term.name!r} is held, but is another function with {change}. Sweep before `hold`.")
            row = row_of_name.get(term.name)
            if row is None or other.held.get(row, value) != value:
                fate = "there is no such term" if row is None else "the model fixes it at another value"
                raise InputError(f"{term.name!r} is held, but with {change} {fate}. Sweep the fit from before `hold`.")
            held[row] = value
        return held
