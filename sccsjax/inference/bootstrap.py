"""Bootstrap replicates of a fit, and the intervals that they give."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sccsjax.design.settings import one_of
from sccsjax.engine.checkpoints import Identity
from sccsjax.engine.objective import case_scores
from sccsjax.engine.runs import run_blocks
from sccsjax.engine.shards import Shard
from sccsjax.errors import NotApplicableError, warn
from sccsjax.files import PathLike
from sccsjax.inference.carriers import Support, has_variance
from sccsjax.inference.identity import data_digest, design_digest
from sccsjax.inference.resampling import Resampler
from sccsjax.inference.tables import needs_profile, profile_interval, statuses
from sccsjax.inference.wald import critical_value
from sccsjax.report import views
from sccsjax.report.blocks import Block, Shown

if TYPE_CHECKING:
    from sccsjax.inference.fit import Fit

Interval = Literal["percentile", "normal", "bias_corrected", "bca"]
INTERVALS = ("percentile", "normal", "bias_corrected", "bca")


class Bootstrap(Shown):
    """The replicates of `Fit.bootstrap`.

    Attributes:
        estimates: Replicates by terms, in the table's order and on the log scale. An entry is infinite where that
            replicate's estimate is, and NaN where the term was not estimable or the refit failed.
        failed: Which replicates did not converge.
        seed: Gives the same replicates again.
    """

    def __init__(self, fit: "Fit", estimates: np.ndarray, failed: np.ndarray, seed: int) -> None:
        self._fit, self._model, self._full = fit, fit._model, fit._estimates
        self.estimates, self.failed, self.seed = estimates, failed, seed
        self.estimates.flags.writeable = self.failed.flags.writeable = False

    def table(self, level: float = 0.95, interval: Interval = "percentile") -> pd.DataFrame:
        """Infinite replicates take their place among the quantiles, and make the standard error infinite.

        Where resampling says nothing about a term, `status` gives the reason, and the interval is blank or, for a
        window with no events, that of the profile likelihood.
        """
        one_of(interval, INTERVALS, "interval")
        estimate, z = self._full.reported, critical_value(level)
        kept = [column[~np.isnan(column)] for column in self.estimates.T]
        std_error = np.array([_spread(column) for column in kept])
        if interval == "normal":
            with np.errstate(invalid="ignore"):
                bounds = estimate + np.outer([-z, z], std_error)
        else:
            centre = np.zeros(len(kept)) if interval == "percentile" else self._median_bias(kept)
            shares = _shares(z, centre, self._acceleration if interval == "bca" else 0)
            bounds = np.transpose([_quantiles(column, share) for column, share in zip(kept, shares.T, strict=True)])
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([estimate, *bounds])
        known, support = has_variance(self._model, self._full), self._support
        std_error[~known | (support >= Support.FEW_CASES)] = np.nan
        blank = ~known | (support != Support.ENOUGH)
        lower[blank] = upper[blank] = np.nan
        for j in np.flatnonzero(needs_profile(self._fit, support)).tolist():
            lower[j], upper[j] = profile_interval(self._fit, j, level)
        terms = self._model.terms
        return pd.DataFrame(
            {"effect": [term.effect for term in terms], "label": [term.label for term in terms], "estimate": estimate}
            | {"std_error": std_error, "ratio": ratio, "lower": lower, "upper": upper}
            | {"infinite": np.isinf(self.estimates).sum(0), "missing": np.isnan(self.estimates).sum(0)}
            | {"status": statuses(self._fit, support, "bootstrap")}
        )

    @cached_property
    def _support(self) -> np.ndarray:
        try:
            return self._fit._carriers.terms
        except NotApplicableError:  # with thousands of exposures, the cases' scores are not kept
            return self._fit._carriers.terms_by_events

    def _record(self, level: float, interval: Interval) -> dict[str, Any]:
        counts = {"replicates": len(self.failed), "failed": int(self.failed.sum())}
        return counts | {"seed": self.seed, "interval": interval, "terms": self.table(level, interval)}

    def _blocks(self) -> list[Block]:
        return views.bootstrap(self._record(0.95, "percentile"), 0.95)

    def _median_bias(self, kept: list[np.ndarray]) -> np.ndarray:
        """z0. A replicate that equals the estimate, as happens in small studies, counts as half below it."""
        from scipy.special import ndtri

        def below(column: np.ndarray, estimate: float, tie: float) -> float:
            return float(np.mean([column < estimate - tie, column <= estimate + tie])) if len(column) else np.nan

        ties = 1e-6 / self._model.objective.scale
        bias = ndtri([below(*term) for term in zip(kept, self._full.reported, ties, strict=True)])
        return np.where(np.isfinite(bias) & np.isfinite(self._full.reported), bias, np.nan)

    @cached_property
    def _acceleration(self) -> np.ndarray:
        """A sixth of the skewness of the cases' influence on the estimate (Efron 1987): the infinitesimal jackknife."""
        theta, bread = self._full.solution.theta, self._full.bread() * self._model.objective.scale[:, None]

        def moments(shard: Shard) -> np.ndarray:
            influence = case_scores(shard, theta) @ bread.T
            return np.asarray(shard.weight)[: len(influence)] @ np.array([influence**2, influence**3])

        second, third = self._model.objective.around(theta).each(moments)
        return third / (6 * np.maximum(second, 1e-100) ** 1.5)


def bootstrap(
    fit: "Fit",
    replicates: int,
    seed: int,
    block: int | None,
    progress: bool,
    checkpoint: PathLike | None,
) -> Bootstrap:
    model, full = fit._model, fit._estimates
    resampler = Resampler.of(model, full, seed, block)

    def identity() -> Identity:
        held = {j: full.reported[j] for j in np.flatnonzero(full.held).tolist()}
        shared = {"seed": seed, "method": model.method, "terms": [term.name for term in model.terms]}
        digests = {"data": data_digest(fit._call), "design": design_digest(fit._call, held)}
        return Identity(shared | digests, shared | {"data": repr(model.data_key)}, full.reported)

    arrays = run_blocks(resampler, replicates, resampler.block, progress, checkpoint, identity)
    estimates = np.where(np.isnan(full.reported), np.nan, arrays["estimates"])
    irregular = ~np.isfinite(estimates[:, np.isfinite(full.reported)]).all(1)
    if irregular.any():
        warn(
            f"{arrays['failed'].sum():,} of {replicates:,} replicates failed to converge, and in "
            f"{(irregular & ~arrays['failed']).sum():,} others a term is infinite or not estimable. "
            "The table counts them for each term."
        )
    return Bootstrap(fit, estimates, arrays["failed"], seed)


def _spread(values: np.ndarray) -> float:
    if len(values) < 2:
        return np.nan
    return float(values.std(ddof=1)) if np.isfinite(values).all() else np.inf


def _shares(z: float, bias: np.ndarray, acceleration: np.ndarray | float) -> np.ndarray:
    """The levels of the lower and upper quantile."""
    from scipy.special import ndtr

    moved = bias + np.array([[-z], [z]])
    return ndtr(bias + moved / np.maximum(1 - acceleration * moved, 1e-9))


def _quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    if not len(values) or np.isnan(shares).any():
        return np.full(2, np.nan)
    found = np.quantile(np.clip(values, -1e200, 1e200), shares)
    return np.where(np.abs(found) > 1e100, np.copysign(np.inf, found), found)
