"""The result of every model."""

import inspect
import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from sccsjax.design.settings import listed, one_of, whole_number
from sccsjax.errors import InputError, NotApplicableError, warn
from sccsjax.files import PathLike
from sccsjax.inference import hypotheses, tables
from sccsjax.inference.attribution import Doses, attributable
from sccsjax.inference.bootstrap import Bootstrap, bootstrap
from sccsjax.inference.carriers import Carriers
from sccsjax.inference.estimates import Estimates, estimate
from sccsjax.inference.hypotheses import Contrast, TermKey
from sccsjax.inference.model import Call, Model
from sccsjax.inference.summary import identifier, summarise
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance, covariance, effective_df
from sccsjax.inference.wald import ChiSquared
from sccsjax.report import page, stored, views
from sccsjax.report.blocks import Block, Shown
from sccsjax.report.outputs import check_output, refuse_data
from sccsjax.report.summary import Summary

if TYPE_CHECKING:
    from sccsjax.diagnostics.verdicts import Diagnostics


def fit_call(call: Call) -> "Fit":
    return Fit(call, *estimate(call.model()))


class Fit(Shown):
    """A fitted model. Print it for the table that a paper would show."""

    def __init__(self, call: Call, model: Model, estimates: Estimates) -> None:
        self._call, self._model, self._estimates = call, model, estimates
        self._carriers = Carriers(model, estimates)
        self._bounds: dict[tuple[int, float], list[float]] = {}
        self._refits: dict[tuple[tuple[int, float], ...], Fit] = {}

    @property
    def method(self) -> str:
        return self._model.method

    @property
    def firth(self) -> bool:
        """Whether the likelihood has Firth's penalty. `log_likelihood` and the profiles then include it."""
        return bool(self._call.settings.get("firth"))

    @property
    def mask(self) -> int | None:
        """Counts from 1 to below this are hidden. See `masked`."""
        return None

    @property
    def names(self) -> list[str]:
        """The terms, in the table's order."""
        return [term.name for term in self._model.terms]

    @property
    def estimates(self) -> pd.Series:
        """On the log scale. Infinite or NaN where the table's `status` says so."""
        return pd.Series(self._estimates.reported, self.names, name="estimate", copy=True)

    @property
    def n_cases(self) -> int:
        """The cases, or strata, in the analysis."""
        return self._model.attrition.cases

    @property
    def n_events(self) -> int:
        return self._model.attrition.events

    @property
    def n_parameters(self) -> int:
        """How many were estimated, infinite ones included."""
        return self._n_parameters

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out and why, with what remains after each step."""
        return self._model.attrition.table()

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        """Tables, by title, of what the method chose on the way. Most methods have none."""
        return {title: table.copy() for title, table in self._model.notes.items()}

    @property
    def log_likelihood(self) -> float:
        """For a case series, the log probability of the event days given each case's number of events."""
        self._require_likelihood("a log-likelihood", "Compare models with wald_test.")
        solution, objective = self._estimates.solution, self._model.objective
        return float(solution.final.value + (objective.cost(solution.theta) if self._model.penalties else 0))

    @property
    def aic(self) -> float:
        """Penalised terms count by their effective degrees of freedom."""
        if self.firth:
            raise NotApplicableError("Firth's penalty differs between models, so there is no AIC. Fit without firth.")
        return 2 * (effective_df(self).sum() + self._model.nuisance) - 2 * self.log_likelihood

    @property
    def penalties(self) -> pd.DataFrame:
        """For each penalised effect, the strength used and the effective degrees of freedom that it leaves."""
        rows = [
            (own.effect, own.kind, own.strength, effective_df(self)[own.terms].sum()) for own in self._model.penalties
        ]
        return pd.DataFrame(rows, columns=["effect", "kind", "strength", "df"])

    def table(self, level: float = 0.95, interval: Interval | None = None) -> pd.DataFrame:
        """One row for each term. An infinite estimate gets its one profile bound whatever the `interval`.

        By default the intervals are Wald's or, with Firth's penalty, the profile ones. A term that too few cases
        carry has no sandwich interval, and its `status` says so.
        """
        return tables.terms(self, level, tables.chosen_interval(self, interval))

    def covariance(self, variance: Variance = "wald") -> pd.DataFrame:
        """The inverse information (`wald`), or the `sandwich`, which is robust to dependence within a case."""
        return pd.DataFrame(covariance(self, variance), self.names, self.names)

    def contrast(self, weights: Contrast, level: float = 0.95, variance: Variance = "wald") -> pd.Series:
        """A weighted sum of log relative incidences: `{"days 0 to 14": 1, "days 15 to 28": -1}` is their ratio."""
        return hypotheses.contrast(self, weights, level, variance)

    def wald_test(self, hypothesis: TermKey | Sequence[TermKey | Contrast], variance: Variance = "wald") -> ChiSquared:
        """Tests that terms or contrasts are all 0. An effect's name stands for all of its terms."""
        return hypotheses.wald_test(self, hypothesis, variance)

    def likelihood_ratio_test(self, other: "Fit | TermKey | Sequence[TermKey]") -> ChiSquared:
        """Against a nested fit of the same data, or against this model without an effect or some terms."""
        self._require_likelihood("likelihood-ratio tests", "Use wald_test.")
        if not isinstance(other, Fit):
            other = hypotheses.without(self, other)
        elif self._model.penalties or other._model.penalties:
            raise NotApplicableError("penalised fits are not nested. Compare their AIC, or name the terms to test.")
        return hypotheses.likelihood_ratio_test(self, other)

    def dose_test(self, variance: Variance = "wald") -> ChiSquared:
        """The Wald test that all doses of each `by_dose` exposure share their effects."""
        return hypotheses.dose_test(self, variance)

    def bootstrap(
        self,
        replicates: int,
        *,
        seed: int | None = None,
        block_size: int | None = None,
        progress: bool = True,
        checkpoint: PathLike | None = None,
    ) -> Bootstrap:
        """Refits to samples of whole cases, drawn with replacement. `block_size` replicates are solved at once.

        With a `checkpoint` folder, a run that was stopped goes on from its finished blocks.
        """
        if checkpoint is not None and seed is None:
            raise InputError("a bootstrap with a checkpoint needs a seed, so that it can go on with the same one.")
        seed = secrets.randbits(32) if seed is None else whole_number(seed, 0, "seed")
        block = None if block_size is None else whole_number(block_size, 1, "block_size")
        return bootstrap(self, whole_number(replicates, 1, "replicates"), seed, block, progress, checkpoint)

    def diagnose(self, *, incidence: float | None = None, population: float | None = None) -> "Diagnostics":
        """Checks a case series' assumptions. That the outcome is rare needs its `incidence`, or the `population`."""
        from sccsjax.diagnostics.verdicts import diagnose

        return diagnose(self, incidence, population)

    def attributable(
        self, doses: Doses | None = None, level: float = 0.95, interval: Interval | None = None
    ) -> pd.DataFrame:
        """The events due to exposure in each risk window; with the `doses` given in the population, per million."""
        return attributable(self, doses, level, interval)

    def masked(self, mask: int | None) -> "Fit":
        """This fit with counts from 1 to below `mask` hidden in all that it reports. None changes nothing."""
        from sccsjax.inference.masking import MaskedFit

        return self if mask is None else MaskedFit(self, mask)

    def sweep(self, **setting: Sequence[Any]) -> pd.DataFrame:
        """The tables of refits with each value of one argument, such as `delta=range(7, 92, 7)`.

        Terms that `hold` fixed stay fixed, and are found in each refit by name.
        """
        setting = {name: listed(values) for name, values in setting.items()}
        if len(setting) != 1 or not all(setting.values()):
            raise InputError("sweep takes one argument with a list of values, such as delta=[7, 14, 28].")
        ((name, values),) = setting.items()
        one_of(name, inspect.getfullargspec(self._call.builder).kwonlyargs, "the argument to sweep")
        refits = []
        for value in values:
            call = self._call.changed(**{name: value})
            model = call.model()
            fit = Fit(call, *estimate(model, self._held_in(model, f"{name}={value!r}"))).masked(self.mask)
            table = fit.table()
            table.insert(0, name, [value] * len(table))
            refits.append(
                table.assign(log_likelihood=fit.log_likelihood) if fit._model.objective.is_likelihood else table
            )
        return pd.concat(refits, ignore_index=True)

    def curve(self, effect: str, level: float = 0.95, variance: Variance = "wald") -> pd.DataFrame:
        """A time effect or an exposure's spline, with pointwise intervals. The semiparametric age is cumulative.

        A penalised spline flattens a sharp peak, and its band does not allow for that. Check a peak with windows.
        """
        return tables.curve(self, effect, level, variance)

    def split_rows(self) -> pd.DataFrame:
        """The data as rows for conditional Poisson regression in SAS, Stata or R. Column `name_k` is term k."""
        if self._model.split_rows is None:
            raise NotApplicableError(f"{self.method} is not a Poisson model on split rows. Export a standard fit.")
        return self._model.split_rows()

    def hold(self, values: Mapping[TermKey, float]) -> "Fit":
        """The same model refitted with some terms held at the given log ratios."""
        if not isinstance(values, Mapping) or not all(isinstance(value, Real) for value in values.values()):
            raise InputError(f"hold takes a dict of terms and log ratios, such as {{0: 0.5}}, not {values!r}.")
        held = {j: self._estimates.reported[j] for j in np.flatnonzero(self._estimates.held).tolist()}
        held |= {self._index(key): float(value) for key, value in values.items()}
        if not np.isfinite(list(held.values())).all():
            raise InputError(f"terms can only be held at finite values, not {dict(values)}.")
        key = tuple(sorted(held.items()))
        if key not in self._refits:
            self._refits[key] = Fit(self._call, *estimate(self._model, held))
        return self._refits[key].masked(self.mask)

    def profile(self, term: TermKey, values: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The profile log-likelihood of one term, by default across its 99% interval."""
        return tables.profile(self, term, values)

    def log_likelihood_function(self) -> Callable[[jax.Array], jax.Array]:
        """The log-likelihood as a pure JAX function of the terms in the table's order, for `grad`, optax or a sampler.

        It computes in the caller's precision, so call it under `jax.enable_x64()`.
        """
        self._require_likelihood("a log-likelihood", "Use the estimates and their covariance.")
        pure, terms = self._model.objective.around(self._estimates.solution.theta).pure(), len(self._model.terms)

        def log_likelihood(theta: jax.Array) -> jax.Array:
            theta = jnp.asarray(theta, float)
            if theta.shape != (terms,):
                raise InputError(f"the log-likelihood takes {terms} parameters, not an array of shape {theta.shape}.")
            if theta.dtype != np.float64:
                warn("The log-likelihood is computed in float32. Call it under `with jax.enable_x64():`.")
            return pure(theta)

        return log_likelihood

    def save(self, path: PathLike, level: float = 0.95, interval: Interval | None = None) -> None:
        """Writes the table to a `.csv` file, or the whole result to a `.json` file that `sccsjax.load` reads."""
        check_output(path, stored.SUFFIXES)
        refuse_data(path, identifier(self._call))
        stored.save(summarise(self, level, interval), path)

    def report(
        self,
        path: PathLike,
        level: float = 0.95,
        interval: Interval | None = None,
        *,
        bootstrap: Bootstrap | None = None,
        incidence: float | None = None,
        population: float | None = None,
    ) -> None:
        """Writes one self-contained `.html` page. `incidence` and `population` are as in `diagnose`."""
        from sccsjax.reporting import with_bootstrap, write_report

        check_output(path, page.SUFFIXES)
        refuse_data(path, identifier(self._call))
        summary = summarise(self, level, interval)
        summary = summary if bootstrap is None else with_bootstrap(self, summary, bootstrap)
        write_report(self, summary, path, bootstrap, incidence, population)

    def _blocks(self) -> list[Block]:
        return views.fit(summarise(self))

    def _released(self, summary: Summary) -> Summary:
        """A masked fit leaves out what is not declared safe."""
        return summary

    def _held_in(self, other: Model, change: str) -> dict[int, float]:
        """The terms that `hold` fixed in this fit, by their rows in another model."""
        rows, held = {term.name: j for j, term in enumerate(other.terms)}, {}
        for j in np.flatnonzero(self._estimates.held).tolist():
            name, value = self.names[j], float(self._estimates.reported[j])
            if self._model.held.get(j) == value:
                continue
            if self._model.terms[j].kind == "basis" and change.startswith(f"{self._model.terms[j].effect}="):
                raise InputError(f"{name!r} is held, but is another function with {change}. Sweep before `hold`.")
            if name not in rows or other.held.get(rows[name], value) != value:
                fate = "the model fixes it at another value" if name in rows else "there is no such term"
                raise InputError(f"{name!r} is held, but with {change} {fate}. Sweep the fit from before `hold`.")
            held[rows[name]] = value
        return held

    def _require_likelihood(self, what: str, advice: str) -> None:
        if not self._model.objective.is_likelihood:
            raise NotApplicableError(f"{self.method} solves estimating equations, so it cannot give {what}. {advice}")

    def _indices(self, key: Any) -> list[int]:
        return hypotheses.term_indices(self._model.terms, key)

    def _index(self, key: TermKey) -> int:
        found = self._indices(key)
        if len(found) > 1:
            raise InputError(f"{key!r} could be any of {len(found)} terms. Name one, such as {self.names[found[0]]!r}.")
        return found[0]

    def _profile_interval(self, j: int, level: float) -> list[float]:
        return tables.profile_interval(self, j, level)

    @property
    def _n_parameters(self) -> int:
        return int(self._estimates.free.sum() + self._model.nuisance)

    @cached_property
    def _sandwich(self) -> np.ndarray:
        bread, theta = self._estimates.bread(), self._estimates.solution.theta
        return bread @ self._model.objective.around(theta).score_variance(theta) @ bread.T
