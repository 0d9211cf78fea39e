"""The result of every method: the documented front of an `Analysis`."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import jax
import numpy as np
import pandas as pd

from sccsjax.api.analysis import Analysis
from sccsjax.api.bootstrap import Bootstrap, contents_of
from sccsjax.api.calls import Call
from sccsjax.api.diagnostics import Diagnostics
from sccsjax.api.masking import masked
from sccsjax.api.report import write_report
from sccsjax.api.sensitivity import Variant, sensitivity_table, with_variants
from sccsjax.api.study_variants import check_variant_names
from sccsjax.api.summarising import summarise, with_bootstrap
from sccsjax.api.sweeping import SweptValues
from sccsjax.design.formulas.responses import Numbers, Request
from sccsjax.engine.placement.runs import chosen_seed
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.attribution import Doses
from sccsjax.inference.bootstrap import Replicates
from sccsjax.inference.hypotheses import Contrast
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import Interval
from sccsjax.inference.variances import Variance
from sccsjax.inference.wald import ChiSquared
from sccsjax.io.writing import PathLike
from sccsjax.output import fit_file, page, views
from sccsjax.output.blocks import Block, Shown
from sccsjax.output.destinations import check_output, refuse_data
from sccsjax.output.reference_rows import with_references
from sccsjax.output.summary import Summary
from sccsjax.settings import check_switches, quoted, whole_number


class Fit(Shown):
    """A fitted model. Print it for the table that a paper would show.

    Wherever a term is asked for, give its row number, its label, or "effect: label" as in `names`.
    """

    def __init__(self, analysis: Analysis, variants: Sequence[Variant] = ()) -> None:
        self._analysis, self._variants = analysis, variants

    @property
    def method(self) -> str:
        """The name of the function that fitted it."""
        return self._analysis.model.method

    @property
    def firth(self) -> bool:
        """Whether the likelihood has Firth's penalty. `log_likelihood` and the profiles then include it."""
        return self._analysis.solved.has_firth

    @property
    def mask(self) -> int | None:
        """Counts from 1 to below this are hidden. See `masked`."""
        return self._analysis.mask

    @property
    def names(self) -> list[str]:
        """The terms, in the table's order."""
        return self._analysis.solved.names

    @property
    def estimates(self) -> pd.Series:
        """On the log scale. Infinite or NaN where the table's `status` says so."""
        return self._analysis.estimates

    @property
    def n_cases(self) -> int:
        """The cases, or strata, in the analysis. A masked fit may give None."""
        return cast(int, self._analysis.n_cases)

    @property
    def n_events(self) -> int:
        """The events in the analysis. A masked fit may give None."""
        return cast(int, self._analysis.n_events)

    @property
    def n_parameters(self) -> int:
        """How many were estimated, infinite ones included. A masked fit may give None."""
        return cast(int, self._analysis.n_parameters)

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out and why, with what remains after each step."""
        return self._analysis.attrition

    @property
    def notes(self) -> dict[str, pd.DataFrame]:
        """Tables, by title, of what the method chose on the way. Most methods have none."""
        return self._analysis.notes

    @property
    def log_likelihood(self) -> float:
        """For a case series, the log probability of the event days given each case's number of events."""
        return self._analysis.log_likelihood

    @property
    def aic(self) -> float:
        """Penalised terms count by their effective degrees of freedom. A mask or a very wide ridge may give None."""
        return cast(float, self._analysis.aic)

    @property
    def penalties(self) -> pd.DataFrame:
        """For each penalised effect, the strength used and the effective degrees of freedom that it leaves."""
        return self._analysis.penalties

    def table(self, level: float = 0.95, interval: Interval | None = None, *, reference: bool = False) -> pd.DataFrame:
        """The estimates with their intervals.

        An infinite estimate gets its one profile bound whatever the `interval`, if the method has a likelihood. A term
        that too few cases carry has no sandwich interval. The `status` column says so.

        Args:
            level: The confidence level.
            interval: `"wald"`, `"profile"`, `"sandwich"` or `"overdispersed"`. By default Wald's or, with Firth's
                penalty, the profile ones; or those that the model's `overdispersed` or `cluster` asks for.
            reference: For a case series, adds a row before each effect's terms, with the events and time that they are
                compared with: the days in none of an exposure's windows, or the reference group.

        Returns:
            A row for each term: `effect`, `label`, the log ratio `estimate`, `std_error`, `ratio`, `lower`, `upper`,
            `p_value`, `events`, `time_at_risk` and `status`.

        Raises:
            NotApplicableError: This method has no such interval.
        """
        check_switches(reference=reference)
        table = self._analysis.table(level, interval)
        return with_references(table, self._analysis.reference_time()) if reference else table

    def covariance(self, variance: Variance | None = None) -> pd.DataFrame:
        """The covariance of the log ratios.

        Args:
            variance: `"wald"` is the inverse information. `"sandwich"` is robust to dependence within a case.
                `"overdispersed"` scales Wald's by Pearson's dispersion. By default Wald's, or what the model's
                `overdispersed` or `cluster` asks for.

        Returns:
            Terms by terms, with NaN for a term that has no variance. Of over 5,000 terms, those are left out.

        Raises:
            NotApplicableError: This method has no such variance.
        """
        return self._analysis.covariance(variance)

    def contrast(self, weights: Contrast, level: float = 0.95, variance: Variance | None = None) -> pd.Series:
        """A weighted sum of log ratios.

        Args:
            weights: One for each term, or a dict: `{"days 0 to 14": 1, "days 15 to 28": -1}` is their ratio.
            level: The confidence level.
            variance: As in `covariance`.

        Returns:
            Its `estimate`, `std_error`, `ratio`, `lower`, `upper` and `p_value`.

        Raises:
            InputError: There is no such term, or the weights do not fit the terms.
            NotApplicableError: It involves a term with no finite estimate.
        """
        return self._analysis.contrast(weights, level, variance)

    def wald_test(
        self, hypothesis: TermKey | Sequence[TermKey | Contrast], variance: Variance | None = None
    ) -> ChiSquared:
        """Tests that terms or contrasts are all 0.

        Args:
            hypothesis: A term, or a list of terms and contrasts. An effect's name stands for all of its terms.
            variance: As in `covariance`.

        Returns:
            The `statistic`, its `df` and the `p_value`.

        Raises:
            InputError: There is no such term, or nothing to test.
            NotApplicableError: A term is infinite or under a lasso, or too few cases carry it for the sandwich.
        """
        return self._analysis.wald_test(hypothesis, variance)

    def likelihood_ratio_test(
        self, other: "Fit | TermKey | Sequence[TermKey]", variance: Variance | None = None
    ) -> ChiSquared:
        """Compares this model with a smaller or a larger one.

        Args:
            other: A nested fit of the same data. Or terms or effects, to test this model against itself without them.
            variance: `"overdispersed"` divides the statistic by the larger model's dispersion, and `"wald"` does not.
                By default the model's own.

        Returns:
            The `statistic`, its `df` and the `p_value`.

        Raises:
            NotApplicableError: There is no likelihood, the two models cannot be compared, or they have clusters.
        """
        return self._analysis.likelihood_ratio_test(analysis_of(other) if isinstance(other, Fit) else other, variance)

    def dose_test(self, variance: Variance | None = None) -> ChiSquared:
        """The Wald test that all doses of each `by_dose` exposure share their effects.

        Args:
            variance: As in `covariance`.

        Returns:
            The `statistic`, its `df` and the `p_value`.

        Raises:
            NotApplicableError: There are no doses to compare, or one has no finite estimate.
        """
        return self._analysis.dose_test(variance)

    def bootstrap(
        self,
        replicates: int,
        *,
        seed: int | None = None,
        block_size: int | None = None,
        progress: bool = True,
        checkpoint: PathLike | None = None,
    ) -> Bootstrap:
        """Refits to samples of whole cases, or strata, or the model's clusters, drawn with replacement.

        Args:
            replicates: How many samples.
            seed: By default a new one, which the result keeps.
            block_size: How many replicates are solved at once. It does not change them.
            progress: Whether to show a bar, in a terminal or a notebook.
            checkpoint: A folder, from whose finished blocks a run that was stopped goes on. It needs a `seed`.

        Returns:
            The replicates. Print it, or read its `table()`.

        Raises:
            InputError: The checkpoint is from a run with other data or settings.
        """
        seed = chosen_seed(seed, checkpoint, "a bootstrap")
        block = None if block_size is None else whole_number(block_size, 1, "block_size")
        drawn = self._analysis.resample(whole_number(replicates, 1, "replicates"), seed, block, progress, checkpoint)
        return Bootstrap(self._analysis, drawn)

    def diagnose(self, *, incidence: float | None = None, population: float | None = None) -> Diagnostics:
        """Checks the assumptions of a case series. A failed check is no error.

        Args:
            incidence: The share of people who have the event during observation, for the check that it is rare.
            population: Instead, the number of people that the cases come from.

        Returns:
            A verdict for each check. Print it, or read its `table()`.

        Raises:
            InputError: Both are given, or the population is smaller than its cases.
        """
        return Diagnostics(self._analysis.checks(incidence, population))

    def attributable(
        self, doses: Doses | None = None, level: float = 0.95, interval: Interval | None = None
    ) -> pd.DataFrame:
        """The events due to exposure.

        Args:
            doses: How many were given in the population, for the figures per million. Where windows follow different
                doses, a dict by names such as "mmr: dose 1".
            level: The confidence level.
            interval: As in `table`.

        Returns:
            A row for each risk window, and totals that count each event once.

        Raises:
            InputError: `doses` does not name the model's doses.
            NotApplicableError: The model has no risk windows, or has interactions.
        """
        return self._analysis.attributable(doses, level, interval)

    def masked(self, mask: int | None) -> "Fit":
        """Hides small counts, and whatever would give them away, in all that the fit reports.

        Args:
            mask: Counts from 1 to below this are hidden. None changes nothing.

        Returns:
            The masked fit. It refuses what shows single cases, such as `split_rows`.

        Raises:
            InputError: The mask is under 2, or terms are named after identifiers.
        """
        return self if mask is None else Fit(masked(self._analysis, mask), self._variants)

    def with_variants(self, variants: Mapping[str, "Fit"]) -> "Fit":
        """Attaches sensitivity analyses, as [[variant]] does in a study file. They are printed, saved and reported.

        Args:
            variants: Other fits, by name. They follow any that this fit has.

        Returns:
            The same fit with them. It takes the highest mask of all.

        Raises:
            InputError: A name is given twice, or a variant is not a fit.
        """
        if not isinstance(variants, Mapping):
            raise InputError(f'variants must be fits by name, such as {{"women": fit}}, not {quoted(variants)}.')
        check_variant_names([*(variant.name for variant in self._variants), *variants])
        added = [Variant(name, analysis_of(fit)) for name, fit in variants.items()]
        mask = max((fit.mask for fit in variants.values() if fit.mask), default=None)
        return Fit(self._analysis, [*self._variants, *added]).masked(mask)

    @property
    def variants(self) -> dict[str, "Fit"]:
        """The sensitivity analyses that could be fitted, by name. A masked fit refuses them."""
        if self._variants and self.mask is not None:
            raise NotApplicableError("a variant's counts could give a small difference, so a masked fit hides them.")
        return {variant.name: Fit(variant.analysis) for variant in self._variants if variant.analysis}

    def sensitivity(self, level: float = 0.95, interval: Interval | None = None) -> pd.DataFrame:
        """The exposures' ratios in the main analysis and in each variant.

        Args:
            level: The confidence level.
            interval: As in `table`. A variant whose method has no such interval gets its own kind.

        Returns:
            The `variant`, its `method`, the columns of `table`, `n_cases`, `n_events` and the kind of `interval`. A
            variant that could not be fitted has one row, whose `status` says why.

        Raises:
            NotApplicableError: The fit has no variants.
        """
        with self._analysis.messages(interval):
            return sensitivity_table(self._analysis, self._variants, level, interval)

    def sweep(self, **setting: SweptValues) -> pd.DataFrame:
        """Refits with each value of one keyword-only argument, or of one setting of an exposure.

        Terms that `hold` fixed stay fixed, and are found by name.

        Args:
            **setting: The argument with its values, such as `delta=range(7, 92, 7)`. An exposure's `windows`,
                `washout`, `control`, `join` and `overlap` will do too: `windows=[(0, 7), (0, 14)]` or, among several
                exposures, `windows={"mmr": [(0, 7), (0, 14)]}`.

        Returns:
            The refits' tables, one below another, with the value in the first column.

        Raises:
            InputError: The method has no such argument, or a held term is not in a refit.
        """
        return self._analysis.sweep(**setting)

    def curve(
        self,
        effect: str,
        level: float = 0.95,
        variance: Variance | None = None,
        *,
        reference: float | None = None,
        at: Numbers | None = None,
        lags: Numbers | None = None,
    ) -> pd.DataFrame:
        """A time effect, an exposure's spline or a formula's column, with pointwise intervals.

        The semiparametric age is cumulative. A formula's curve sums all of the column's terms, over all their lags.
        A penalised spline flattens a sharp peak, and its band does not allow for that. Check a peak with windows.

        Args:
            effect: `"age"`, `"season"`, `"calendar"` or an exposure's name. On strata, a column or a single term.
            level: The confidence level.
            variance: As in `covariance`.
            reference: The column's value at which the ratio is 1. By default that of the method's `curves`, or else a
                round value near the median.
            at: The column's values. By default round ones across its range.
            lags: The lag or lags at which the column has the value; at the others it has the reference. By default all.

        Returns:
            A row for each step: its first time, `estimate`, `std_error`, `ratio`, `lower` and `upper`. The
            semiparametric curve has its time, `step`, `cumulative` and `block`, and no interval. A formula's has the
            `value` and `reference` for a time, and a `label` for each level that the column interacts with.

        Raises:
            InputError: The model has no such curve.
            NotApplicableError: The column's effect depends on another quantity.
        """
        return self._analysis.curve(effect, level, variance, Request(reference, at), lags)

    def cumulative(
        self,
        effect: str,
        level: float = 0.95,
        variance: Variance | None = None,
        *,
        reference: float | None = None,
        at: Numbers | None = None,
    ) -> pd.DataFrame:
        """The ratio of a formula's column, summed over its lags: for a value held on all those days.

        Args:
            effect: A column, for all of its terms; or a single term.
            level: The confidence level.
            variance: As in `covariance`.
            reference: As in `curve`, but by default 0 if the effect is linear.
            at: The column's values. By default those of the method's `curves`; or else one unit above the reference if
                the effect is linear, and a few round values if it is not.

        Returns:
            A row for each `value` and `lag`, with the sum up to that lag: `estimate`, `std_error`, `ratio`, `lower`,
            `upper` and `p_value`. The last lag has the whole effect.

        Raises:
            InputError: The formula has no such column or term.
            NotApplicableError: The method has no such formula, or the column's effect depends on another quantity.
        """
        return self._analysis.cumulative(effect, level, variance, Request(reference, at))

    @property
    def dispersion(self) -> float:
        """For `conditional_poisson`, Pearson's chi-squared over rows - strata - parameters, in strata with events."""
        return self._analysis.dispersion

    def residuals(self) -> pd.DataFrame:
        """Pearson's residuals of `conditional_poisson`.

        Returns:
            For each row in the analysis, indexed by its place in the table: its `stratum`, any `place` and `time`, and
            its `weight`, `events`, `expected` events and `residual`.

        Raises:
            NotApplicableError: It is another method, or the fit is masked.
        """
        return self._analysis.residuals()

    def split_rows(self) -> pd.DataFrame:
        """The data as rows for conditional Poisson regression in SAS, Stata or R.

        Returns:
            A row for each stretch of a case's time in which no term changes. Column `name_k` is term k.

        Raises:
            NotApplicableError: The method is not a Poisson model on such rows.
        """
        return self._analysis.split_rows()

    def hold(self, values: Mapping[TermKey, float]) -> "Fit":
        """Refits the model with some terms fixed.

        Args:
            values: The log ratio of each.

        Returns:
            The new fit.

        Raises:
            InputError: There is no such term, or a value is not finite.
        """
        return Fit(self._analysis.hold(values))

    def profile(self, term: TermKey, values: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The profile log-likelihood of one term.

        Args:
            term: Which.
            values: Log ratios. By default 41 across its 99% interval.

        Returns:
            A row for each value: `estimate`, `ratio` and `log_likelihood`, which includes any penalty.

        Raises:
            NotApplicableError: There is no likelihood, or the term is held, under a lasso or not estimable.
        """
        return self._analysis.profile(term, values)

    def log_likelihood_function(self) -> Callable[[jax.Array], jax.Array]:
        """The log-likelihood for `grad`, optax or a sampler.

        Returns:
            A pure JAX function of the terms in the table's order. It computes in the caller's precision, so call it
            under `jax.enable_x64()`.

        Raises:
            NotApplicableError: The method has no likelihood.
        """
        return self._analysis.log_likelihood_function()

    def save(self, path: PathLike, level: float = 0.95, interval: Interval | None = None) -> None:
        """Writes the result to a file.

        Args:
            path: A `.csv` file for the table, or a `.json` file for the whole result, which `sccsjax.load` reads.
            level: The confidence level.
            interval: As in `table`.

        Raises:
            InputError: The file cannot be written, or may be the study's data.
        """
        check_output(path, fit_file.SUFFIXES)
        refuse_data(path, self._analysis.call.identifier)
        fit_file.save(summary_of(self, level, interval), path)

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
        """Writes one self-contained page: the design, attrition, estimates, plots and assumption checks.

        Args:
            path: An `.html` file.
            level: The confidence level.
            interval: As in `table`.
            bootstrap: A result of this fit's `bootstrap`, to show too.
            incidence: As in `diagnose`.
            population: As in `diagnose`.

        Raises:
            InputError: The file cannot be written, or the bootstrap is another fit's.
        """
        check_output(path, page.SUFFIXES)
        refuse_data(path, self._analysis.call.identifier)
        replicates = None if bootstrap is None else self._replicates_of(bootstrap)
        summary = summary_of(self, level, interval)
        if replicates is not None:
            summary = with_bootstrap(self._analysis, summary, replicates)
        write_report(self._analysis, summary, path, replicates, incidence, population)

    def _replicates_of(self, result: Bootstrap) -> Replicates:
        """They may have been drawn before the fit was masked."""
        analysis, replicates = contents_of(result)
        if analysis.solved.estimates is not self._analysis.solved.estimates:
            raise InputError("bootstrap must be the result of this fit's own bootstrap(...).")
        return replicates

    def _blocks(self) -> list[Block]:
        return views.fit(summary_of(self))


def fit_call(call: Call) -> Fit:
    return Fit(Analysis.of(call))


def summary_of(fit: Fit, level: float = 0.95, interval: Interval | None = None) -> Summary:
    analysis = analysis_of(fit)
    return with_variants(analysis, summarise(analysis, level, interval), fit._variants, interval)  # noqa: SLF001


def analysis_of(fit: Fit) -> Analysis:
    """For the package's plots and commands."""
    if not isinstance(fit, Fit):
        raise InputError(f"this needs a fitted model, not {type(fit).__name__}.")
    return fit._analysis  # noqa: SLF001
