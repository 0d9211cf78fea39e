"""Bias and coverage of the event-dependent exposure model where windows reach past the next dose.

Usage: python -m benchmarks.stack_coverage [STUDIES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sccsjax as sccs

CASES = 3_000


def people() -> sccs.CaseSeries:
    """Observed for a year. Nine in ten plan two doses, 21 days apart."""
    first = np.r_[np.arange(30, 300), np.full(30, np.nan)]
    frame = pd.DataFrame({"case": range(300), "start": 1, "end": 365, "event": np.nan, "dose1": first})
    return sccs.CaseSeries(frame.assign(dose2=first + 21))


def main(studies: int = 1000) -> None:
    warnings.simplefilter("ignore", sccs.SccsWarning)
    vaccine = {"start": ["dose1", "dose2"], "windows": [[0, 41]], "by_dose": True}
    study = {"method": "event_dependent_exposure", "exposure": [vaccine | {"name": "v"}], "age": {"cuts": [120, 240]}}
    analyses = {"whole windows": study, "truncate": study | {"model": {"truncate": True}}}
    for ratio in (1, 3):
        scenario = sccs.simulate.Cases(
            people(),
            sccs.Exposure("v", **vaccine),
            ratios={"v": ratio, "age": [0.8, 0.6]},
            age=sccs.Groups([120, 240]),
            cases=CASES,
            stops_doses=True,
        )
        table = sccs.simulate.study(scenario, analyses, studies, seed=1, progress=False).table().query("effect == 'v'")
        table = table.assign(true=ratio, found=np.exp(table["mean"]))
        columns = ["analysis", "label", "true", "found", "empirical_se", "mean_se", "coverage", "failed"]
        print(table[columns].round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
