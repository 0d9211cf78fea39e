"""A term for each case's last days, which takes up the events that end observation."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Spans
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.terms import Term
from sccsjax.errors import InputError
from sccsjax.settings import whole_number

END_OF_OBSERVATION = "end of observation"


def end_probes(days: int, exposures: Sequence[Exposure]) -> list[Layer]:
    """None for 0 days."""
    if not whole_number(days, 0, "end_probe"):
        return []
    if any(exposure.name == END_OF_OBSERVATION for exposure in exposures):
        raise InputError(f"exposure {END_OF_OBSERVATION!r} has the name of end_probe's term. Choose a different name.")
    term = Term(END_OF_OBSERVATION, "last day" if days == 1 else f"last {int(days)} days", "window")
    return [Layer([term], np.eye(1), partial(_last_days, int(days)))]


def _last_days(days: int, cohort: Cohort) -> Spans:
    if cohort.clock.fractional:
        raise InputError("end_probe counts days, and this study's times are fractional. Leave it out.")
    case, stop = np.arange(len(cohort)), cohort.last_days() + 1
    return Spans(case, stop - days, stop, np.zeros_like(case))
