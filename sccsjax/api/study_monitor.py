"""What is fixed before a sequential test begins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sccsjax import limits
from sccsjax.errors import InputError, gather
from sccsjax.settings import one_of, positive, probability, whole_number


@dataclass(frozen=True)
class Plan:
    max_events: int
    alpha: float = 0.05
    min_events: int = 1
    rho: float = 0.5

    def __post_init__(self) -> None:
        checked = gather(
            lambda: whole_number(self.max_events, 1, "max_events"),
            lambda: probability(self.alpha, "alpha"),
            lambda: whole_number(self.min_events, 1, "min_events"),
            lambda: positive(self.rho, "rho"),
        )
        for name, value in zip(("max_events", "alpha", "min_events", "rho"), checked, strict=True):
            object.__setattr__(self, name, value)
        limits.check(self.max_events, limits.MAX_EVENTS, "events to watch", "Lower max_events.")
        if self.min_events > self.max_events:
            raise InputError(
                f"no test is possible, since min_events ({self.min_events}) is above max_events ({self.max_events})."
            )

    def allowance(self, events: int) -> float:
        """The alpha that may have been spent by the time of this many events."""
        return self.alpha * min(events / self.max_events, 1) ** self.rho


@dataclass(frozen=True)
class Monitor(Plan):
    """The keys of [monitor]."""

    delay: int = 0
    """The days that an event may take to reach the data."""
    ratios: Mapping[str, Sequence[float]] | None = None
    """For age, season or calendar, the known rate of each of its groups."""
    record: str | Path | None = None

    def __post_init__(self) -> None:
        gather(super().__post_init__, lambda: whole_number(self.delay, 0, "delay"), self._check_ratios)
        limits.check(self.delay, limits.SPAN, "days of delay", "Give the days that an event takes to reach the data.")

    def _check_ratios(self) -> None:
        for scale, ratios in (self.ratios or {}).items():
            one_of(scale, ("age", "season", "calendar"), "a key of ratios in [monitor]")
            for ratio in ratios:
                positive(ratio, f"each of the {scale} ratios in [monitor]")
