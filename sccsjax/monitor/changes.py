"""Where this look's data differ from what the record says of the events that it has counted."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sccsjax.monitor.current import Current, day_number
from sccsjax.output.look_record import Change, Day, EventKey, LookRecord, Setting, Trial

_PARTS = {"dose": "its dose", "risk_days": "its risk days", "control_days": "its control days", "birth": "the birth"}
Settings = dict[EventKey, Setting]
Standing = dict[EventKey, Setting | None]
"""Each counted event as it was last seen. None for one that has gone."""


class Comparison(NamedTuple):
    changes: tuple[Change, ...]
    """Those that have not been accepted before."""
    in_words: tuple[str, ...]
    is_counted: Bool[np.ndarray, " events"]
    is_set_aside: Bool[np.ndarray, " events"]
    """If a case has lost a counted event, any of its others may be that one under another date."""


def compare(record: LookRecord, current: Current, as_of: Day | None) -> Comparison:
    standing: Standing = {entry.key: entry.setting for entry in _entries(record)}
    now = _settings(current, lambda key: key in standing)
    lost = standing.keys() - now.keys()
    lost_cases, lost_days = {case for case, _ in lost}, {day for _, day in lost}
    suspects = _settings(current, lambda key: key not in standing and (key[0] in lost_cases or key[1] in lost_days))
    renamed = _renamed(record, now, suspects)

    changed = {key: now.get(key) for key, was in standing.items() if now.get(key) != was}
    other_days: dict[str, list[Day]] = {}
    for case, day in suspects:
        other_days.setdefault(case, []).append(day)
    words = [_in_words(key, standing[key], new, other_days.get(key[0], [])) for key, new in changed.items()]
    words += [f"case {case}: the event on {day} may be a counted one under a new identifier" for case, day in renamed]
    changes = tuple(Change(case=case, day=day, setting=new) for (case, day), new in (changed | renamed).items())

    is_counted = np.array([key in standing or key in renamed for key in current.keys])
    has_lost = np.array([case in lost_cases for case, _ in current.keys])
    return Comparison(changes, (*_going_back(record, as_of), *words), is_counted, has_lost & ~is_counted)


def _entries(record: LookRecord) -> Iterator[Trial | Change]:
    """Each event's latest comes last."""
    yield from (trial for look in record.looks for trial in look.trials)
    yield from (change for amendment in record.amendments for change in amendment.changes)


def _settings(current: Current, is_wanted: Callable[[EventKey], bool]) -> Settings:
    events = np.flatnonzero(list(map(is_wanted, current.keys)))
    return dict(zip([current.keys[event] for event in events], current.settings(events), strict=True))


def _renamed(record: LookRecord, now: Settings, suspects: Settings) -> Settings:
    """For each counted event that the data lack under any name, another case's with the same day and dose."""
    last_seen = {entry.key: entry.setting for entry in _entries(record) if entry.setting is not None}
    marks = {key: (key[1], setting.dose) for key, setting in last_seen.items()}
    sought = Counter(marks[trial.key] for look in record.looks for trial in look.trials)
    sought -= Counter(marks[key] for key in now)
    found = {}
    for (case, day), setting in sorted(suspects.items()):
        if sought[day, setting.dose] > 0:
            sought[day, setting.dose] -= 1
            found[case, day] = setting
    return found


def _going_back(record: LookRecord, as_of: Day | None) -> Iterator[str]:
    """Most likely an old file is being run, or the day is mistyped."""
    runs = [(number, 0, look.as_of) for number, look in enumerate(record.looks, 1)]
    runs += [(amendment.after_look, k, amendment.as_of) for k, amendment in enumerate(record.amendments, 1)]
    given = [day for *_, day in sorted(runs) if day is not None]
    if as_of is not None and given and day_number(as_of) < day_number(given[-1]):
        yield f"the as-of day {as_of} is before the record's, {given[-1]}"


def _in_words(key: EventKey, was: Setting | None, now: Setting | None, other_days: list[Day]) -> str:
    event = f"case {key[0]}: the event on {key[1]}"
    if was is None:
        return f"{event} is back"
    if now is None:
        return f"{event} is gone" + f", or has moved to {' or '.join(map(str, other_days))}" * bool(other_days)
    if now.dose is None:
        return f"{event} was in a window of the dose on {was.dose}, and is now in none"
    changed = [
        f"{name} from {_text(getattr(was, part))} to {_text(getattr(now, part))}"
        for part, name in _PARTS.items()
        if getattr(was, part) != getattr(now, part)
    ]
    return f"{event} has changed {changed[0] if was.dose != now.dose else ', and '.join(changed)}"


def _text(part: object) -> str:
    if isinstance(part, tuple):
        return " and ".join(f"[{first}, {last}]" for first, last in part) or "none"
    return str(part)
