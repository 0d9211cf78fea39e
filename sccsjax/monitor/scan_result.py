"""The result of a scan."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from sccsjax.errors import InputError
from sccsjax.inference.shared_information import MUCH_SHARED
from sccsjax.monitor.scan_search import Refit, Search
from sccsjax.output import scan_views
from sccsjax.output.blocks import Block, Shown
from sccsjax.output.plots.scan import ScanPlot
from sccsjax.output.scan_views import ScanRecord
from sccsjax.settings import check_switches, is_number, listed, quoted, whole_number

_TIED = 1e-6
"""Statistics that are equal but for rounding. A replicate that ties counts against the window."""
_ROWS = 10
_BIASED = (
    "The best window's ratio and excess are biased upward, since the window was chosen for its excess. For that "
    "reason they have no interval. Estimate the ratio in other data, with the window fixed beforehand."
)


class Scan(Shown):
    """What `scan` found. It prints its best windows, and `plot.scan` draws the best of all."""

    def __init__(self, search: Search, maxima: Float[np.ndarray, " replicates"], seed: int) -> None:
        self._search, self._maxima, self._seed = search, np.sort(maxima), seed
        self._events = search.patterns.observed @ search.holding
        self._expected = search.patterns.expected @ search.holding
        excess, statistic = self._events - self._expected, search.statistics.observed
        self._order = np.lexsort([-np.where(statistic > 0, 0, excess).round(9), -statistic.round(9)])
        best = int(self._order[0])
        sooner = search.after_later_doses(best) if statistic[best] > 0 else 0
        self._doubts = _doubts(search.shared_information, sooner, int(self._events[best]))

    @property
    def p_value(self) -> float:
        """Of the hypothesis that no window has an excess. It is that of the best one."""
        return float(self._p_values(self._order[:1])[0])

    @property
    def seed(self) -> int:
        """It gives the same replicates again."""
        return self._seed

    @property
    def n_windows(self) -> int:
        """How many were searched."""
        return len(self._order)

    @property
    def attrition(self) -> pd.DataFrame:
        """What was left out, and why, as in a `Fit`."""
        return self._search.null.model.attrition.table()

    @property
    def cautions(self) -> list[str]:
        """What a reader of the result has to know. The first is that the best window's ratio is biased upward."""
        return [_BIASED, *self._doubts]

    def table(
        self, rows: int = _ROWS, *, distinct: bool = False, windows: Sequence[Sequence[int]] | None = None
    ) -> pd.DataFrame:
        """The best windows, in the order of the search. Each is refitted in full when it is first asked for.

        Args:
            rows: How many.
            distinct: Leave out each window that shares a day with a better one in the table.
            windows: Instead, these pairs of first and last day. They must be among those searched.

        Returns:
            For each window its `first` and `last` day, its `events`, and those `expected` without the window. From
            the refit come the `ratio`, which the search has biased upward, the `excess` events that it implies, the
            `log_likelihood_ratio` against the model without the window, and a `status` as in a fit. The
            `search_statistic` is that log ratio with the other terms held, or 0 without an excess. The `p_value`
            ranks it among the replicates' largest.

        Raises:
            InputError: `rows` is not a whole number, or a window was not searched.
        """
        check_switches(distinct=distinct)
        rows, candidates = whole_number(rows, 1, "rows"), self._search.candidates
        if windows is None:
            chosen = self._distinct(rows) if distinct else self._order[:rows]
        elif distinct:
            raise InputError("`windows` chooses the rows, so it cannot go with `distinct`.")
        else:
            chosen = np.array([self._candidate(window) for window in listed(windows)], int)
        refits = pd.DataFrame([self._search.refit(k) for k in chosen.tolist()], columns=list(Refit._fields))
        events = self._events[chosen]
        return pd.DataFrame(
            {
                "first": candidates.first[chosen],
                "last": candidates.last[chosen],
                "events": events,
                "expected": self._expected[chosen],
                "ratio": refits.ratio,
                "excess": events - events / refits.ratio,
                "log_likelihood_ratio": refits.log_likelihood_ratio,
                "search_statistic": self._search.statistics.observed[chosen],
                "p_value": self._p_values(chosen),
                "status": refits.status,
            }
        )

    def _p_values(self, chosen: Int[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        below = np.searchsorted(self._maxima, self._search.statistics.observed[chosen] - _TIED)
        return (1 + len(self._maxima) - below) / (1 + len(self._maxima))

    def _distinct(self, rows: int) -> Int[np.ndarray, " rows"]:
        first, last = self._search.candidates.first, self._search.candidates.last
        chosen: list[int] = []
        left = self._order
        while len(left) and len(chosen) < rows:
            chosen.append(best := left[0])
            left = left[(last[left] < first[best]) | (first[left] > last[best])]
        return np.array(chosen)

    def _candidate(self, window: object) -> int:
        days, candidates = listed(window), self._search.candidates
        if len(days) != 2 or not all(map(is_number, days)):
            raise InputError(f"windows must be pairs of days, such as [(1, 7), (8, 14)], and has {quoted(window)}.")
        if not len(found := np.flatnonzero((candidates.first == days[0]) & (candidates.last == days[1]))):
            raise InputError(f"days {days[0]} to {days[1]} were not searched, so they have no p-value here.")
        return int(found[0])

    def _blocks(self) -> list[Block]:
        return scan_views.printed(record_of(self))


def _doubts(shared_information: float, sooner: int, events: int) -> list[str]:
    """`sooner` of the best window's `events` follow another dose more closely."""
    found = []
    if shared_information > MUCH_SHARED:
        found.append(
            f"The other terms take up {shared_information:.0%} of the information about a long window, and the search "
            "holds them. So its p-values are too large, and it may miss or misplace a window: do not read a large "
            "p-value as safety. Use smoother time effects, or add cases who were vaccinated at other times or never."
        )
    if sooner > events / 3:
        found.append(
            f"{sooner:,} of the best window's {events:,} events follow a later dose more closely, and may be due to "
            'that one. To count days from the latest dose, give the window to all doses, with overlap = "latest". '
            "For an excess on the day of a dose, add the window [0, 0]."
        )
    return found


def record_of(scan: Scan, rows: int = _ROWS) -> ScanRecord:
    """For printing and JSON."""
    search, replicates, best = scan._search, len(scan._maxima), scan.table(rows)  # noqa: SLF001
    within, model = search.candidates.within, search.null.model
    lengths = search.candidates.last - search.candidates.first + 1
    held = search.null.held_values
    return ScanRecord(
        exposure=within.exposure.name,
        method=model.method,
        cases=model.attrition.cases,
        events=model.attrition.events,
        days=(within.lags[0], within.lags[-1]),
        lengths=(int(lengths.min()), int(lengths.max())),
        searched=scan.n_windows,
        min_events=search.min_events,
        adjusted_for=list(
            dict.fromkeys(
                term.name if term.effect == within.exposure.name else term.effect
                for j, term in enumerate(model.terms)
                if j not in held
            )
        ),
        replicates=replicates,
        seed=scan.seed,
        p_value=scan.p_value,
        windows=best,
        distinct=scan.table(3, distinct=True),
        attrition=scan.attrition,
        cautions=scan.cautions,
    )


def plot_of(scan: Scan) -> ScanPlot:
    if not isinstance(scan, Scan):
        raise InputError(f"this needs the result of monitor.scan, not {type(scan).__name__}.")
    search = scan._search  # noqa: SLF001
    within, patterns, best = search.candidates.within, search.patterns, scan.table(1).iloc[0]
    window = (int(best["first"]), int(best["last"])) if best.search_statistic > 0 else None
    observed, expected = patterns.observed @ patterns.lags, patterns.expected @ patterns.lags
    return ScanPlot(within.exposure.name, np.array(within.lags), observed, expected, window, scan.p_value)
