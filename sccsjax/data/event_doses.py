"""A dose date that differs between the rows of a case's events, and may be one dose that was recorded twice."""

import numpy as np
import pandas as pd

from sccsjax.data.clock import Clock
from sccsjax.data.linked import Linked
from sccsjax.data.observation import SeriesColumns
from sccsjax.errors import warn

_FEW_DAYS = 7
_FEWEST_CLOSE = 3


def warn_if_doses_follow_events(rows: Linked, clock: Clock, columns: SeriesColumns, start: str) -> None:
    """A table of doses repeats an event beside each, or leaves it blank. A table of events has one dose for each."""
    if len(rows.case) == len(rows.ids):
        return
    dose, given = clock.read(rows.table, start)
    dosed = np.arange(len(dose)) if given is None else np.flatnonzero(given)
    several_doses = _differs(rows, dosed, dose)
    if not several_doses.any():
        return
    event, has_event = clock.read(rows.table, columns.event, events=True)
    has_event = np.ones(len(event), bool) if has_event is None else has_event
    recurs = _differs(rows, dosed[has_event[dosed]], event)
    has_dose = np.bincount(rows.case[dosed], minlength=len(rows.ids)) > 0
    # Events and doses may be two lists side by side, the shorter padded with blanks.
    is_padded = np.zeros(len(dose), bool) if given is None else has_event & ~given & has_dose[rows.case]
    chosen = dosed[(several_doses & recurs)[rows.case[dosed]]]
    if not len(chosen):
        return
    spell = clock.read(rows.table, columns.start)[0]
    events = np.where(has_event, event, np.nan)
    pairs = pd.DataFrame({"case": rows.case, "spell": spell, "event": events, "dose": dose}).iloc[chosen]
    pairs = pairs.drop_duplicates()
    is_dose_row = pairs.event.isna() | pairs.duplicated(["case", "event"])
    tied = pairs[~pairs.case.isin(np.r_[pairs.case[is_dose_row], rows.case[is_padded]])].groupby(["case", "spell"]).dose
    spread = (tied.max() - tied.min()).groupby(level="case").max()
    spread = spread[spread > 0]
    if is_dose_row.any() or is_padded.any() or (several_doses & ~recurs).any():
        # Other cases show that rows may be doses. Only dates that are close, and too often for chance, are in doubt.
        close = (spread <= _FEW_DAYS) & (not clock.fractional)
        spread = spread[close & (close.sum() >= max(_FEWEST_CLOSE, several_doses.sum() / 2))]
    if cases := len(spread):
        warn(
            f"Column {start!r} has another date beside each event in {cases:,} of the cases, and each is taken as a "
            "dose. If they are records of one dose, give each case one date. If they are several doses, put them in "
            "rows of their own, or in a table under `exposures`."
        )


def _differs(rows: Linked, chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each case, whether it has several values in the chosen rows."""
    case, values = rows.case[chosen], values[chosen]
    one_value = np.zeros(len(rows.ids), values.dtype)
    one_value[case] = values
    return np.bincount(case[one_value[case] != values], minlength=len(rows.ids)) > 0
