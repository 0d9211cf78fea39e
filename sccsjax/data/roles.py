"""What each column of a case series seems to be for, from its name and values. These are only ever suggestions."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from sccsjax.errors import InputError
from sccsjax.io.table import Table
from sccsjax.io.times import Times

_OBSERVATION = "(obs|observation|study|followup|fu|a)?"
_NAMES = {
    "case": "(case|person|patient|pat|subject|child|indiv|individual|participant)(id|no|number)?|p?id",
    "start": f"{_OBSERVATION}(sta|start|begin|entry|first|from){_OBSERVATION}",
    "end": f"{_OBSERVATION}(end|stop|exit|last|to){_OBSERVATION}",
    "event": "a?event|outcome|onset|admission|diagnosis",
    "birth": "birth|dob|born",
    "censored": "cen|censor|censored",
}
_EXPOSURE = "dose|vac|drug|expos"
_FEWEST_TIMES = 3  # a column with fewer distinct values is a code, such as sex
_SHARE_OF_EVENTS, _SHARE_OF_EXPOSURES = 0.9, 0.2  # that must lie within observation


class Exposed(NamedTuple):
    name: str
    start: list[str]
    end: str | None


class Roles(NamedTuple):
    columns: dict[str, str]
    """By the key of [data]."""
    exposures: list[Exposed]
    times: dict[str, Times]
    """The columns that can be read as times."""
    unclear_dates: list[str]


def suggest(table: Table) -> Roles:
    names = [name for name in table.columns if name.strip()]
    times, unclear = _times(table, names)
    columns = {}
    for role, pattern in _NAMES.items():
        if found := [name for name in names if re.fullmatch(pattern, _stem(name))]:
            columns[role] = found[0]
    inside = _within_observation(times, columns)
    if event := _likeliest_event(inside, len(table)):
        columns.setdefault("event", event)
    often_inside = [name for name in inside if inside[name].mean() >= _SHARE_OF_EXPOSURES]
    exposures = _exposures([name for name in often_inside if name != columns.get("event")])
    return Roles(columns, exposures, times, unclear)


def _stem(name: str) -> str:
    return re.sub(r"[\W_]|date(.of)?|day|^age(.at)?", "", name.casefold())


def _times(table: Table, names: list[str]) -> tuple[dict[str, Times], list[str]]:
    times, unclear = {}, []
    for name in names:
        try:
            with warnings.catch_warnings(action="ignore"):  # the fit warns about the columns that it uses
                times[name] = table.times(name)
        except InputError as error:
            if "date_format" in str(error) and re.match(r"\W*\d", str(table.labels(name).dropna().iloc[0])):
                unclear.append(name)
    return times, unclear


def _within_observation(times: dict[str, Times], columns: dict[str, str]) -> dict[str, np.ndarray]:
    """For each other column of times, whether each value that is not blank lies within observation."""
    if columns.get("start") not in times or columns.get("end") not in times:
        return {}
    start, end = times[columns["start"]], times[columns["end"]]
    return {
        name: ((start.values <= values) & (values <= end.values))[~np.isnan(values)]
        for name, (values, dates) in times.items()
        if name not in columns.values() and dates == start.dates and len(np.unique(values)) >= _FEWEST_TIMES
    }


def _likeliest_event(inside: dict[str, np.ndarray], rows: int) -> str | None:
    """Events lie within observation, and exposures often do not. In a tie, a guess might swap the two."""
    counts = {name: within.sum() for name, within in inside.items() if not re.search(_EXPOSURE, _stem(name))}
    best = [name for name, count in counts.items() if count == max(counts.values()) > _SHARE_OF_EVENTS * rows]
    return best[0] if len(best) == 1 else None


def _exposures(names: list[str]) -> list[Exposed]:
    """dose1 and dose2, or dtp and dtpd2, are doses of one exposure. drug and drug_end are the ends of an era."""
    doses: dict[str, list[str]] = {}
    end_names = [name for name in names if re.search("end|stop", _stem(name))]
    ends = {re.sub("^(end|stop)|(end|stop)$", "", _stem(name)): name for name in end_names}
    for name in names:
        stem = re.sub("^start|start$", "", _stem(name))
        later_dose_of = [known for known in doses if re.fullmatch(rf"{re.escape(known)}(d|dose)?\d+", stem)]
        exposure = later_dose_of[0] if later_dose_of else re.sub(r"(?<=\D)1$", "", stem)
        doses.setdefault(exposure, []).append(name)
    eras = {stem: ends[stem] for stem, start in doses.items() if stem in ends and start != [ends[stem]]}
    return [
        Exposed(stem or start[0], start, eras.get(stem) if len(start) == 1 else None)
        for stem, start in doses.items()
        if start[0] not in eras.values()
    ]
