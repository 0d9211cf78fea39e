"""Which rows make up a stratum, a place's series or a cluster: by columns, and by parts of the date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from sccsjax.data.linked import Linked
from sccsjax.data.restrictions import Restrictions, checked_ranges
from sccsjax.errors import InputError, gather, warn
from sccsjax.io.table import Table
from sccsjax.settings import listed, one_of, quoted

_MONTHS = np.array(["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"])
_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])


class Grouping(NamedTuple):
    group: Int[np.ndarray, " rows"]
    names: Shaped[np.ndarray, " groups"]
    """As text."""

    @classmethod
    def of(cls, values: pd.Series | np.ndarray) -> "Grouping":
        group, levels = pd.factorize(values, sort=True)
        return cls(group, np.asarray(levels.astype(str), object))

    @classmethod
    def crossing(cls, parts: Sequence["Grouping"], rows: int) -> "Grouping":
        """The combinations that occur, in order. With no parts all rows are one group."""
        group, names = np.zeros(rows, np.int64), np.array([""], object)
        for k, part in enumerate(parts):
            group, pairs = pd.factorize(group * len(part.names) + part.group, sort=True)
            earlier, latest = np.divmod(pairs, len(part.names))
            names = names[earlier] + ", " * bool(k) + part.names[latest].astype(object)
        return cls(group, names)


DATE_PARTS: dict[str, Callable[[np.ndarray], Grouping]] = {
    "year": lambda days: Grouping.of(days.astype("M8[D]").astype("M8[Y]").astype(int) + 1970),
    "month": lambda days: Grouping(days.astype("M8[D]").astype("M8[M]").astype(int) % 12, _MONTHS),
    "weekday": lambda days: Grouping((days + 3) % 7, _WEEKDAYS),  # 1970 began on a Thursday
}


@dataclass(frozen=True)
class Layout:
    """The settings of `Strata` that say how its rows belong together."""

    stratum: tuple[str, ...]
    """The columns that make the strata, with the parts of the date in `stratify`."""
    stratify: tuple[str, ...] = ()
    place: tuple[str, ...] | None = None
    """The columns whose rows are one series in time. None if the settings do not say."""
    time: str | None = None
    period: Restrictions = field(default_factory=Restrictions)
    """The dates that are studied."""

    @classmethod
    def of(cls, stratum: object, stratify: object, place: object, time: str | None, period: object = None) -> "Layout":
        strata, places = column_names(stratum, "stratum"), column_names(place, "place")
        if stratify is None:
            if period is not None:
                raise InputError("period chooses the days of a time-stratified study. Add `stratify`, or leave it out.")
            if not strata:
                raise InputError("the strata need the key 'stratum', to name their column, or 'stratify' with 'time'.")
            return cls(strata, (), places if place is not None else strata if len(strata) == 1 else None, time)
        if not isinstance(stratify, str) or not (parts := stratify.replace(",", " ").split()):
            raise InputError(f'stratify must be text such as "year month weekday", not {quoted(stratify)}.')
        for part in parts:
            one_of(part, DATE_PARTS, "a word of stratify")
        if time is None:
            raise InputError("stratify makes strata from dates. Name their column as `time`.")
        columns = tuple(dict.fromkeys([*places, *strata]))
        date_parts = tuple(part for part in DATE_PARTS if part in parts)
        return cls(columns, date_parts, columns, time, Restrictions(checked_ranges(period)))

    @property
    def key(self) -> str:
        """The column by which a message names a row."""
        return self.stratum[0] if self.stratum else str(self.time)

    @property
    def noun(self) -> str:
        return "stratum" if not self.stratify else "place" if self.stratum else "day"

    def strata(self, table: Table) -> Linked:
        if len(self.stratum) == 1 and not self.stratify:
            return Linked.of(table)
        group, names = self.grouping(table, self.stratum, self.stratify)
        if self.stratify and "year" not in self.stratify and len(self._date_part(table, "year").names) > 1:
            warn('stratify has no "year", so days of different years are compared, and a trend is a bias. Add it.')
        return Linked(table, names, group)

    def grouping(self, table: Table, columns: Sequence[str], date_parts: Sequence[str] = ()) -> Grouping:
        found = gather(
            *(partial(levels_of, table, column) for column in columns),
            *(partial(self._date_part, table, part) for part in date_parts),
        )
        return Grouping.crossing(found, len(table))

    def _date_part(self, table: Table, part: str) -> Grouping:
        return DATE_PARTS[part](dates_of(table, str(self.time)).astype(np.int64))


def column_names(given: object, setting: str) -> tuple[str, ...]:
    names = listed(given) if isinstance(given, str | list | tuple | None) else (given,)
    if wrong := [name for name in names if not isinstance(name, str) or not name.strip()]:
        shown = repr(wrong[0]) if np.isscalar(wrong[0]) and len(names) == 1 else type(given).__name__
        raise InputError(f"{setting} must be the name of one column, or a list of them, not {shown}.")
    return tuple(dict.fromkeys(names))


def levels_of(table: Table, column: str) -> Grouping:
    levels = table.levels(column)
    Linked.apart(table).require(column, levels.notna().to_numpy())
    return Grouping.of(levels)


def dates_of(table: Table, column: str, *, blanks: bool = False) -> np.ndarray:
    """In whole days since 1970."""
    values, has_dates = table.times(column)
    Linked.apart(table).require(column, None if blanks else ~np.isnan(values))
    if has_dates is False:
        raise InputError(
            f"stratify needs dates, and column {column!r} of {table.name} has numbers. If they stand for dates, set "
            "date_format. Otherwise name the columns that make the strata as `stratum`."
        )
    return np.floor(values)
