"""An exposure, as the user describes it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple, get_args

from sccsjax.data.clock import Clock
from sccsjax.design.penalties import Penalty
from sccsjax.design.splines import Spline
from sccsjax.design.window_settings import (
    Window,
    WindowKind,
    WindowSetting,
    checked_windows,
    main_windows,
    refuse_overlaps,
    warn_of_overlaps,
)
from sccsjax.errors import InputError
from sccsjax.io.omop.rows import Code
from sccsjax.settings import check_names, check_switches, identifiers, is_number, listed, one_of, quoted

Overlap = Literal["latest", "risk_first", "earliest", "multiply", "ohdsi"]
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
        concepts: For an `OmopSeries`, in place of `start` and `end`: the ids of the drugs in its table `drug_era`.
        cohorts: Instead, the ids of cohorts whose rows are the eras.
        windows: (first, last) days counted from `start`, both included; with fractional times, (first, last].
            Negative days are before the exposure. A last day of `"end"` is the era's last day or, without an `end`
            column, the end of observation. Either edge may count from the end of treatment: `(0, "end+7")`,
            `("end+1", "end+30")`. A window for chosen doses, here or in `washout` or `control`, is written
            `{"days": (0, 27), "dose": 1}`, with a number from 1, `"last"`, or a list of those.
        end: The column with an era's last day, or one for each dose. Windows stop there, unless one runs on.
        join: Merges the records of a case, such as prescriptions, that have at most this many days between them.
            Each level of `by` is joined on its own. It needs `end`.
        first_era_only: Keep only each case's first dose or era, after any joining. Later ones are unexposed time.
        washout: Windows counted from the last day of a course, which is a run of eras that overlap or touch.
            They need `end`.
        control: The control windows of `scri`, counted from `start`.
        adjust_only: In `scri`, the exposure has its terms on the days that the others bring, and adds no days.
        by_dose: Whether each dose has effects of its own.
        by: A column with a separate effect for each level, or one column for each dose. For an `OmopSeries`,
            `"gender"` or `"concept"`.
        overlap: Which dose a day belongs to when windows overlap. With `"latest"`, the default for columns, a later
            dose takes over from the first day of its first window, a pre-exposure window included. With
            `"risk_first"`, a pre-exposure window gets only the days that no other window has. `"earliest"` is like
            that, but an earlier dose keeps its windows whole. With `"multiply"`, the windows of all doses apply: a
            term that two doses share applies once, but quantities and splines add up. With `"ohdsi"`, the default for
            concepts and cohorts, eras that overlap or touch are joined, each window runs on past its era's end until
            the next era starts, and different windows multiply.
        value: A column of numbers, or one for each dose, for a time-varying covariate: the effect is per unit of it.
            It cannot go with `by` or `spline`.
        spline: Makes the risk a smooth function of time in the one window after the exposure. A window for day 0,
            or days 0 to 1, may stand beside that and keeps a term of its own.
        penalty: Shrinks the terms, for a model with very many drugs.

    Raises:
        InputError: A window is not a pair or ends before it starts, the numbers of columns differ, or two settings
            cannot go together. Windows that overlap, and missing columns, are refused when the data are known.
    """

    name: str
    _: KW_ONLY
    start: str | Sequence[str] = ()
    windows: Sequence[WindowSetting]
    end: str | Sequence[str] | None = None
    washout: Sequence[WindowSetting] = ()
    control: Sequence[WindowSetting] = ()
    by_dose: bool = False
    by: str | Sequence[str] | None = None
    overlap: Overlap | None = field(default=None, metadata={"usual": "latest"})
    value: str | Sequence[str] | None = None
    spline: Spline | None = None
    penalty: Penalty | None = None
    join: float | None = None
    first_era_only: bool = False
    adjust_only: bool = False
    concepts: int | Sequence[int] = ()
    cohorts: int | Sequence[int] = ()

    def __post_init__(self) -> None:
        where = f"exposure {self.name!r}"
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an exposure's name must be text, not {quoted(self.name)}.")
        check_switches(by_dose=self.by_dose, first_era_only=self.first_era_only, adjust_only=self.adjust_only)
        if self.name in RESERVED:
            raise InputError(f"{where} has the name of another effect. Choose a different name.")
        for setting in ("concepts", "cohorts"):
            object.__setattr__(self, setting, identifiers(getattr(self, setting), f"{setting} of {where}"))
        object.__setattr__(self, "overlap", self.rule)
        one_of(self.overlap, get_args(Overlap), f"overlap of {where}")
        for setting in get_args(WindowKind):
            object.__setattr__(self, setting, checked_windows(getattr(self, setting), f"{setting} of {where}", setting))
        for setting in ("start", "end", "by", "value"):
            if not isinstance(getattr(self, setting), str | None):
                object.__setattr__(self, setting, listed(getattr(self, setting)))
            for column in listed(getattr(self, setting)):
                check_names({f"{setting} of {where}": column}, {})
        self._check_source(where)
        doses = len(listed(self.start))
        for setting in ("end", "by", "value"):
            if len(listed(getattr(self, setting))) not in (0, 1, doses):
                raise InputError(f"{setting} of {where} needs one column, or one for each of the {doses} in `start`.")
        self._check_edges(where)
        self._check_doses(where)
        self._check_options(where)

    def _check_source(self, where: str) -> None:
        if not (self.start or self.codes) or not self.windows:
            raise InputError(
                f"{where} needs a `start` column and at least one window, such as windows = [[0, 14]]. For an OMOP "
                "database, give `concepts` in place of `start`."
            )
        if self.concepts and self.cohorts:
            raise InputError(f"{where} has both concepts and cohorts. Its eras come from one table, so choose one.")
        if self.codes and (self.start or self.end or self.value):
            raise InputError(f"{where} has its eras from the database, so it takes no `start`, `end` or `value`.")
        if self.rule == "ohdsi" and (not self.has_eras or self.value):
            raise InputError(f'overlap = "ohdsi" joins the eras of {where}, so it needs `end` and takes no `value`.')

    def _check_edges(self, where: str) -> None:
        if self.washout and not self.has_eras:
            raise InputError(f"{where} has a washout, which counts from `end`. Name that column, or add windows.")
        if any(window.last.from_end for window in self._read("windows", "control")) and not self.has_eras:
            raise InputError(f"{where} has a window that counts from the era's end. Name that column as `end`.")
        if any(window.first.days < 0 for window in self._read("washout")):
            raise InputError(f"washout of {where} starts before the era's end. It counts from day 1 after it.")
        for window in self._read("windows"):
            if window.last < window.first:
                raise InputError(
                    f"windows of {where} has [{window.first}, end], which ends before it starts. For all the time "
                    'after an era, write washout = [[1, "end"]].'
                )

    def _check_doses(self, where: str) -> None:
        numbers = [dose for window in self._read(*get_args(WindowKind)) for dose in window.doses if dose != "last"]
        highest, columns = max(numbers, default=1), len(listed(self.start))
        if highest > columns > 1:
            raise InputError(f"{where} has a window for dose {highest}, but `start` names {columns} doses.")
        if highest > 1 and self.first_era_only:
            raise InputError(f"{where} has a window for dose {highest}, but first_era_only leaves only the first.")
        if self.join is None:
            return
        if not is_number(self.join) or self.join < 0:
            raise InputError(f"join of {where} must be a number of days from 0, not {quoted(self.join)}.")
        if not self.has_eras:
            raise InputError(f"{where} has `join`, which merges records that have a last day. Name that as `end`.")
        if self.value:
            raise InputError(f"{where} cannot `join` records that have a `value`: the era would have no one quantity.")

    def _check_options(self, where: str) -> None:
        if not isinstance(self.spline, Spline | None) or not isinstance(self.penalty, Penalty | None):
            raise InputError(f"spline and penalty of {where} must be Spline(...) and Penalty(...).")
        if self.value and (self.by or self.spline):
            raise InputError(f"{where} has a `value`, so it cannot also have `by` or a spline.")
        if self.adjust_only and self.control:
            raise InputError(f"{where} is adjust_only, so it adds no days and cannot have control windows.")
        if self.spline:
            if [window.is_fixed for window in self._curved()] != [True]:
                raise InputError(
                    f"the spline of {where} needs one window after the exposure, with a last day. Only a window for "
                    "day 0, or days 0 to 1, may stand beside it."
                )
            if self.penalty or self.spline.by or self.spline.reference is not None:
                raise InputError(f"the spline of {where} takes no `reference` or `by`. Put `by` on the exposure.")

    def _read(self, *kinds: WindowKind) -> list[Window]:
        ending_with_era = ("windows", "control") if self.rule == "ohdsi" else ("windows",)
        return [
            Window.of(window, kind, ends_with_era=self.has_eras and kind in ending_with_era)
            for kind in kinds
            for window in getattr(self, kind)
        ]

    def _curved(self) -> list[Window]:
        return main_windows(self._read("windows"))

    @property
    def codes(self) -> list[Code]:
        """The `concepts` or `cohorts`, each with its table."""
        concepts = [Code("drug_era", concept) for concept in listed(self.concepts)]
        return concepts + [Code("cohort", cohort) for cohort in listed(self.cohorts)]

    @property
    def has_eras(self) -> bool:
        """Whether its records have a last day."""
        return self.end is not None or bool(self.concepts or self.cohorts)

    @property
    def rule(self) -> Overlap:
        """The `overlap` that applies."""
        if self.overlap is not None:
            return self.overlap
        return "ohdsi" if self.codes else "latest"

    @property
    def term_windows(self) -> list[Window]:
        """The `windows` and then the `washout`, as the package reads them."""
        return self._read("windows", "washout")

    @property
    def control_windows(self) -> list[Window]:
        """The `control` windows, as the package reads them."""
        return self._read("control")

    @property
    def smooth_window(self) -> Window | None:
        """The one that has the `spline`."""
        return self._curved()[0] if self.spline else None

    @property
    def columns(self) -> DoseColumns:
        """The start, end and `by` or `value` column of each dose."""
        starts = listed(self.start)

        def for_each_dose(columns: tuple[str, ...]) -> tuple[str, ...]:
            return columns * max(len(starts), 1) if len(columns) == 1 else columns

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
            InputError: A window is empty, or overlaps the era's last day or, except by OHDSI's rule, another.
        """
        windows = self._read(*get_args(WindowKind))
        for window in windows:
            if window.kind == "washout" and window.first.days + clock.opening <= 0:
                raise InputError(f"washout of exposure {self.name!r} overlaps the era's last day. Start it on day 1.")
            if clock.fractional and window.first == window.last:
                raise InputError(f"window {window.days_label(clock)} of exposure {self.name!r} is empty. Widen it.")
        (warn_of_overlaps if self.rule == "ohdsi" else refuse_overlaps)(windows, clock, self.name)


def check_exposures(exposures: Sequence[Exposure]) -> None:
    for exposure in exposures:
        if not isinstance(exposure, Exposure):
            raise InputError(
                f"expected an Exposure, not {quoted(exposure)}. Pass time effects as age=, season=, calendar=."
            )
    for name, count in Counter(exposure.name for exposure in exposures).items():
        if count > 1:
            raise InputError(f"{count} exposures are called {name!r}. Give each its own name.")
