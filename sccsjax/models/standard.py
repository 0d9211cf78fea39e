"""The standard self-controlled case series."""

from sccsjax.data.series import CaseSeries
from sccsjax.design.design import Design, Interactions
from sccsjax.design.end_probe import end_probes
from sccsjax.design.exposure import Exposure
from sccsjax.design.scales import TimeSetting
from sccsjax.design.trends import time_effects
from sccsjax.models.case_series import Recipe, read_in_parts
from sccsjax.models.model import Model


def standard_model(
    series: CaseSeries,
    *exposures: Exposure,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    firth: bool = False,
    interactions: Interactions = (),
    end_probe: int = 0,
) -> Model:
    """Compares each case's risk windows with the rest of its observation (Farrington 1995).

    It assumes that events are independent or rare, and change neither later exposure nor the end of observation.

    Args:
        end_probe: Adds a term for this many last days of each case. OHDSI's package has one of 30 by default.
    """
    probes = end_probes(end_probe, exposures)
    cohort, layers = read_in_parts(series, exposures)
    effects = time_effects(cohort, age=age, season=season, calendar=calendar)
    return Recipe("standard").model(Design.of(layers, effects, interactions, probes), cohort).with_firth(firth)
