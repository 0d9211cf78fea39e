"""Models on a table of strata"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import sccsjax as sccs
from benchmarks import r, workloads
from benchmarks.measure import Row, agreement, faster, race, seconds
from benchmarks.standard import fitter


def matched(sets: int, seed: int = 0) -> workloads.Workload:
    """Sets of five with a shared frailty. One in each is exposed, with a rate ratio of 2."""
    rng, member = np.random.default_rng(seed), np.arange(5 * sets)
    frame = pd.DataFrame({"set": member // 5, "exposed": (member % 5 == 0) * 1, "score": rng.normal(size=5 * sets)})
    frame["days"] = rng.integers(100, 366, len(frame))
    rate = rng.lognormal(-6, 0.5, sets)[frame.set] * 2**frame.exposed * 1.2**frame.score
    frame["events"] = rng.poisson(rate * frame.days)
    data = {"stratum": "set", "outcome": "events", "time_at_risk": "days"}
    study = {"method": "conditional_poisson", "data": data, "model": {"formula": "exposed + score"}}
    return workloads.Workload(study, frame, [2, 1.2])


def statsmodels_poisson(frame: pd.DataFrame) -> np.ndarray:
    from statsmodels.discrete.conditional_models import ConditionalPoisson

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        covariates, offset = frame[["exposed", "score"]].to_numpy(), np.log(frame.days.to_numpy())
        model = ConditionalPoisson(frame.events.to_numpy(), covariates, groups=frame.set, offset=offset)
        return model.fit(method="newton").params  # its default, BFGS, stops about 1e-5 short


def beside(what: str, workload: workloads.Workload, peer: tuple) -> Iterator[Row]:
    fit: sccs.Fit = fitter(workload)()
    yield faster(what, seconds(fitter(workload), warm=False)[0], peer[0])
    yield agreement("Their estimates", fit.estimates, peer[1])


def run() -> Iterator[Row]:
    if r.has("survival"):
        panel = workloads.panel(1743)
        peer = r.fit("survival", 'clogit(exposed ~ died + t + strata(couple), d, method = "exact")', panel.frame)
        fit = fitter(panel)()
        (ours,) = seconds(fitter(panel), warm=False)
        yield race("Exact case-time-control, 1,743 couples (`panel`), warm", ours, "R's clogit", peer[0], 10)
        yield agreement("`panel`, 1,743 couples, estimates against R's exact `clogit`", fit.estimates, peer[1])

    cohort, found = matched(20_000), []
    # statsmodels drops sets whose counts are all equal, even above 0, so no program gets those.
    counts = cohort.frame.groupby("set").events
    cohort = cohort._replace(frame=cohort.frame[(counts.transform("min") == 0) | (counts.transform("std") > 0)])
    what = "Conditional Poisson, 20,000 matched sets of five, against"
    (elapsed,) = seconds(lambda: found.append(statsmodels_poisson(cohort.frame)), rounds=1, warm=False)
    yield from beside(f"{what} statsmodels", cohort, (elapsed, found[0]))
    if r.has("gnm"):
        call = "gnm(events ~ exposed + score + offset(log(days)), eliminate = factor(set), family = poisson, data = d)"
        yield from beside(f"{what} R's gnm", cohort, r.fit("gnm", call, cohort.frame))
