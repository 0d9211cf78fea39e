"""An exposure, as the user describes it."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple, get_args

from sccsjax.data.clock import Clock
from sccsjax.design.penalties import Penalty
from sccsjax.design.splines import Spline
from sccsjax.errors import InputError
from sccsjax.settings import check_names, check_switches, is_number, listed, number_text, one_of, quoted

Window = tuple[float, float | Literal["end"]]
Overlap = Literal["latest", "risk_first", "multiply"]
RESERVED = ("age", "season", "calendar", "dependence")


class DoseColumns(NamedTuple):
    """The names of an exposure's columns, with one for each dose, or else none."""

    starts: Sequence[str]
    ends: Sequence[str]
    levels: Sequence[str]
    """Those of `by` or `value`."""


@dataclass(frozen=True)
class Exposure:
    """A vaccine, drug or other exposure, and the windows in which it may change the risk.

    `Exposure("vaccine", start="dose", windows=[(0, 7), (8, 28)])` gives two terms, each a ratio to unexposed time.
    Terms go by `by` level, then dose, then window, then washout. Different exposures multiply.

    Attributes:
        name: What the table calls it. It cannot be "age", "season", "calendar" or "dependence".
        start: The column with the first day, or one column for each dose. A blank is no dose.
        windows: (first, last) days counted from `start`, both included; with fractional times, (first, last].
            Negative days are before the exposure. A last day of `"end"` is the era's last day or, without an `end`
            column, the end of observation.
        end: The column with an era's last day, or one for each dose. Windows stop there.
        washout: Windows counted from the last day of a course, which is a run of eras that overlap or touch.
            They need `end`.
        control: The control windows of `scri`, counted from `start`.
        by_dose: Whether each dose has effects of its own.
        by: A column with a separate effect for each level, or one column for each dose.
        overlap: Which dose a day belongs to when windows overlap. With `"latest"`, a later dose takes over from the
            first day of its first window, a pre-exposure window included. With `"risk_first"`, a pre-exposure window
            gets only the days that no other window has. With `"multiply"`, the windows of all doses apply: a term
            that two doses share applies once, but quantities and splines add up.
        value: A column of numbers, or one for each dose, for a time-varying covariate: the effect is per unit of it.
            It cannot go with `by` or `spline`.
        spline: Makes the risk a smooth function of time in the one window after the exposure.
        penalty: Shrinks the terms, for a model with very many drugs.

    Raises:
        InputError: A window is not a pair or ends before it starts, the numbers of columns differ, or two settings
            cannot go together. Windows that overlap, and missing columns, are refused when the data are known.
    """

    name: str
    _: KW_ONLY
    start: str | Sequence[str]
    windows: Sequence[Window]
    end: str | Sequence[str] | None = None
    washout: Sequence[Window] = ()
    control: Sequence[Window] = ()
    by_dose: bool = False
    by: str | Sequence[str] | None = None
    overlap: Overlap = "latest"
    value: str | Sequence[str] | None = None
    spline: Spline | None = None
    penalty: Penalty | None = None

    def __post_init__(self) -> None:
        where = f"exposure {self.name!r}"
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an exposure's name must be text, not {quoted(self.name)}.")
        check_switches(by_dose=self.by_dose)
        if self.name in RESERVED:
            raise InputError(f"{where} has the name of another effect. Choose a different name.")
        one_of(self.overlap, get_args(Overlap), f"overlap of {where}")
        for setting in ("windows", "washout", "control"):
            object.__setattr__(self, setting, _windows(getattr(self, setting), f"{setting} of {where}"))
        for setting in ("start", "end", "by", "value"):
            if not isinstance(getattr(self, setting), str | None):
                object.__setattr__(self, setting, listed(getattr(self, setting)))
            for column in listed(getattr(self, setting)):
                check_names({f"{setting} of {where}": column}, {})
        doses = len(listed(self.start))
        if not doses or not self.windows:
            raise InputError(f"{where} needs a `start` column and at least one window, such as windows = [[0, 14]].")
        for setting in ("end", "by", "value"):
            if len(listed(getattr(self, setting))) not in (0, 1, doses):
                raise InputError(f"{setting} of {where} needs one column, or one for each of the {doses} in `start`.")
        if self.washout and self.end is None:
            raise InputError(f"{where} has a washout, which counts from `end`. Name that column, or add windows.")
        if any(first < 0 for first, _ in self.washout):
            raise InputError(f"washout of {where} starts before the era's end. It counts from day 1 after it.")

        self._check_options(where)

    def _check_options(self, where: str) -> None:
        if not isinstance(self.spline, Spline | None) or not isinstance(self.penalty, Penalty | None):
            raise InputError(f"spline and penalty of {where} must be Spline(...) and Penalty(...).")
        if self.value and (self.by or self.spline):
            raise InputError(f"{where} has a `value`, so it cannot also have `by` or a spline.")
        if self.spline:
            if [last == "end" for first, last in self.windows if first >= 0] != [False]:
                raise InputError(f"the spline of {where} needs one window after the exposure, with a last day.")
            if self.penalty or self.spline.by or self.spline.reference is not None:
                raise InputError(f"the spline of {where} takes no `reference` or `by`. Put `by` on the exposure.")

    @property
    def columns(self) -> DoseColumns:
        """The start, end and `by` or `value` column of each dose."""
        starts = listed(self.start)

        def for_each_dose(columns: tuple[str, ...]) -> tuple[str, ...]:
            return columns * len(starts) if len(columns) == 1 else columns

        return DoseColumns(starts, for_each_dose(listed(self.end)), for_each_dose(listed(self.by or self.value)))

    @property
    def adds_quantities(self) -> bool:
        """Whether the `value`s of eras that overlap are added."""
        return bool(self.value) and self.overlap == "multiply"

    def check_windows(self, clock: Clock) -> None:
        """Checks what depends on the kind of times in the data. Every fit calls this.

        Windows may touch only if times are fractional, where (0, 14] and (14, 28] share nothing.

        Args:
            clock: How the data count time.

        Raises:
            InputError: A window is empty, or overlaps another or the era's last day.
        """
        if self.washout and min(first for first, _ in self.washout) + clock.opening <= 0:
            raise InputError(f"washout of exposure {self.name!r} overlaps the era's last day. Start it on day 1.")
        for windows in ([*self.windows, *self.control], self.washout):
            for first, last in windows:
                if clock.fractional and first == last:
                    raise InputError(f"window ({first}, {last}] of exposure {self.name!r} is empty. Widen it.")
            for earlier, later in itertools.pairwise(sorted(windows, key=lambda window: window[0])):
                last = math.inf if earlier[1] == "end" else earlier[1]
                if later[0] < last or (later[0] == last and not clock.fractional):
                    advice = "Both ends of a window are included: follow [0, 14] with [15, 28]."
                    if earlier[1] == "end":
                        advice = 'No window can start after one that lasts to the "end". Give that one a last day.'
                    raise InputError(
                        f"{window_label(earlier, clock)} and {window_label(later, clock)} of exposure {self.name!r} "
                        f"overlap. {advice}"
                    )


def check_exposures(exposures: Sequence[Exposure]) -> None:
    for exposure in exposures:
        if not isinstance(exposure, Exposure):
            raise InputError(
                f"expected an Exposure, not {quoted(exposure)}. Pass time effects as age=, season=, calendar=."
            )
    for name, count in Counter(exposure.name for exposure in exposures).items():
        if count > 1:
            raise InputError(f"{count} exposures are called {name!r}. Give each its own name.")


def _windows(windows: object, setting: str) -> tuple[Window, ...]:
    checked = []
    for window in map(listed, listed(windows)):
        if len(window) != 2 or not is_number(window[0]) or not (is_number(window[1]) or str(window[1]) == "end"):
            raise InputError(
                f'{setting} must be a list of pairs, such as [[0, 14], [15, "end"]], not {quoted(windows)}.'
            )
        if window[1] != "end" and window[1] < window[0]:
            raise InputError(f"{setting} has [{window[0]:g}, {window[1]:g}], which ends before it starts.")
        checked.append((window[0], window[1]))
    return tuple(checked)


def window_label(window: Window, clock: Clock) -> str:
    first, last = (day if day == "end" else number_text(day) for day in window)
    if clock.fractional:
        return f"({first}, {last}]"
    return f"day {first}" if first == last else f"days {first} to {last}"
