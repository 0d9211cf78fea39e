"""Rows that give the same dose again. Where all doses apply at once, it matters whether they are one dose or two."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Eras
from sccsjax.data.linked import Linked
from sccsjax.data.periods import axis_position, rank, take
from sccsjax.errors import warn

_DOSE = ["case", "start", "last"]
_ERA = [*_DOSE, "level"]


@dataclass(frozen=True)
class RepeatedRows:
    rows: Linked
    clock: Clock
    doses: pd.DataFrame
    """The rows whose case, start and end stand in another row too, with their level and event. Indexed by row."""

    @classmethod
    def of(
        cls, rows: Linked, clock: Clock, start: str, end: str | None, level: np.ndarray, event: str | None
    ) -> "RepeatedRows":
        """`event` is the column of events, if this table has it."""
        first, given = clock.read(rows.table, start)
        repeated = pd.Index(axis_position(rows.case, first)).duplicated(keep=False)
        chosen = np.flatnonzero(repeated if given is None else repeated & given)

        def ticks_or_nan(column: str | None) -> np.ndarray:
            if column is None or not len(chosen):
                return np.full(len(chosen), np.nan)
            ticks, filled = clock.read(rows.table, column)
            return (ticks if filled is None else np.where(filled, ticks, np.nan))[chosen]

        columns = {
            "case": rows.case[chosen],
            "start": first[chosen],
            "last": np.nan_to_num(ticks_or_nan(end)).astype(np.int64),
            "level": level[chosen],
            "event": ticks_or_nan(event),
        }
        doses = pd.DataFrame(columns, index=chosen)
        return cls(rows, clock, doses[doses.duplicated(_DOSE, keep=False)])

    def warn_if_levels_describe_events(self, column: str) -> None:
        """Drugs that are taken together stand beside the same event. A diagnosis has an event to itself."""
        several = self.doses[self.doses.groupby(_DOSE)["level"].transform("nunique") > 1]
        if not len(several) or several.event.isna().any():
            return
        levels_per_event = several.groupby([*_DOSE, "event"])["level"].nunique()
        if levels_per_event.max() == 1:
            warn(
                f"{len(several.drop_duplicates(_DOSE)):,} doses are repeated with another value of {column!r} for each "
                "event, and are taken as several. If that column describes events, fit each kind on its own with "
                "fit_each(by=...) or [each]."
            )

    def added_to(self, eras: Eras, name: str, spell_start: str | None) -> Eras:
        """The eras, each as often as it was prescribed. `spell_start` is that column, if this is the table of cases.

        There a dose is repeated beside each event and spell, so only rows that are equal throughout count twice.
        """
        equal = self.doses[self.doses.duplicated(_ERA, keep=False)]
        if not len(equal):
            return eras
        equal = equal.assign(kind=self.rows.table.row_kinds(equal.index.to_numpy()) if spell_start else 0)
        if spell_start:
            spell = self.clock.read(self.rows.table, spell_start)[0][equal.index]
            self._warn_of_merged(equal.assign(spell=spell).drop_duplicates("kind"), name)
        copies = equal.groupby([*_ERA, "kind"]).size().groupby(_ERA).max()
        last = np.zeros_like(eras.start) if eras.last is None else eras.last
        listed = pd.MultiIndex.from_arrays([eras.case, eras.start, last, eras.level])
        count = copies.reindex(listed, fill_value=1).to_numpy()
        if more := (count - 1).sum():
            warn(
                f"{more:,} rows of {name!r} repeat an era and its quantity, and are added to it. If they are second "
                "records of one prescription, remove them."
            )
        eras = take(eras, np.arange(len(count)).repeat(count))
        return eras._replace(dose=rank(eras.case))

    @staticmethod
    def _warn_of_merged(equal: pd.DataFrame, name: str) -> None:
        """An event or a spell of its own is a reason to repeat a dose. Other rows may be prescriptions."""
        era_in_spell = [*_ERA, "spell"]
        beside_same_event = equal.duplicated([*era_in_spell, "event"])
        repeated_without_event = equal.event.isna() & equal.duplicated(era_in_spell, keep=False)
        stands_beside_an_event_too = equal.groupby(era_in_spell).event.transform("count").gt(0)
        if merged := (beside_same_event | (repeated_without_event & stands_beside_an_event_too)).sum():
            warn(
                f"{merged:,} rows of the cases repeat an era of {name!r} and its quantity, and are taken as the same "
                "era. If they are further prescriptions, give them in a table of their own, under `exposures`."
            )
