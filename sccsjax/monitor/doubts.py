"""Warnings for where a look follows its rules, but its verdict may mislead."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from sccsjax.data.cohort import Cohort
from sccsjax.data.periods import FOREVER, Periods, axis_position, changes, covers, intersect, take, union
from sccsjax.design.exposure import Exposure
from sccsjax.design.schedule import Schedule, is_last, lags
from sccsjax.design.windows import control_periods
from sccsjax.errors import warn
from sccsjax.inference.shared_information import MUCH_SHARED, shared_information
from sccsjax.inference.solved import Solved
from sccsjax.monitor.trials import RISK, PerEvent, Trials

_IMPLAUSIBLE = 1e-6
_STRAY = 0.02
"""The share of events at each end that may have slipped into an extract."""
_FEWEST_UNTESTED = 3
_UNLIKELY = 1e-3
_FAR_TOO_FEW = 1 / 4
"""Of the events expected. A dip before the dose, or a time effect that fits loosely, leaves more."""


def warn_of_untested_events(trials: Trials, has_passed: Bool[np.ndarray, " events"]) -> None:
    in_risk = has_passed & (trials.arm >= 0) & (trials.arm % 2 == RISK)
    untested = np.count_nonzero(in_risk & ~trials.is_informative)
    if untested >= max(_FEWEST_UNTESTED, in_risk.sum() / 10):
        warn(
            f"{untested:,} of the {in_risk.sum():,} events in a risk window are not tested, since their dose has no "
            "control day, so an excess after those doses CANNOT signal. A later dose's windows may have taken the "
            "days, or observation may have ended. Each dose needs a control window that stays clear of the next's."
        )


def warn_if_only_near_doses(cohort: Cohort, exposure: Exposure) -> None:
    """An extract for this design often has only the events near a dose, beside whole periods of observation."""
    from scipy.stats import binom

    eras, lag = cohort.eras[0], _lags_from_nearest_dose(cohort)
    if not (has_dose := np.abs(lag) < FOREVER).any():
        return
    windows = lags([*exposure.term_windows, *exposure.control_windows], cohort.clock)
    low, high = np.quantile(lag[has_dose], [_STRAY, 1 - _STRAY], method="nearest")
    first, stop = min(low, windows.min()), max(high + 1, windows.max())
    near = intersect(union(Periods(eras.case, eras.start + first, eras.start + stop)), cohort.spells)[1]
    inside, observed = (np.bincount(days.case, days.stop - days.start, len(cohort)) for days in (near, cohort.spells))
    far, expected = ~covers(near, cohort.events)[has_dose], (1 - inside / observed)[cohort.events.case[has_dose]]
    if expected.mean() > 1 / 3 and binom.cdf(far.sum(), len(far), expected.mean()) < _IMPLAUSIBLE:
        warn(
            f"Days {first} to {stop - 1} from a dose have {1 - far.mean():.0%} of the events, but only "
            f"{1 - expected.mean():.0%} of the observed time. If the data leave out the events of other days, the "
            "fitted time effects are WRONG, and false signals are likely. Add those events, or give known `ratios`."
        )


def warn_if_a_side_lacks_events(
    cohort: Cohort, exposure: Exposure, chances: Callable[[Periods], Float[np.ndarray, " periods"]]
) -> None:
    """As when an extract has only the events after a dose. The yardstick is control days, which have no excess."""
    from scipy.stats import binom

    def found_and_expected(days: Periods) -> tuple[int, float]:
        return int(covers(days, cohort.events).sum()), float(cohort.event_counts()[days.case] @ chances(days))

    eras, windows = cohort.eras[0], lags([*exposure.term_windows, *exposure.control_windows], cohort.clock)
    forever = np.full(len(eras.case), FOREVER)
    sides = {
        "before": take(Periods(eras.case, -forever, eras.start + min(windows.min(), 0)), changes(eras.case)),
        "after": take(Periods(eras.case, eras.start + windows.max(), forever), is_last(eras.case)),
    }
    control = union(control_periods(Schedule.of(exposure), exposure.control_windows, eras, cohort.clock))
    in_control, expected_in_control = found_and_expected(control)
    for side, days in sides.items():
        found, expected = found_and_expected(days)
        if found * expected_in_control >= _FAR_TOO_FEW * expected * in_control:
            continue
        if binom.cdf(found, found + in_control, expected / (expected + expected_in_control)) < _UNLIKELY:
            warn(
                f"Cases with a dose have {found:,} events {side} all of their windows, where the fitted time effects "
                f"expect {expected:,.0f}. If the data leave out those events, if an event stops vaccination, or if the "
                "groups are too wide, those effects are WRONG, and false signals are likely. Add the events, observe "
                "only the days on which events are recorded, or give known `ratios`."
            )


def _lags_from_nearest_dose(cohort: Cohort) -> PerEvent:
    """Far off for a case that has none."""
    doses, events = axis_position(cohort.eras[0].case, cohort.eras[0].start), axis_position(*cohort.events)
    following = np.searchsorted(doses, events)
    since, until = events - doses.take(following - 1, mode="clip"), events - doses.take(following, mode="clip")
    return np.where(np.abs(since) < np.abs(until), since, until)


def warn_if_absorbed(null: Solved, risk_terms: Bool[np.ndarray, " terms"]) -> None:
    if (share := shared_information(null, risk_terms)) > MUCH_SHARED:
        warn(
            f"The fitted time effects take up {share:.0%} of the information about the risk window, so they can hide a "
            "real excess, and the ratio is too near 1: do not read no signal as safety. Give known `ratios` in "
            "[monitor], or observe the cases for longer outside the windows."
        )


def warn_if_extreme(chances: Float[np.ndarray, " events"]) -> None:
    if extreme := np.count_nonzero(np.minimum(chances, 1 - chances) < _IMPLAUSIBLE):
        warn(
            f"There are too few events to fit the time effects: {extreme:,} of the new ones get a chance of nearly 0 "
            "or 1, and count although they say nothing. Use a simpler effect, or known `ratios`."
        )
