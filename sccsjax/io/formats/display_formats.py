"""What the numbers of Stata, SAS and SPSS mean. They store times as plain numbers, and only a format says so."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.io.formats.stored_columns import timestamps, with_unreadable
from sccsjax.io.midnights import DAY
from sccsjax.io.reading import DAY_COUNTS


class Meaning(NamedTuple):
    convert: Callable[[np.ndarray], pd.Series] = pd.Series
    unit: str | None = None
    """What the numbers count, if they are times but not days."""


_SINCE_1960 = DAY_COUNTS["sas"].origin * DAY
_SINCE_1582 = DAY_COUNTS["spss"].origin * DAY

_AFTER_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_STATA_UNITS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years", "y": "years", "b": "business days"}

# A SAS format's name may end in a letter for the separator, or begin with three for a language.
_SAS_DATETIME = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|NLDATM\w*|[A-Z]{3}DFDT|J(?:DATE|NENGO)T\w*"
    r"|(?:[BE]|IS|ND)8601(?:D[NTXZ]|LX)|TOD"
)
_SAS_DATE = (
    r"DATE|DAY|DOWNAME|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(?:PD)?JUL(?:DAY|IAN|G|I)|MON(?:NAME|TH|YY)"
    r"|QTRR?|WEEKDA(?:TE|TX|Y)|(?:YY)?WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|YYQZ|NLDATE\w*|(?:[BE]|IS|ND)8601DA"
    r"|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|H(?:EB)?DATE|MINGUO|J?NENGO\w*|JDATE\w*"
)
_SAS_TIME = r"TIME|TIMEAMPM|HHMM|HOUR|MMSS|NLTIM(?:E|AP)|(?:[BE]|IS|ND)8601(?:T[MXZ]|LZ)"


def stata(display: str) -> Meaning:
    """The letter after %t decides. What follows it, as in %tdDD/NN/CCYY, only changes how a value is shown."""
    found = re.match(r"%-?(?:t([cCdwmqhyb])|d)", display)
    if not found:
        return Meaning()
    kind = found[1] or "d"
    if kind in _STATA_UNITS:
        return Meaning(unit=f"{_STATA_UNITS[kind]} (format {display})")
    return Meaning(_days_since_1960 if kind == "d" else partial(_stata_timestamps, leap_seconds=kind == "C"))


def sas(display: str) -> Meaning:
    name = _without_width(display)
    if re.fullmatch(_SAS_DATETIME, name):
        return Meaning(_seconds_since_1960)
    if re.fullmatch(_SAS_DATE, name):
        return Meaning(_days_since_1960)
    return Meaning(_clock_times) if re.fullmatch(_SAS_TIME, name) else Meaning()


def spss(display: str) -> Meaning:
    name = _without_width(display)
    if re.fullmatch("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", name):
        return Meaning(lambda seconds: timestamps(seconds + _SINCE_1582))
    if name == "DTIME":
        return Meaning(lambda seconds: pd.Series(seconds / DAY))
    return Meaning(_clock_times) if name in ("TIME", "MTIME") else Meaning()


def _without_width(display: str) -> str:
    return re.sub(r"\d*\.?\d*$", "", display.strip().upper())


def _days_since_1960(days: np.ndarray) -> pd.Series:
    return timestamps(np.floor(days, dtype=np.float64) * DAY + _SINCE_1960)


def _seconds_since_1960(seconds: np.ndarray) -> pd.Series:
    """Times of day that have no date all lie on the first day."""
    dated = (seconds < 0) | (seconds >= DAY)
    return timestamps(seconds + _SINCE_1960) if dated.any() else _clock_times(seconds)


def _stata_timestamps(milliseconds: np.ndarray, leap_seconds: bool) -> pd.Series:
    seconds = milliseconds.astype(np.float64) / 1000
    if leap_seconds:
        midnights = np.array(_AFTER_LEAP_SECONDS.split(), "datetime64[s]").astype(np.int64) - _SINCE_1960
        seconds -= np.searchsorted(midnights + np.arange(len(midnights)), seconds, "right")
    column = _seconds_since_1960(seconds)
    if milliseconds.dtype != np.float32:
        return column
    rounding = np.abs(np.spacing(milliseconds)) / 2000
    unsure = np.floor((seconds - rounding) / DAY) < np.floor((seconds + rounding) / DAY)
    problem = "has lost digits: as a float, a time near midnight could be on either day"
    return with_unreadable(column, unsure, milliseconds, problem, "Generate it again, as a double or a daily date.")


def _clock_times(seconds: np.ndarray) -> pd.Series:
    """As text, so that they can be levels and can't pass for day numbers."""

    def text(value: float) -> str:
        minutes, second = divmod(int(abs(value)), 60)
        return f"{'-' * (value < 0)}{minutes // 60:02}:{minutes % 60:02}:{second:02}"

    known = {value: text(value) for value in np.unique(seconds[np.isfinite(seconds)]).tolist()}
    return pd.Series(seconds).map(known).astype(object)
