"""The table of person-periods that the case-crossover and case-time-control designs analyse."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import Periods, axis_position, intersect, ranges, take, union
from sccsjax.data.series import CaseSeries, subjects_of
from sccsjax.design.doubts import warn_of_doubts
from sccsjax.design.exposure import Exposure, check_exposures
from sccsjax.design.exposure_layers import exposure_layers
from sccsjax.design.joining import with_chosen_eras
from sccsjax.design.windows import exposure_spans
from sccsjax.errors import InputError, warn
from sccsjax.settings import listed, whole_number


def person_periods(
    series: CaseSeries, *exposures: Exposure, period: int = 1, lags: Sequence[int] | None = None
) -> pd.DataFrame:
    """A row for each subject and period, up to the first event or else the end of observation.

    Periods count back from that last day, and only those that are observed throughout are kept. A subject who is not
    observed for all of the last period is left out, with a warning. Read the table with `Strata`, for `case_crossover`
    or `case_time_control`.

    Args:
        series: The subjects, in whole days or dates. Those with a blank event are kept.
        *exposures: Each of their windows becomes a column. Control windows and penalties play no part.
        period: The days in a period.
        lags: The control periods, by how many periods they lie before the last. By default all earlier periods.

    Returns:
        The columns `case`, `time` (the period's last day), `lag` (0 for the last period), `event`, `weight`, and a
        0 or 1 for each exposure window: whether any day of the period is in it. A quantity, or a term of a spline,
        has its mean over the period's days instead. An exposure with one window gives the column its name.

    Raises:
        InputError: The times are fractional, an exposure or a setting is wrong, two columns would have one name, or
            the table would be too large.
    """
    cohort, levels = _subjects(series, exposures)
    period = whole_number(period, 1, "period")
    limits.check(period, limits.SPAN, "days in a period", "Shorten it.")
    periods, lag = _periods(cohort, period, lags)
    day = periods.stop - 1
    columns = {
        "case": cohort.cases.id[periods.case],
        "time": day.astype("datetime64[D]") if cohort.clock.dates else day,
        "lag": lag,
        "event": ((lag == 0) & (cohort.event_counts() > 0)[periods.case]).astype(np.int8),
        "weight": cohort.cases.weight.astype(np.int64)[periods.case],
    }
    for name, values in _exposure_columns(cohort, exposures, levels, periods):
        if name in columns:
            raise InputError(f"the table would have two columns called {name!r}. Rename the exposure.")
        columns[name] = values
    return pd.DataFrame(columns)


def _subjects(series: CaseSeries, exposures: Sequence[Exposure]) -> tuple[Cohort, list[list[str]]]:
    """Everybody, with or without an event, and each exposure's `by` levels."""
    check_exposures(exposures)
    cohort, levels = subjects_of(series, exposures)
    if cohort.clock.fractional:
        raise InputError("person-periods are made of whole days. Round the times, and leave `fractional` out.")
    for exposure in exposures:
        if exposure.control or exposure.penalty:
            warn(
                f"The control windows or penalty of {exposure.name!r} have no part in person-periods, and are not used."
            )
    firsts = with_chosen_eras(cohort, exposures).first_events()
    if lost := len(cohort) - len(firsts):
        warn(f"Subjects whose first event is in time that the study leaves out are left out with it: {lost:,}.")
    return firsts, levels


def _periods(cohort: Cohort, length: int, lags: Sequence[int] | None) -> tuple[Periods, Int[np.ndarray, " periods"]]:
    """The periods in time order, and the lag of each."""
    spells = cohort.spells
    stop = spells.last_days() + 1
    stop[cohort.events.case] = cohort.events.day + 1
    spells = union(spells)  # a period may lie across spells that touch
    # A spell holds the periods whose lags run from `nearest` up to, but not including, `beyond`.
    nearest = np.maximum(-((spells.stop - stop[spells.case]) // length), 0)
    beyond = np.maximum((stop[spells.case] - spells.start) // length, nearest)
    usable = np.zeros(len(cohort), bool)
    usable[spells.case[(nearest == 0) & (beyond > 0)]] = True
    if not usable.all():
        warn(f"Subjects who are not observed for all of their last {length} days are left out: {(~usable).sum():,}.")
    chosen = np.arange(beyond.max()) if lags is None else _lags(lags)
    low, high = np.searchsorted(chosen, [nearest, beyond])
    count = (high - low) * usable[spells.case]
    limits.check(count.sum(), limits.PERSON_PERIODS, "person-periods", "Choose a longer `period`, or a few `lags`.")
    # Time order is that of falling lags, so the places in `chosen` are counted as negatives.
    spell, negated_place = ranges(1 - high, count)
    case, lag = spells.case[spell], chosen[-negated_place]
    end = stop[case] - lag * length
    return Periods(case, end - length, end), lag


def _lags(lags: Sequence[int]) -> Int[np.ndarray, " lags"]:
    if not (chosen := [whole_number(lag, 1, "a lag") for lag in listed(lags)]):
        raise InputError("lags is empty. List the control periods, or leave it out to use all earlier periods.")
    limits.check(max(chosen), limits.SPAN, "periods in a lag", "Shorten it.")
    return np.unique([0, *chosen])


def _exposure_columns(
    cohort: Cohort, exposures: Sequence[Exposure], levels: list[list[str]], periods: Periods
) -> Iterator[tuple[str, np.ndarray]]:
    """Each term's name as a column, and its value in each period."""
    layers = exposure_layers(exposures, cohort, levels, exposure_spans)
    warn_of_doubts(exposures, cohort, levels)
    for layer in layers:
        spans = layer.spans(cohort)
        for term, value_at_level in zip(layer.terms, layer.dense_basis().T, strict=True):
            label = re.sub(r"\W+", "_", re.sub(r"-(?=\d)", "minus ", term.label))
            name = term.effect if len(layer.terms) == 1 else f"{term.effect}_{label}"
            applying = take(spans, value_at_level[spans.level] != 0)
            span, shared = intersect(applying.periods, periods)
            period_starts = axis_position(periods.case, periods.start)
            period = np.searchsorted(period_starts, axis_position(shared.case, shared.start), "right") - 1
            amount = value_at_level[applying.level[span]] * (shared.stop - shared.start)
            total = np.bincount(period, amount, len(periods.case))
            yield name, (total > 0).astype(np.int8) if term.is_indicator else total / (periods.stop - periods.start)
