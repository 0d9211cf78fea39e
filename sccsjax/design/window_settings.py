"""A window as users write it, and as the package reads it: two edges, and the doses that have it."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sccsjax.data.clock import Clock
from sccsjax.errors import InputError, warn
from sccsjax.settings import in_words, is_number, listed, number_text, quoted, whole_number

Pair = tuple[float | str, float | str]
Dose = int | Literal["last"]
WindowKind = Literal["windows", "washout", "control"]
"""The setting that it comes from."""

_FROM_END = re.compile(r"end\s*(?:([+-])\s*(\d+\.?\d*|\.\d+))?")


@dataclass(frozen=True)
class DoseWindow:
    """What `{"days": ..., "dose": ...}` is kept as, so that an exposure cannot change."""

    days: Pair
    dose: tuple[Dose, ...]


WindowSetting = Pair | Mapping[str, object] | DoseWindow


class Edge(NamedTuple):
    """Edges sort as their days do in a long era."""

    from_end: bool
    days: float
    """Infinite for the end of observation."""

    def __str__(self) -> str:
        if self.days == math.inf or self == (True, 0):
            return "end"
        return f"end{self.days:+.10g}" if self.from_end else number_text(self.days)


@dataclass(frozen=True)
class Window:
    first: Edge
    last: Edge
    doses: tuple[Dose, ...] = ()
    """Numbers count from 1. With none, every dose has the window."""
    kind: WindowKind = "windows"

    @classmethod
    def of(cls, setting: Pair | DoseWindow, kind: WindowKind, *, ends_with_era: bool) -> "Window":
        """From what `checked_windows` gives. A last day of "end" is the era's, or else that of observation."""
        (first, last), doses = (setting.days, setting.dose) if isinstance(setting, DoseWindow) else (setting, ())
        edges = [_edge(first), _edge(last)]
        if kind == "washout":
            edges = [edge._replace(from_end=True) for edge in edges]
        if last == "end" and not (ends_with_era and (kind == "windows" or edges[0] <= (True, 0))):
            edges[1] = Edge(edges[0].from_end, math.inf)
        return cls(edges[0], edges[1], doses, kind)

    @property
    def follows_end(self) -> bool:
        """Whether it begins at a distance from the end of treatment, as a washout does."""
        return self.first.from_end

    @property
    def starts_early(self) -> bool:
        """Whether it is a pre-exposure window, or begins as one."""
        return not self.first.from_end and self.first.days < 0

    @property
    def ends_early(self) -> bool:
        """Whether all of it is before the exposure."""
        return not self.last.from_end and self.last.days < 0

    @property
    def is_fixed(self) -> bool:
        """Whether it has the same days, and an end, after every dose that has it."""
        return not self.last.from_end and self.last.days < math.inf

    def days_label(self, clock: Clock) -> str:
        is_washout = self.kind == "washout"
        first, last = (str(edge._replace(from_end=False) if is_washout else edge) for edge in (self.first, self.last))
        if clock.fractional:
            return f"({first}, {last}]"
        return f"day {first}" if self.first == self.last else f"days {first} to {last}"

    def label(self, clock: Clock) -> str:
        """Without the doses."""
        return "washout " * (self.kind == "washout") + self.days_label(clock)

    @property
    def doses_label(self) -> str:
        """Blank if every dose has the window."""
        numbers = [str(dose) for dose in self.doses if dose != "last"]
        numbered = f"dose{'s' * (len(numbers) > 1)} {in_words(numbers)}" if numbers else ""
        return " and ".join(filter(None, [numbered, "last dose" * ("last" in self.doses)]))

    def full_label(self, clock: Clock) -> str:
        return ", ".join(filter(None, [self.doses_label, self.label(clock)]))


def main_windows(windows: Sequence[Window]) -> list[Window]:
    """Those that follow the dose. One for day 0, or days 0 to 1, counts only if there is no other."""
    after = [window for window in windows if not window.starts_early and not window.follows_end]
    longer = [window for window in after if not (window.first.days == 0 and window.last <= (False, 1))]
    return longer or after


def checked_windows(windows: object, setting: str, kind: WindowKind) -> tuple[Pair | DoseWindow, ...]:
    def pair(window: object) -> Pair:
        first, last = _pair(window, setting, windows)
        if kind == "washout" and (isinstance(first, str) or (isinstance(last, str) and last != "end")):
            raise InputError(f"{setting} already counts from the era's end. Write it as [[1, 30]].")
        return first, last

    def checked(window: object) -> Pair | DoseWindow:
        if isinstance(window, DoseWindow):
            window = vars(window)
        if not isinstance(window, Mapping):
            return pair(window)
        if "days" not in window or not set(window) <= {"days", "dose"}:
            raise InputError(
                f"{setting} has a window with the keys {quoted(list(window))}. It takes `days` and `dose`, as in "
                "{ days = [0, 27], dose = 1 }."
            )
        days = pair(window["days"])
        return DoseWindow(days, _doses(window["dose"], setting)) if "dose" in window else days

    return tuple(map(checked, [windows] if isinstance(windows, Mapping) else listed(windows)))


def _pair(window: object, setting: str, windows: object) -> Pair:
    days = [_day(day) for day in listed(window)]
    if len(days) != 2 or days[0] is None or days[1] is None:
        raise InputError(
            f'{setting} must be a list of pairs, such as [[0, 14], [15, "end"], ["end+1", "end+30"]], '
            f"not {quoted(windows)}."
        )
    first, last = _edge(days[0]), _edge(days[1])
    if first.from_end and not last.from_end:
        raise InputError(f'{setting} has {days}. A window that begins at the "end" must stop by it, as at "end+30".')
    if last < first and days[1] != "end":
        raise InputError(f"{setting} has [{first}, {last}], which ends before it starts.")
    return days[0], days[1]


def _day(day: object) -> float | str | None:
    """A number, "end", or "end" and a signed number in one spelling. None for anything else."""
    if not isinstance(day, str):
        return day if is_number(day) else None
    if match := _FROM_END.fullmatch(day.strip()):
        return f"end{float(match[1] + match[2]) + 0:+.15g}" if match[1] else "end"
    try:
        return _day(float(day))
    except ValueError:
        return None


def _edge(day: float | str) -> Edge:
    return Edge(True, float(day.removeprefix("end") or 0)) if isinstance(day, str) else Edge(False, day)


def _doses(doses: object, setting: str) -> tuple[Dose, ...]:
    given = listed(doses)
    if not given or any(isinstance(dose, str) and dose != "last" for dose in given):
        raise InputError(f'a dose in {setting} is a number from 1, "last", or a list of those, not {quoted(doses)}.')
    numbers: list[Dose] = [*sorted({whole_number(n, 1, f"a dose in {setting}") for n in given if n != "last"})]
    return (*numbers, "last") if "last" in given else tuple(numbers)


def _overlapping(windows: Sequence[Window], clock: Clock) -> Iterator[tuple[Window, Window]]:
    """Windows may touch only if times are fractional, where (0, 14] and (14, 28] share nothing."""
    for earlier, later in itertools.combinations(sorted(windows, key=lambda window: window.first), 2):
        meet = later.first < earlier.last or (later.first == earlier.last and not clock.fractional)
        if meet and _share_a_dose(earlier, later):
            yield earlier, later


def warn_of_overlaps(windows: Sequence[Window], clock: Clock, exposure: str) -> None:
    """OHDSI's rule gives them a meaning, unless two windows are the same."""
    for earlier, later in _overlapping(windows, clock):
        if (earlier.first, earlier.last) == (later.first, later.last):
            raise InputError(f"exposure {exposure!r} has the window {earlier.days_label(clock)} twice. Remove one.")
        meaning = "are risk days" if "control" in (earlier.kind, later.kind) else "have both ratios"
        if earlier.kind != "control" or later.kind != "control":
            warn(
                f"The windows {earlier.full_label(clock)} and {later.full_label(clock)} of exposure {exposure!r} "
                f"overlap, since both ends are included. The days that they share {meaning}."
            )


def refuse_overlaps(windows: Sequence[Window], clock: Clock, exposure: str) -> None:
    for earlier, later in _overlapping(windows, clock):
        advice = "Both ends of a window are included: follow [0, 14] with [15, 28]."
        if earlier.last.days == math.inf or (earlier.last.from_end and not later.follows_end):
            advice = 'No window can start after one that lasts to the "end". Give that one a last day.'
        elif earlier.doses and later.doses and set(earlier.doses).isdisjoint(later.doses):
            advice = "A numbered dose may be a case's last. Number the doses of both."
        raise InputError(
            f"{earlier.full_label(clock)} and {later.full_label(clock)} of exposure {exposure!r} overlap. {advice}"
        )


def _share_a_dose(one: Window, other: Window) -> bool:
    """Where only some cases' last dose has both, a control window simply gives way."""
    if not one.doses or not other.doses or not set(one.doses).isdisjoint(other.doses):
        return True
    return "last" in (*one.doses, *other.doses) and "control" not in (one.kind, other.kind)
