"""The case series likelihood, from cumulative tables.

A case with events at t_1, ..., t_n contributes (Farrington, Whitaker and Hocine 2009, equation 1)

    sum_j log rate(t_j)  -  n log D,      D = integral of rate(t) over its observation,

where rate(t) = risk[pattern at t] * baseline(t). With A the cumulative baseline, which all cases share,

    D = sum over the case's segments of  risk[pattern] * (A(stop) - A(start)),

so a case costs as much as it has segments, however fine the baseline.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from sccsjax.engine.sums.likelihood import (
    AtPoints,
    BatchForm,
    Likelihood,
    Parameters,
    Pass,
    PerUnit,
    UnitGroup,
    UnitScores,
)
from sccsjax.likelihoods.chain_rule import ChainRule, ChainRuleScore, coverage_is_small
from sccsjax.likelihoods.dense_table import EventRows, TableDenominator, batch_form, table_derivatives
from sccsjax.likelihoods.rates import (
    PerCell,
    PerPattern,
    Tables,
    beta_and_alpha,
    cumulative_tables,
    denominators,
    log_baseline,
    log_risks,
    look_up,
    masses,
    mean_covariates,
    risks,
    sum_before,
    table_slopes,
    to_terms,
)
from sccsjax.likelihoods.wide import SparseChainRule, check_scores_fit, denominator_scores, event_scores
from sccsjax.packing.dense_table import event_covariates, has_few_columns, time_table
from sccsjax.packing.patterns import Sparse
from sccsjax.packing.timeline import Events, Matrices, Timelines

_MOST_COLUMNS_AT_POINTS = 400
"""With more, following the segments for each point in turn is as quick."""

LogRates = tuple[PerPattern, PerCell]
RisksAndSums = tuple[PerPattern, Float[Array, "stops starts"]]


class Numerator(Likelihood[Matrices[Array], Events[Array], LogRates]):
    """log rate(t) for each event."""

    def tables(self, theta: Parameters, shared: Matrices[Array]) -> LogRates:
        beta, alpha = beta_and_alpha(theta, shared)
        return log_risks(beta, shared), log_baseline(alpha, shared)

    def per_unit(self, tables: LogRates, shared: Matrices[Array], units: Events[Array]) -> PerUnit:
        log_risk, log_base = tables
        return look_up(log_risk, units.pattern) + look_up(log_base, units.cell)

    def unit_scores(self, theta: Parameters, shared: Matrices[Array], units: Events[Array]) -> UnitScores:
        if isinstance(shared.pattern, Sparse):
            check_scores_fit(len(theta))
            return event_scores(shared, units)
        return super().unit_scores(theta, shared, units)

    def for_batches(self, shared: Matrices[np.ndarray], groups: list[UnitGroup]) -> BatchForm:
        if not has_few_columns(shared):
            return super().for_batches(shared, groups)
        as_rows = [group._replace(units=event_covariates(shared, group.units)) for group in groups]
        return BatchForm(EventRows(), (), as_rows)


class Denominator(Likelihood[Matrices[Array], Timelines[Array], Tables]):
    """-n log D for each case."""

    def tables(self, theta: Parameters, shared: Matrices[Array]) -> Tables:
        return cumulative_tables(theta, shared)

    def per_unit(self, tables: Tables, shared: Matrices[Array], units: Timelines[Array]) -> PerUnit:
        return -units.n_events * jnp.log(denominators(tables, units))

    def unit_scores(self, theta: Parameters, shared: Matrices[Array], units: Timelines[Array]) -> UnitScores:
        if isinstance(shared.pattern, Sparse):
            return denominator_scores(theta, shared, units)
        _, means = mean_covariates(self.tables(theta, shared), table_slopes(theta, shared), units)
        return -units.n_events[:, None] * means @ to_terms(theta, shared)

    def events(self, units: Timelines[np.ndarray]) -> np.ndarray:
        return units.n_events

    def curvature(self, shared: Matrices[Array]) -> Pass:
        return SparseChainRule(self) if isinstance(shared.pattern, Sparse) else ChainRule(self)

    def quick_score(self, shared: Matrices[Array]) -> Pass | None:
        is_dense = not isinstance(shared.pattern, Sparse) and shared.grid is not None
        return ChainRuleScore(self) if is_dense and coverage_is_small(shared) else None

    def for_batches(self, shared: Matrices[np.ndarray], groups: list[UnitGroup]) -> BatchForm:
        if not has_few_columns(shared):
            return super().for_batches(shared, groups)
        covariates, table = time_table(shared, [group.units for group in groups])
        return batch_form(TableDenominator(), covariates, table, groups)

    def for_points(self, shared: Matrices[np.ndarray], groups: list[UnitGroup], weight: np.ndarray) -> AtPoints | None:
        if not has_few_columns(shared, _MOST_COLUMNS_AT_POINTS):
            return None
        covariates, table = time_table(shared, [group.units for group in groups])
        events = weight[np.concatenate([group.case for group in groups])] * table.n_events
        return partial(table_derivatives, covariates, table.time, events)


class SummedDenominator(Likelihood[Matrices[Array], Timelines[Array], RisksAndSums]):
    """-n log D on a short grid, with a table of the baseline's sums between cells in place of A(stop) - A(start).

    Nothing is subtracted, so no digit is lost however much the cells' rates differ.
    """

    def tables(self, theta: Parameters, shared: Matrices[Array]) -> RisksAndSums:
        beta, alpha = beta_and_alpha(theta, shared)
        mass = masses(alpha, shared)
        return risks(beta, shared), sum_before(mass[:, None] * np.tri(len(mass)))

    def per_unit(self, tables: RisksAndSums, shared: Matrices[Array], units: Timelines[Array]) -> PerUnit:
        risk, baseline_between = tables
        start, stop = units.edges.cell[:, :-1], units.edges.cell[:, 1:]
        return -units.n_events * jnp.log((look_up(risk, units.pattern) * baseline_between[stop, start]).sum(1))
