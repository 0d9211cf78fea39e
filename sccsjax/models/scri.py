"""The self-controlled risk interval design."""

from collections.abc import Sequence

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import concatenate, intersect, union
from sccsjax.data.series import CaseSeries
from sccsjax.design.design import Design, Interactions
from sccsjax.design.exposure import Exposure
from sccsjax.design.layers import Layer
from sccsjax.design.scales import TimeSetting
from sccsjax.design.schedule import Schedule
from sccsjax.design.trends import time_effects
from sccsjax.design.windows import control_periods
from sccsjax.errors import InputError
from sccsjax.models.case_series import Recipe, read_in_parts
from sccsjax.models.model import Model


def scri_model(
    series: CaseSeries,
    *exposures: Exposure,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    firth: bool = False,
    interactions: Interactions = (),
    end_probe: int = 0,
) -> Model:
    """The self-controlled risk interval design: a case series on the days in a risk or control window alone.

    At least one exposure needs `control` windows. Cases with no event in any window are left out. An exposure that
    is `adjust_only`, such as an infection, adds no days.

    Args:
        end_probe: Only 0. As in OHDSI's package, this design has no term for the last days of observation.
    """
    if end_probe != 0:
        raise InputError("scri compares windows alone, and has no term for a case's last days. Remove end_probe.")
    cohort, layers = read_in_parts(series, exposures, controls=True)
    if not any(exposure.control for exposure in exposures):
        raise InputError("scri needs an exposure with control windows, such as control = [[43, 84]].")
    cohort = cohort.map(lambda part: within_windows(part, layers, exposures))
    effects = time_effects(cohort, age=age, season=season, calendar=calendar)
    return Recipe("scri").model(Design.of(layers, effects, interactions), cohort).with_firth(firth)


def within_windows(cohort: Cohort, layers: Sequence[Layer], exposures: Sequence[Exposure]) -> Cohort:
    windows = []
    for exposure, layer, eras in zip(exposures, layers, cohort.eras, strict=True):
        if not exposure.adjust_only:
            control = control_periods(Schedule.of(exposure), exposure.control_windows, eras, cohort.clock)
            windows += [layer.spans(cohort).periods, control]
    return cohort.observed_in(intersect(union(concatenate(windows)), cohort.spells)[1], "a risk or control window")
