"""Tables 1 to 6 of Whitaker, Steer and Farrington's paper on how rare an outcome has to be."""

import math
from functools import partial

import pandas as pd

from sccsjax.design.window_settings import Pair
from sccsjax.papers.comparison import Figure, Run, Table, rows_for
from sccsjax.simulate import RareOutcome, study
from sccsjax.simulate.rare_cohort import AFTER, AGE_CUTS, BEFORE, RISK, DoseDays, KeptEvents

REPLICATES = 5000


def _analysis(*control: Pair, **sections: object) -> dict[str, object]:
    exposure = {"name": "exposure", "start": "dose", "windows": [RISK], "control": control}
    return {"method": "scri" if control else "standard", "exposure": [exposure], **sections}


# Observation that starts at the exposure is a risk interval design whose control window never ends.
ANALYSES = {
    "SCCS": _analysis(),
    "SCCS + age": _analysis(age={"cuts": AGE_CUTS}),
    "SCRI": _analysis(BEFORE, AFTER),
    "SCCS after": _analysis((AFTER[0], "end")),
    "SCCS + age after": _analysis((AFTER[0], "end"), age={"cuts": AGE_CUTS}),
    "SCRI after": _analysis(AFTER),
}


def _estimates(
    doses: DoseDays, events: KeptEvents, incidence: float, ratio: float, replicates: int, seed: int
) -> pd.DataFrame:
    cohort = RareOutcome(ratio=ratio, incidence=incidence, doses=doses, events=events)
    return rows_for(study(cohort, ANALYSES, replicates, seed=seed, progress=False), "exposure")


def _mean(doses: str, events: str, run: Run, incidence: float, ratio: float, analysis: str, statistic: str) -> Figure:
    rows = run.once(_estimates, REPLICATES, doses, events, incidence, ratio)
    return run.figure(rows, analysis, statistic, REPLICATES)


def _relative_bias(doses: str, run: Run, incidence: float, ratio: float, analysis: str) -> Figure:
    mean = _mean(doses, "first", run, incidence, ratio, analysis, "mean")
    relative = math.exp(mean.value) / ratio
    return mean._replace(value=abs(relative - 1), mcse=relative * mean.mcse)


_MEANS = (
    "{} events, with {} days of exposure. The log relative incidence in 5,000 samples of 1,000 cases, whose baseline "
    'rate over 100 days is Λ. The analyses marked "after" use no time before the exposure.'
)
_RELATIVE = (
    "Relative bias in Table {}: |exp(mean) - exp(β)| / exp(β). The paper's formula divides by exp(mean), "
    "but its numbers divide by exp(β)."
)

TABLES = [
    Table("rare-1", _MEANS.format("First", "linearly decreasing"), partial(_mean, "decreasing", "first")),
    Table("rare-2", _MEANS.format("All", "linearly decreasing"), partial(_mean, "decreasing", "recurrent")),
    Table("rare-3", _MEANS.format("First", "uniform"), partial(_mean, "uniform", "first")),
    Table("rare-4", _MEANS.format("All", "uniform"), partial(_mean, "uniform", "recurrent")),
    Table("rare-5", _RELATIVE.format(1), partial(_relative_bias, "decreasing")),
    Table("rare-6", _RELATIVE.format(3), partial(_relative_bias, "uniform")),
]
