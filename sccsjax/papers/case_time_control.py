"""Table 5 of Allison and Christakis's paper on fixed effects for events that do not repeat."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from sccsjax.engine.solvers.newton import solve_batch
from sccsjax.engine.solvers.solution import Status
from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.errors import SccsWarning
from sccsjax.papers.comparison import Figure, Run, Table, rows_for
from sccsjax.simulate import Panel, Simulation, study

_REPLICATES = 100
_BLOCK = 20


class _Tolerances(NamedTuple):
    scale: np.ndarray
    size: float
    is_likelihood: bool = True


def _analysis(method: str, formula: str, **columns: str) -> dict[str, object]:
    data = {"stratum": "subject", "outcome": "died", "time": "month", **columns}
    return {"method": method, "data": data, "model": {"formula": formula}}


def logistic(
    frame: pd.DataFrame, replicate: Int[np.ndarray, " rows"], covariates: list[str]
) -> tuple[
    Float[np.ndarray, "replicates terms"], Float[np.ndarray, "replicates terms"], Bool[np.ndarray, " replicates"]
]:
    """Ordinary logistic regression of `died` in each replicate: estimates and standard errors, and which failed."""
    place = frame.groupby(replicate).cumcount().to_numpy()
    rows = np.zeros((replicate.max() + 1, place.max() + 1, len(covariates) + 2))
    rows[replicate, place] = frame.assign(intercept=1)[["died", *covariates, "intercept"]]

    def evaluate(theta: np.ndarray, which: np.ndarray) -> Derivatives:
        y, x = rows[which, :, :1], rows[which, :, 1:]
        is_row = x[:, :, -1:]  # the intercept is 0 in the padding
        log_odds = x @ theta[:, :, None]
        p = expit(log_odds)
        value = (y * log_odds - is_row * np.logaddexp(0, log_odds)).sum((1, 2))
        score = (x.mT @ (y - p))[:, :, 0]
        information = x.mT @ (x * p * (1 - p))
        return Derivatives(value, score, information)

    start = np.zeros((len(rows), len(covariates) + 1))
    fit = solve_batch(evaluate, _Tolerances(np.ones(start.shape[1]), rows.shape[1]), start)
    errors = np.sqrt(np.einsum("bii->bi", np.linalg.inv(fit.final.information)))
    return fit.theta, errors, fit.status != Status.CONVERGED


def _ordinary(panel: Panel, covariates: list[str], replicates: int, seed: int) -> Simulation:
    blocks = [range(first, min(first + _BLOCK, replicates)) for first in range(0, replicates, _BLOCK)]
    frames = (panel.draw(seed, block).frame for block in blocks)
    fits = [logistic(frame, frame.subject.to_numpy() // panel.size, covariates) for frame in frames]
    estimates, errors, failed = map(np.concatenate, zip(*fits, strict=True))
    terms = np.array([[(name, name) for name in (*covariates, "intercept")]])
    arrays = {"estimates0": estimates, "std_errors0": errors, "failed0": failed, "terms0": terms}
    return Simulation.of(arrays, ["LR"], panel.truth)


def _estimates(model: float, replicates: int, seed: int) -> pd.DataFrame:
    panel = Panel(model=int(model))
    x = ["x"] if model == 3 else []
    analyses = {
        "CTC": _analysis("case_time_control", " + ".join(["month", *x]), exposure="treated"),
        "CC": _analysis("case_crossover", " + ".join(["treated", *x])),
    }
    if x:
        analyses["CTC(-X)"] = _analysis("case_time_control", "month", exposure="treated")
    with warnings.catch_warnings():
        # The trend that case-crossover warns of is the point of the table.
        warnings.filterwarnings("ignore", "treated tends to rise", SccsWarning)
        conditional = study(panel, analyses, replicates, seed=seed, progress=False)
    ordinary = _ordinary(panel, ["treated", "month", *x], replicates, seed)
    return pd.concat([rows_for(conditional, "treated"), rows_for(ordinary, "treated")])


def _figure(run: Run, model: float, method: str, statistic: str) -> Figure:
    return run.figure(run.once(_estimates, _REPLICATES, model), method, statistic, _REPLICATES)


_ABOUT = (
    "The log odds ratio of treatment, which is 0 in model 1 and 0.69 in the others, from 100 samples of 500 couples. "
    "CTC is case-time-control with the censored couples, CC is case-crossover, and LR is ordinary logistic regression "
    "with time. Follow-up is months 1 to 19, and the intercept for death in models 2 and 3 is -5, not the printed "
    "-3.5 and -3, which give far more deaths than the paper counts."
)
TABLES = [Table("case-time-control-5", _ABOUT, _figure)]
