"""A sequential test so far, as text and as JSON."""

import json
from typing import NamedTuple

import pandas as pd

from sccsjax.output.blocks import Block, Grid, Heading, Lines
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.number_text import count_text, ratio_text


class LookRow(NamedTuple):
    look: int
    events: int
    risk_events: int
    expected: float
    critical_count: float
    ratio: float
    log_likelihood_ratio: float
    alpha_allowed: float
    alpha_spent: float
    signal: bool


class Counts(NamedTuple):
    """Of the events in this run's data that no earlier look has counted."""

    new: int = 0
    late: int = 0
    """They are among the new."""
    waiting: int = 0
    uninformative: int = 0
    set_aside: int = 0
    outside: int = 0


_COUNT_WORDS = {
    "late": "Of the new events, reported late (their windows had passed by the look before)",
    "waiting": "Waiting for their windows to pass",
    "uninformative": "Not counted, since only one of their windows has any days",
    "set_aside": "Not counted, since each may be a counted event that has moved",
    "outside": "In no risk or control window",
}


class Progress(NamedTuple):
    max_events: int
    alpha: float
    min_events: int
    rho: float
    looks: tuple[LookRow, ...]
    counts: Counts
    as_of: tuple[int | str | None, ...] = ()
    """For each look, if they are those of a study."""
    notes: tuple[str, ...] = ()
    record: str | None = None
    started: bool = False
    """Whether there was no record before this run."""
    dry_run: bool = False

    @property
    def signal(self) -> bool:
        return bool(self.looks) and self.looks[-1].signal

    @property
    def events(self) -> int:
        return self.looks[-1].events if self.looks else 0

    @property
    def finished(self) -> bool:
        return self.signal or self.events >= self.max_events

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.looks, columns=LookRow._fields).astype(LookRow.__annotations__)
        table.insert(1, "as_of", pd.Series(self.as_of or [None] * len(table), dtype=object))
        return table


def verdict(progress: Progress) -> str:
    if progress.signal:
        return f"SIGNAL at look {len(progress.looks)}. The test has ended"
    if progress.finished:
        return f"No signal. The test has ended, with {progress.events:,} events"
    return f"No signal so far, after {progress.events:,} of {progress.max_events:,} events"


def blocks(progress: Progress) -> list[Block]:
    counts = progress.counts._asdict()
    tally = [f"New events: {progress.counts.new:,}."] * (progress.record is not None)
    tally += [f"{words}: {counts[name]:,}." for name, words in _COUNT_WORDS.items() if counts[name]]
    plan = (
        f"One-sided alpha {progress.alpha:g}, spent over {progress.max_events:,} events with rho {progress.rho:g}"
        f"{f' and min_events {progress.min_events}' * (progress.min_events > 1)}. "
        "A look signals if its risk events reach the critical count."
    )
    bias = ["The ratio at a signal is biased upward, since the test stops when it is high."] * progress.signal
    heading = "Dry run, not recorded: " * progress.dry_run + verdict(progress)
    table = [_grid(progress.table())] if progress.looks else []
    return [Heading(heading), *table, Lines(tally), Lines([plan, *bias, *progress.notes])]


def _grid(table: pd.DataFrame) -> Grid:
    columns = {
        "look": [str(look) for look in table.look],
        "as of": ["" if day is None else str(day) for day in table.as_of],
        "events": list(map(count_text, table.events)),
        "risk events": list(map(count_text, table.risk_events)),
        "expected": [f"{expected:,.1f}" for expected in table.expected],
        "critical count": [count_text(count) or "none" for count in table.critical_count],
        "ratio": list(map(ratio_text, table.ratio)),
        "log LR": [f"{value:.2f}" for value in table.log_likelihood_ratio],
        "alpha spent": [f"{spent:.3g}" for spent in table.alpha_spent],
        "signal": ["yes" if signal else "no" for signal in table.signal],
    }
    return Grid(columns, ("as of", "signal"))


def dumps(progress: Progress) -> str:
    """What `--json` prints."""
    names = "signal finished max_events alpha min_events rho record started dry_run notes"
    about = {name: getattr(progress, name) for name in names.split()}
    tables = {"counts": progress.counts._asdict(), "looks": records(progress.table())}
    return json.dumps({"format_version": FORMAT_VERSION} | about | tables, indent=2)
