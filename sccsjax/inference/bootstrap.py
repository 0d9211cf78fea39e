"""Bootstrap replicates of a fit, and the intervals that they give."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from sccsjax.arrays import Theta
from sccsjax.engine.placement.checkpoints import Identity, stored_settings
from sccsjax.engine.placement.runs import run_blocks
from sccsjax.engine.sums.kernels import case_scores
from sccsjax.engine.sums.penalised import refuse_matrix
from sccsjax.engine.sums.shards import Shard
from sccsjax.errors import warn
from sccsjax.inference.carriers import Support, has_variance
from sccsjax.inference.core_terms import has_sparse_patterns
from sccsjax.inference.resampling import Resampler, TwoStageResampler
from sccsjax.inference.solved import Solved
from sccsjax.inference.tables import needs_profile, profile_interval, statuses
from sccsjax.inference.wald import critical_value
from sccsjax.io.writing import PathLike
from sccsjax.settings import one_of

BootstrapInterval = Literal["percentile", "normal", "bias_corrected", "bca"]
INTERVALS = get_args(BootstrapInterval)
_STAGES = "refitted stages"


class Replicates(NamedTuple):
    estimates: Float[np.ndarray, "replicates terms"]
    """Infinite where a replicate's estimate is, and NaN where the term was not estimable or the refit failed."""
    failed: Bool[np.ndarray, " replicates"]
    seed: int


def resample(
    solved: Solved,
    replicates: int,
    seed: int,
    block: int | None,
    progress: bool,
    checkpoint: PathLike | None,
    digests: Callable[[], dict[str, str]],
) -> Replicates:
    """`digests` identify the data and the design, for a checkpoint."""
    model, reported = solved.model, solved.estimates.reported
    if solved.is_wide:
        refuse_matrix(len(reported), "the bootstrap")
    # Replicates of two kinds are never mixed: a checkpoint goes on with the kind that it has.
    stored = None if checkpoint is None or model.first_stage is None else stored_settings(checkpoint)
    holds_first_stage = stored is not None and _STAGES not in stored
    refits_both = model.first_stage is not None and not holds_first_stage
    resampler = (TwoStageResampler if refits_both else Resampler).of(model, solved.estimates, seed, block)

    def identity() -> Identity:
        settings = {"seed": seed, "method": model.method, "terms": solved.names} | ({_STAGES: 2} if refits_both else {})
        return Identity(settings | digests(), settings | {"data": repr(model.data_key)}, reported)

    arrays = run_blocks(resampler, replicates, resampler.block, progress, checkpoint, identity)
    if holds_first_stage:
        warn(
            "This checkpoint was begun by a release whose bootstrap did not refit the model for the end of "
            "observation, so all of these replicates hold that model fixed. Use a new folder to refit both stages."
        )
    estimates, failed = np.where(np.isnan(reported), np.nan, arrays["estimates"]), arrays["failed"]
    irregular = ~np.isfinite(estimates[:, np.isfinite(reported)]).all(1)
    if irregular.any():
        warn(
            f"{failed.sum():,} of {replicates:,} replicates failed to converge, and in "
            f"{(irregular & ~failed).sum():,} others a term is infinite or not estimable. "
            "The table counts them for each term."
        )
    estimates.flags.writeable = failed.flags.writeable = False
    return Replicates(estimates, failed, seed)


def bootstrap_table(solved: Solved, replicates: Replicates, level: float, interval: BootstrapInterval) -> pd.DataFrame:
    one_of(interval, INTERVALS, "interval")
    estimate, terms = solved.estimates.reported, solved.model.terms
    by_term = [column[~np.isnan(column)] for column in replicates.estimates.T]
    std_error = np.array([_spread(column) for column in by_term])
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, lower, upper = np.exp([estimate, *_log_bounds(solved, by_term, std_error, level, interval)])
    known, support = has_variance(solved.model, solved.estimates), support_of_terms(solved)
    std_error[~known | (support >= Support.FEW_CASES)] = np.nan
    blank = ~known | (support != Support.ENOUGH)
    lower[blank] = upper[blank] = np.nan
    for j in np.flatnonzero(needs_profile(solved, support)).tolist():
        lower[j], upper[j] = profile_interval(solved, j, level)
    return pd.DataFrame(
        {
            "effect": [term.effect for term in terms],
            "label": [term.label for term in terms],
            "estimate": estimate,
            "std_error": std_error,
            "ratio": ratio,
            "lower": lower,
            "upper": upper,
            "infinite": np.isinf(replicates.estimates).sum(0),
            "missing": np.isnan(replicates.estimates).sum(0),
            "status": statuses(solved, support, "bootstrap"),
        }
    )


def support_of_terms(solved: Solved) -> np.ndarray:
    """With very many exposures, judging each term by its cases would cost far more than the replicates did."""
    return solved.carriers.terms_by_events if has_sparse_patterns(solved.model) else solved.carriers.terms


def _log_bounds(
    solved: Solved, by_term: list[np.ndarray], std_error: Theta, level: float, interval: BootstrapInterval
) -> Float[np.ndarray, "2 terms"]:
    z = critical_value(level)
    if interval == "normal":
        return solved.estimates.reported + np.outer([-z, z], std_error)
    bias = np.zeros(len(by_term)) if interval == "percentile" else _median_bias(solved, by_term)
    acceleration = solved.remembered("acceleration", lambda: _acceleration(solved)) if interval == "bca" else 0
    shares = _shares(z, bias, acceleration)
    return np.transpose([_quantiles(column, share) for column, share in zip(by_term, shares.T, strict=True)])


def _median_bias(solved: Solved, by_term: list[np.ndarray]) -> Theta:
    """z0. A replicate that equals the estimate, as happens in small studies, counts as half below it."""
    from scipy.special import ndtri

    def share_below(column: np.ndarray, estimate: float, tie: float) -> float:
        return float(np.mean([column < estimate - tie, column <= estimate + tie])) if len(column) else np.nan

    reported, ties = solved.estimates.reported, 1e-6 / solved.model.objective.scale
    bias = ndtri(list(map(share_below, by_term, reported, ties)))
    return np.where(np.isfinite(bias) & np.isfinite(reported), bias, np.nan)


def _acceleration(solved: Solved) -> Theta:
    """A sixth of the skewness of the cases' influence on the estimate (Efron 1987): the infinitesimal jackknife."""
    theta, objective = solved.theta, solved.model.objective
    bread = solved.estimates.bread() * objective.scale[:, None]

    def moments(shard: Shard) -> np.ndarray:
        influence = case_scores(shard, theta) @ bread.T
        return np.asarray(shard.weight)[: len(influence)] @ np.array([influence**2, influence**3])

    second, third = objective.around(theta).sum_over_shards(moments)
    return third / (6 * np.maximum(second, 1e-100) ** 1.5)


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
