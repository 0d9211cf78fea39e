"""One analysis of a block of replicates: its model, and each replicate's estimates, standard errors and test."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from sccsjax.api.study import Study
from sccsjax.arrays import TermMask
from sccsjax.engine.placement.checkpoints import Arrays
from sccsjax.engine.solvers.refits import inverse_information, refits
from sccsjax.engine.solvers.solution import Solution, Status
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference.carriers import under_lasso
from sccsjax.inference.tuning import penalised
from sccsjax.models.model import Model
from sccsjax.settings import listed
from sccsjax.simulate.solvers import BlockSolver


def block_model(analysis: Study, frame: pd.DataFrame) -> Model:
    """A block of replicates is packed as one data set, so whatever it chose from the events would be pooled."""
    if analysis.method == "event_dependent_observation":
        raise NotApplicableError(f"{analysis.method} fits its weights to each data set, so it cannot run in a batch.")
    if "omop" in analysis.data:
        raise InputError("a simulation study analyses the tables that it draws, so its studies take no `omop`.")
    if any(getattr(setting, "quantiles", None) for setting in analysis.options.values()):
        raise InputError("a simulation study cannot place quantiles for each replicate. Give the groups as `cuts`.")
    if any(analysis.options.get(key) for key in ("overdispersed", "cluster")):
        raise InputError("a simulation study has Wald intervals alone, so it takes no `overdispersed` or `cluster`.")
    if {"stratify", "place"} & analysis.data.keys() or len(listed(analysis.data.get("stratum"))) > 1:
        raise InputError("a simulation study tells its replicates apart by `stratum`. Name that one column alone.")
    model = analysis.call(frame).model()
    if any(penalty.strength is None for penalty in model.penalties):
        raise InputError("a simulation study cannot choose penalties for each replicate. Give each one a number.")
    return penalised(model)


def fit_block(model: Model, solver: BlockSolver, tested_effect: str | None) -> Arrays:
    """`estimates`, `std_errors`, `failed` and `terms`; and `p_values`, if the model has the tested effect."""
    scale = model.objective.scale
    start, held = model.start()
    solution = solver.solve(start, held)
    estimates, failed = refits(solution, held, scale)

    covariance = inverse_information(solution, held, scale)
    if not model.objective.is_likelihood:
        covariance = covariance @ solver.score_variance(solution.theta) @ covariance.mT
    variances = np.abs(np.diagonal(covariance, axis1=1, axis2=2))
    has_variance = np.isfinite(estimates) & ~held & ~under_lasso(model)
    std_errors = np.where(has_variance, np.sqrt(variances), np.nan)

    terms = np.array([(term.effect, term.label) for term in model.terms])
    arrays = {"estimates": estimates, "std_errors": std_errors, "failed": failed, "terms": terms[None]}
    tested = (terms[:, 0] == tested_effect) & ~held
    if tested.any():
        if not model.objective.is_likelihood:
            raise NotApplicableError(f"{model.method} has no likelihood to test. Use the power of the Wald tests.")
        reduced = solver.solve(start, held | tested)
        either_failed = failed | (reduced.status > Status.DIVERGED)
        p_values = np.where(either_failed, np.nan, _likelihood_ratio_p(solution, reduced, tested))
        arrays["p_values"] = np.where(tested, p_values[:, None], np.nan)
    return arrays


def _likelihood_ratio_p(full: Solution, reduced: Solution, tested: TermMask) -> Float[np.ndarray, " replicates"]:
    from scipy.special import chdtrc

    statistic = np.maximum(2 * (full.final.value - reduced.final.value), 0)
    df = tested.sum() + reduced.aliased.sum(1) - full.aliased.sum(1)
    return np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), 1)
