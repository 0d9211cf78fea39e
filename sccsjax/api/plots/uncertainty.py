"""The uncertainty of one term: its profile likelihood, and its bootstrap distribution."""

from collections.abc import Sequence

import numpy as np

from sccsjax.api.analysis import Analysis
from sccsjax.errors import NotApplicableError
from sccsjax.inference.bootstrap import BootstrapInterval, Replicates, support_of_terms
from sccsjax.inference.carriers import Support
from sccsjax.inference.solved import TermKey
from sccsjax.inference.tables import profile_drop, profile_interval
from sccsjax.inference.views import view
from sccsjax.output.plots.uncertainty import BootstrapPlot, Estimate, ProfilePlot


def profile_plot(
    analysis: Analysis, term: TermKey, values: Sequence[float] | np.ndarray | None, level: float
) -> ProfilePlot:
    solved = analysis.solved
    j, drop = solved.index(term), profile_drop(solved, level)
    table = analysis.profile(j, values).sort_values("estimate")
    _refuse_overflow(table.estimate.to_numpy(), solved.names[j])
    seen = view(solved)
    lower, upper = profile_interval(seen.solved, seen.solved.index(seen.term(j)), level)
    return ProfilePlot(
        estimate=Estimate(
            solved.names[j], analysis.model.method, np.exp(analysis.estimates.iloc[j]), lower, upper, level
        ),
        ratios=table.ratio.to_numpy(),
        heights=(table.log_likelihood - solved.maximum).to_numpy(),
        drop=drop,
        firth=solved.has_firth,
    )


def bootstrap_plot(
    analysis: Analysis, replicates: Replicates, term: TermKey, level: float, interval: BootstrapInterval
) -> BootstrapPlot:
    j, table = analysis.solved.index(term), analysis.bootstrap_table(replicates, level, interval)
    if "masked" in table and table.masked.iloc[j]:
        raise NotApplicableError("this term's replicates could give a masked count away.")
    name, row = analysis.solved.names[j], table.iloc[j]
    estimates = analysis.replicate_estimates(replicates)[:, j]
    finite = estimates[np.isfinite(estimates)]
    if not len(finite) or np.ptp(finite) * analysis.model.objective.scale[j] < 1e-9:
        raise NotApplicableError(f"{name} has no distribution to draw: no two finite replicates differ.")
    _refuse_overflow(finite, name)
    has_support = support_of_terms(analysis.solved)[j] == Support.ENOUGH
    resampled = has_support and np.isfinite(row.estimate) and not np.isnan(row.lower)
    estimate = Estimate(name, analysis.model.method, row.ratio, row.lower, row.upper, level)
    return BootstrapPlot(estimate, estimates, interval if resampled else None, row.status)


def _refuse_overflow(log_ratios: np.ndarray, name: str) -> None:
    if np.abs(log_ratios).max(initial=0) > 300:
        raise NotApplicableError(f"the ratios of {name} are too far from 1 to draw. Give it in a smaller unit.")
