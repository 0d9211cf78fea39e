"""The columns of an R data frame, by their classes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal

from sccsjax import limits
from sccsjax.io.cells import Unreadable
from sccsjax.io.formats import r_objects as r
from sccsjax.io.formats.r_objects import RObject
from sccsjax.io.formats.stored_columns import decoded, timestamps, with_unreadable
from sccsjax.io.midnights import DAY, MOST_EAST, are_midnights

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_UNITS = {"yearmon": "years", "yearqtr": "years", "ITime": "seconds", "times": "fractions of a day"}
_PLAIN = {"AsIs", "labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "numeric", "double", "integer"}
_CONVERT = "Convert it in R, with as.Date(), as.numeric() or as.character()."
_NAME_THE_ZONE = 'In R, convert it with as.Date(x, tz = "...") for the zone where it was made.'


class Column(NamedTuple):
    values: pd.Series
    caution: str | None = None
    unit: str | None = None


class _UnreadableError(Exception):
    """What the column is instead, as the end of a sentence about it."""


def column(stored: RObject, rows: int) -> Column:
    """One that can't be read is marked so, and spoils nothing unless it is used."""
    try:
        found = _by_class(expanded(stored), rows)
        if len(found.values) != rows:
            raise _UnreadableError("is a matrix, with several values in a row")
    except _UnreadableError as error:
        return _unreadable(rows, f"{error},")
    except (ValueError, LookupError, TypeError):
        return _unreadable(rows, "does not have the parts that its R class calls for,")
    return found


def _unreadable(rows: int, problem: str) -> Column:
    return Column(pd.Series(np.full(rows, Unreadable("...", problem, _CONVERT)), dtype=object))


def words(stored: RObject | None) -> list[str | Unreadable | None]:
    """The elements of a character vector. Anything else has none."""
    if stored is None or (stored := expanded(stored)).kind != r.TEXT:
        return []
    found = np.empty(len(stored.value), object)
    encodings = np.array([encoding for _, encoding in stored.value], object)
    for encoding in set(encodings):
        places = np.flatnonzero(encodings == encoding)
        found[places] = decoded([stored.value[place][0] for place in places], encoding)
    return found.tolist()


def attribute(stored: RObject, name: str) -> list[str]:
    return [str(word or "") for word in words(stored.attributes.get(name))]


def expanded(stored: RObject) -> RObject:
    """R keeps some vectors in a compact form: a sequence, a wrapper, or numbers that are yet to become text."""
    if stored.kind != r.COMPACT:
        return stored
    about, state = stored.value
    form = about.value[0][1].value
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = state.value
        limits.check(count, limits.FILE_CELLS, "rows in an R vector", "Keep only the study's rows.")
        kind, dtype = (r.INTEGER, np.int32) if form == "compact_intseq" else (r.REAL, np.float64)
        return RObject(kind, (first + step * np.arange(count)).astype(dtype), stored.attributes)
    if form.startswith("wrap_"):
        inner = expanded(state.value[0][1] if state.kind == r.PAIRS else state.value[0])
        return RObject(inner.kind, inner.value, stored.attributes)
    if form == "deferred_string":
        numbers = _floats(state.value[0][1]).tolist()
        text = [(None if np.isnan(number) else _as_character(number).encode(), "ascii") for number in numbers]
        return RObject(r.TEXT, text, stored.attributes)
    return stored


def _as_character(number: float) -> str:
    return str(int(number)) if number.is_integer() else f"{number:.15g}"


def _floats(stored: RObject) -> np.ndarray:
    stored = expanded(stored)
    if stored.kind not in (r.LOGICAL, r.INTEGER, r.REAL):
        raise _UnreadableError("holds neither numbers nor text")
    missing = np.isnan(stored.value) if stored.kind == r.REAL else stored.value == r.NA_INTEGER
    return np.where(missing, np.nan, stored.value)  # R's own NA is a NaN that makes arithmetic signal


def _by_class(stored: RObject, rows: int) -> Column:
    classes = attribute(stored, "class")
    if "POSIXlt" in classes:
        return Column(_broken_down(stored, rows))
    if stored.kind == r.LIST:
        raise _UnreadableError(f"is a {'data frame' if 'data.frame' in classes else 'list'}, not a vector")
    if stored.kind == r.TEXT:
        text = pd.Series(words(stored), dtype=object)
        return Column(text.mask(text.isin(attribute(stored, "na_values"))))
    if "factor" in classes:
        return Column(_factor(stored, "ordered" in classes))
    if "integer64" in classes and stored.kind == r.REAL:
        integers = stored.value.view(np.int64)  # bit64 keeps their bits in doubles
        return Column(pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)))
    return _numeric(stored, classes, _without_user_missing(stored))


def _numeric(stored: RObject, classes: list[str], values: np.ndarray) -> Column:
    if "Date" in classes:
        return Column(timestamps(np.floor(values) * DAY))
    if "POSIXct" in classes:
        return _instants(values, "".join(attribute(stored, "tzone")[:1]))
    if "dates" in classes:
        return Column(timestamps((np.floor(values) + _chron_origin(stored)) * DAY))
    if "difftime" in classes and (unit := "".join(attribute(stored, "units"))) in _SECONDS:
        return Column(pd.Series(values * _SECONDS[unit] / DAY))
    if "Duration" in classes:
        return Column(pd.Series(values / DAY))
    if classes and "package" in stored.attributes["class"].attributes:
        # An S4 object, such as lubridate's Period, keeps part of its meaning in its slots.
        raise _UnreadableError(f"has the R class {classes[0]}")
    column = pd.Series(values).astype({r.LOGICAL: "boolean", r.INTEGER: "Int32", r.REAL: "float64"}[stored.kind])
    if unknown := [name for name in classes if name not in _PLAIN]:
        return Column(column, unit=f"{_UNITS.get(unknown[0], 'units of its own')} (R class {unknown[0]})")
    return Column(column)


def _without_user_missing(stored: RObject) -> np.ndarray:
    """haven can keep SPSS's user-missing codes among the values."""
    values = _floats(stored)
    if codes := stored.attributes.get("na_values"):
        values[np.isin(values, _floats(codes))] = np.nan
    if ends := stored.attributes.get("na_range"):
        values[(values >= _floats(ends)[0]) & (values <= _floats(ends)[-1])] = np.nan
    return values


def _factor(stored: RObject, ordered: bool) -> pd.Series:
    levels = words(stored.attributes.get("levels"))
    places, distinct = pd.factorize(np.array(levels, object))  # NA can be a level
    numbers = np.nan_to_num(_floats(stored)).astype(np.int64)
    if ((numbers < 0) | (numbers > len(levels))).any():
        raise _UnreadableError("is a factor with codes that have no level")
    values = pd.Series(pd.Categorical.from_codes(np.append(-1, places)[numbers], distinct, ordered=ordered))
    return values.astype(object) if any(isinstance(level, Unreadable) for level in levels) else values


def _chron_origin(stored: RObject) -> int:
    if "origin" not in stored.attributes:
        return 0
    origin = stored.attributes["origin"]
    parts = dict(zip(attribute(origin, "names") or ["month", "day", "year"], _floats(origin), strict=True))
    return int(np.datetime64("{year:04.0f}-{month:02.0f}-{day:02.0f}".format(**parts)).astype(np.int64))


def _broken_down(stored: RObject, rows: int) -> pd.Series:
    """POSIXlt has the clock time in parts. Arithmetic can leave them out of range, and R recycles the short ones."""
    second, minute, hour, day, month, year = (np.resize(_floats(part), rows) for part in stored.value[:6])
    months = (year - 70) * 12 + month
    first = np.nan_to_num(months, posinf=0, neginf=0).astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
    seconds = np.where(np.isnan(months), np.nan, first) + (day - 1) * DAY + hour * 3600 + minute * 60 + second
    return timestamps(np.where(np.isinf(second), second, seconds))


def _instants(seconds: np.ndarray, zone: str) -> Column:
    """POSIXct. Without a zone of its own, R shows it in the computer's, which need not be where it was made."""
    try:
        local = timestamps(seconds, zone or tzlocal())
    except (KeyError, ValueError):
        raise _UnreadableError(f"has the unknown time zone {zone!r}") from None
    if zone or local.dtype.kind != "M":
        return Column(local)
    shown = np.where(local.isna(), np.nan, local.to_numpy().astype("datetime64[s]").astype(np.int64))
    if not (shown % DAY > 0).any():
        return Column(local)
    problem = "has no time zone, and looks like midnights of another zone than this computer's,"
    caution = f"has no time zone, so its days are those of this computer's zone. {_NAME_THE_ZONE}"
    return Column(
        with_unreadable(local, _on_the_wrong_day(seconds, shown), local.to_numpy(), problem, _NAME_THE_ZONE), caution
    )


def _on_the_wrong_day(seconds: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """If these are dates, made midnights in some zone from 10 hours west to 13 east: those `shown` on another day."""
    given = ~np.isnan(seconds)
    noons = (shown[given] % DAY == DAY / 2).all()
    if noons or not are_midnights(seconds[given]):
        return np.zeros(len(seconds), bool)
    return given & (np.floor((seconds + MOST_EAST) / DAY) != np.floor(shown / DAY))
