"""The coverage of the event-dependent exposure method, for which its paper prints no table."""

import math

import numpy as np
import pandas as pd

from sccsjax.data.series import CaseSeries
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.papers.comparison import Figure, Run, Table, rows_for
from sccsjax.simulate import Cases, study

_REPLICATES = 1000
_VACCINE: dict = {"name": "vaccine", "start": ["first", "second"], "windows": [[0, 27]]}
_CUTS = [122, 244]


def _estimates(cases: float, ratio: float, replicates: int, seed: int) -> pd.DataFrame:
    first = np.arange(1.0, 301)
    first[240:] = np.nan
    people = {"case": range(300), "start": 1, "end": 365, "event": np.nan, "first": first, "second": first + 60}
    scenario = Cases(
        CaseSeries(pd.DataFrame(people)),
        Exposure(**_VACCINE),
        ratios={"vaccine": ratio, "age": [0.8, 0.6]},
        age=Groups(_CUTS),
        cases=int(cases),
        stops_doses=True,
    )
    design = {"exposure": [_VACCINE], "age": {"cuts": _CUTS}}
    methods = {"event-dependent": "event_dependent_exposure", "standard": "standard"}
    analyses = {name: design | {"method": method} for name, method in methods.items()}
    return rows_for(study(scenario, analyses, replicates, seed=seed, progress=False), "vaccine")


def _figure(run: Run, cases: float, ratio: float, analysis: str, statistic: str) -> Figure:
    rows = run.once(_estimates, _REPLICATES, cases, ratio)
    return run.figure(rows, analysis, statistic, _REPLICATES)._replace(their_replicates=math.inf)


_ABOUT = (
    "This design is ours: the paper says only that coverage was close to 0.95, which is the value in brackets. "
    "People are observed on days 1 to 365. Four in five are due a dose on a day uniform on 1 to 240, and another 60 "
    "days later, but get none after the event. The risk window is days 0 to 27, and the rate falls to 0.8 and 0.6 in "
    "the later thirds of the year. Each row has 1,000 samples. The standard method is there for contrast."
)
TABLES = [Table("event-dependent-exposure", _ABOUT, _figure)]
