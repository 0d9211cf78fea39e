"""The model for event-dependent observation in bootstrap samples, each with its own mixture and so its own weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from sccsjax.arrays import Theta
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import take
from sccsjax.design.design import Design
from sccsjax.engine.sums.case_sum import CaseSum
from sccsjax.engine.sums.chunks import Block, one_width_if_few, pack
from sccsjax.engine.sums.likelihood import Likelihood
from sccsjax.engine.sums.replicates import compact, reweighted
from sccsjax.engine.sums.shards import Part, Shard, make_shard
from sccsjax.likelihoods.timeline import Denominator
from sccsjax.models.case_series import numerator_part
from sccsjax.models.mixture_forms import Form, coarsened
from sccsjax.models.model import Restaged
from sccsjax.models.observation_ends import FittedMixture, Weights, mixture_sum, refit_mixture
from sccsjax.packing.ends import Histories, Spacing, Waits, numbered_timelines, with_lengths
from sccsjax.packing.layout import Layout
from sccsjax.packing.timeline import Cut

Lengths = Float[np.ndarray, "replicates segments"]


class _Alike(NamedTuple):
    """Replicates whose days' weights are summed in one way."""

    replicates: np.ndarray
    form: Form
    theta: Theta
    spacing: Spacing


@dataclass(frozen=True)
class BothStages:
    """A `FirstStage`. Each sample chooses among the same mixtures as the fit did."""

    mixtures: Sequence[tuple[FittedMixture, CaseSum]]
    cases: Histories
    plain: CaseSum
    """Stage 2, with numbered time lines and no likelihood for them yet."""
    waits: Mapping[range, Waits]
    """By the cases of each of its shards."""

    @classmethod
    def of(
        cls, fits: Sequence[FittedMixture], cases: Histories, design: Design, cohort: Cohort, fitted: CaseSum
    ) -> "BothStages":
        layout, shards, waits = Layout.flat(design.centred(cohort), cohort), [], {}
        for run in (shard.cases for shard in fitted.shards):
            cut = Cut(layout, cohort.shard(run))
            numbered = pack(np.arange(len(run)), one_width_if_few(cut.widths, 1), numbered_timelines(cut))
            parts = [numerator_part(cut, cut.tally().events), Part(Likelihood(), cut.matrices, numbered)]
            shards.append(make_shard(run, cut.cohort.cases.weight, parts))
            waits[run] = Waits.of(cut)
        mixtures = [(fit, compact(mixture_sum(fit.form, cases)).local()) for fit in fits]
        return cls(mixtures, cases, compact(replace(fitted, shards=shards)).local(), waits)

    def refitted(self, weights: Weights) -> Restaged:
        groups, failed = self._chosen_mixtures(weights)
        lengths = {}
        for run in self.waits:
            lengths[run], overflowed = self._lengths(run, groups, weights)
            failed |= overflowed

        def sum_of(which: np.ndarray) -> CaseSum:
            weighted = self.plain.with_shards(lambda shard: _with_own_timelines(shard, lengths[shard.cases][which]))
            return reweighted(weighted, weights[which])

        return Restaged(sum_of, failed)

    def _chosen_mixtures(self, weights: Weights) -> tuple[list[_Alike], Bool[np.ndarray, " replicates"]]:
        """And where none converged. A sample with no censored case is in no group, as its days need no weights."""
        groups, failed = [], np.zeros(len(weights), bool)
        if not len(censored := np.flatnonzero(weights[:, self.cases.censored].any(1))):
            return [], failed
        refits = [refit_mixture(fit, self.cases, case_sum, weights[censored]) for fit, case_sum in self.mixtures]
        aic = np.array([refit.aic for refit in refits])
        failed[censored] = np.isinf(aic).all(0)
        for k, ((fit, _), (theta, _)) in enumerate(zip(self.mixtures, refits, strict=True)):
            if len(chosen := np.flatnonzero((aic.argmin(0) == k) & ~failed[censored])):
                for spacing, alike in coarsened(fit.form.spacing(theta[chosen], self.cases)).items():
                    groups.append(_Alike(censored[chosen[alike]], fit.form, theta[chosen[alike]], spacing))
        return groups, failed

    def _lengths(
        self, run: range, groups: Sequence[_Alike], weights: Weights
    ) -> tuple[Lengths, Bool[np.ndarray, " replicates"]]:
        """Of one shard's segments, and where they overflowed. A mixture need not suit a case that was not drawn."""
        waits, members = self.waits[run], take(self.cases, slice(run.start, run.stop))
        lengths = np.tile(waits.unweighted, (len(weights), 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for replicates, form, theta, spacing in groups:
                lengths[replicates] = waits.weighted(members, partial(form.log_weight, theta, members), spacing)
        is_drawn = weights[:, run.start + waits.segments.case] > 0
        overflowed = (is_drawn & ~np.isfinite(lengths)).any(1)
        return np.where(is_drawn & ~overflowed[:, None], lengths, waits.unweighted), overflowed


def _with_own_timelines(shard: Shard, lengths: Lengths) -> Shard:
    def for_each_replicate(numbered: Block) -> Block:
        case, units = jax.device_get((numbered.case, numbered.units))
        return numbered._replace(case=np.tile(case, (len(lengths), 1, 1)), units=with_lengths(units, lengths))

    numerator, timelines = shard.parts
    denominator = Part(Denominator(), timelines.shared, list(map(for_each_replicate, timelines.blocks)))
    return shard._replace(parts=[numerator, denominator])
