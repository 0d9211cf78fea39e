"""One site's or control's part in a result: its profile, or the reason why it has none."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.errors import warn
from sccsjax.evidence.intervals import NUMBERS, own_row, some
from sccsjax.evidence.profiles import Profile

Entries = Mapping[str, Profile | str]
"""By name. Text says why that one is left out."""


class Question(NamedTuple):
    """One term, with what each site has on it."""

    effect: str
    label: str
    entries: Entries
    is_masked: bool = False
    """Whether a profile would give away a masked count, so that the pooled one is not to be shown."""


def screened(entries: Entries) -> dict[str, Profile | str]:
    """A flat profile says nothing, and must not pass for one more site or control."""
    return {
        name: "its profile is flat" if isinstance(entry, Profile) and _is_flat(entry) else entry
        for name, entry in entries.items()
    }


def _is_flat(profile: Profile) -> bool:
    slopes = 0 if profile.derivatives is None else np.abs(profile.derivatives).max()
    return bool(np.ptp(profile.values) + slopes * np.ptp(profile.points) < 1e-6)


def usable(entries: Entries) -> dict[str, Profile]:
    return {name: entry for name, entry in entries.items() if isinstance(entry, Profile)}


def left_out(entries: Entries) -> str:
    """In words. Blank if none is."""
    return some([f"{name} ({entry})" for name, entry in entries.items() if isinstance(entry, str)])


def warn_of_left_out(entries: Entries, of: str) -> None:
    if words := left_out(entries):
        warn(f"Left out of {of}: {words}.")


def entry_table(entries: Entries, column: str, level: float) -> pd.DataFrame:
    """Each one's own estimate and profile interval, and whether it was `used`."""
    blank = dict.fromkeys(NUMBERS, np.nan)
    rows = [
        {column: name}
        | (own_row(entry, level) if isinstance(entry, Profile) else blank | {"status": entry})
        | {"used": isinstance(entry, Profile)}
        for name, entry in entries.items()
    ]
    return pd.DataFrame(rows)
