"""Bias and coverage of the event-dependent exposure model where windows reach past the next dose, or an infection.

Usage: python -m benchmarks.stack_coverage [STUDIES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sccsjax as sccs

CASES = 3_000


def people() -> pd.DataFrame:
    """Observed for a year. Nine in ten plan two doses, 21 days apart."""
    first = np.r_[np.arange(30, 300), np.full(30, np.nan)]
    frame = pd.DataFrame({"case": range(300), "start": 1, "end": 365, "event": np.nan, "dose1": first})
    return frame.assign(dose2=first + 21)


def infected_people() -> pd.DataFrame:
    """Half are infected, on any day. An infection puts off the doses that would follow it within four weeks."""
    frame, rng = pd.concat([people()] * 4).assign(case=range(1200)), np.random.default_rng(0)
    infection = np.where(rng.random(len(frame)) < 0.5, rng.integers(-20, 366, len(frame)), np.nan)

    def put_off(dose: pd.Series) -> pd.Series:
        return dose.mask((dose > infection) & (dose < infection + 28), infection + 28)

    first = put_off(frame.dose1)
    return frame.assign(infection=infection, dose1=first, dose2=put_off(first + 21))


def show(frame: pd.DataFrame, exposures: list[dict], ratios: dict, analyses: dict, studies: int) -> None:
    scenario = sccs.simulate.Cases(
        sccs.CaseSeries(frame),
        [sccs.Exposure(**exposure) for exposure in exposures],
        ratios=ratios | {"age": [0.8, 0.6]},
        age=sccs.Groups([120, 240]),
        cases=CASES,
        stops_doses=True,
    )
    table = sccs.simulate.study(scenario, analyses, studies, seed=1, progress=False).table().query("effect != 'age'")
    table = table.assign(true=np.exp(table["true"]), found=np.exp(table["mean"]))
    columns = ["analysis", "effect", "label", "true", "found", "empirical_se", "mean_se", "coverage", "failed"]
    print(table[columns].round(3).to_string(index=False), flush=True)


def main(studies: int = 1000) -> None:
    warnings.simplefilter("ignore", sccs.SccsWarning)
    vaccine = {"name": "v", "start": ["dose1", "dose2"], "windows": [[0, 41]], "by_dose": True}
    study = {"method": "event_dependent_exposure", "exposure": [vaccine], "age": {"cuts": [120, 240]}}
    analyses = {"whole windows": study, "truncate": study | {"model": {"truncate": True}}}
    for ratio in (1, 3):
        show(people(), [vaccine], {"v": ratio}, analyses, studies)

    both = [vaccine, {"name": "infection", "start": "infection", "windows": [[0, 27]]}]
    analyses = {"both": study | {"exposure": both}, "vaccine alone": study}
    analyses["standard"] = analyses["both"] | {"method": "standard"}
    show(infected_people(), both, {"v": [1, 3], "infection": 10}, analyses, studies)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
