"""The result of a sequential test so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sccsjax.api.study_monitor import Plan
from sccsjax.errors import InputError
from sccsjax.output import monitoring_views
from sccsjax.output.blocks import Block, Shown
from sccsjax.output.monitoring_views import Counts, LookRow, Progress


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring(Shown):
    """The looks of a sequential test so far, from `take_look` or `spend_alpha`. Print it, or read its `table()`."""

    _progress: Progress

    @property
    def signal(self) -> bool:
        """Whether the last look reached its critical count."""
        return self._progress.signal

    @property
    def finished(self) -> bool:
        """Whether the test has ended, with a signal or at `max_events`."""
        return self._progress.finished

    @property
    def counts(self) -> dict[str, int]:
        """The events of this run: `new`, `late` (among the new), `waiting`, `uninformative`, `set_aside`, `outside`."""
        return self._progress.counts._asdict()

    def table(self) -> pd.DataFrame:
        """The looks.

        Returns:
            A row for each `look`, with its `as_of` day if it had one. `events`, `risk_events` and those `expected` in
            the risk window are running totals. `critical_count` is the fewest risk events that signal, or NaN if even
            all events would not. Then come the `ratio`, `log_likelihood_ratio`, `alpha_allowed`, `alpha_spent` and
            `signal`. The ratio at a signal is biased upward, since the test stops when it is high.
        """
        return self._progress.table()

    def _blocks(self) -> list[Block]:
        return monitoring_views.blocks(self._progress)


def monitoring_of(plan: Plan, looks: Sequence[LookRow], counts: Counts, **about: Any) -> Monitoring:
    """`about` has the other fields of `Progress`."""
    return Monitoring(Progress(plan.max_events, plan.alpha, plan.min_events, plan.rho, tuple(looks), counts, **about))


def progress_of(result: Monitoring) -> Progress:
    """For the package's plot and command."""
    if not isinstance(result, Monitoring):
        raise InputError(f"this needs the result of take_look or spend_alpha, not {type(result).__name__}.")
    return result._progress  # noqa: SLF001
