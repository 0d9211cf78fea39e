"""The binomial MaxSPRT of Kulldorff et al. (2011), for looks that are fixed in advance."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from sccsjax.api.study_monitor import Plan
from sccsjax.errors import InputError
from sccsjax.monitor.paths import ROUNDING, Paths
from sccsjax.output.blocks import Block, Heading, Lines, Shown
from sccsjax.settings import listed, positive, whole_number

PerLook = Int[np.ndarray, " looks"]
_TIE = 1e-9
"""Different counts can have exactly the same log-likelihood ratio, and rounding must not part them."""


@dataclass(frozen=True, repr=False)
class Sequential(Shown):
    """An exact sequential test of whether events fall in the risk window more often than its length explains.

    After n events, c of them in the risk window, the log-likelihood ratio is
    c ln(c / np) + (n - c) ln((n - c) / (n - np)) if c > np and otherwise 0, where p = 1 / (1 + `control_ratio`).
    A look signals if that is strictly above the `critical_value`, and c is at least `min_events`.

    Attributes:
        max_events: The most events to watch, in both windows together.
        control_ratio: The control window's length over the risk window's.
        alpha: The largest chance of a false signal, over all looks. It is one-sided.
        min_events: The fewest events in the risk window that may signal.
        groups: The events between looks. One number repeats, with a shorter last group if need be, and 1 is a look
            after every event. A list has to sum to `max_events`.
        critical_value: The largest log-likelihood ratio that does not signal, unrounded.
        type_1_error: The exact chance of a false signal.

    Raises:
        InputError: A setting is out of its range, or there are too few events for any test at this `alpha`.
    """

    max_events: int
    _: KW_ONLY
    control_ratio: float = 1
    alpha: float = 0.05
    min_events: int = 1
    groups: int | Sequence[int] = 1
    critical_value: float = field(init=False)
    type_1_error: float = field(init=False)
    _looks: "_Looks" = field(init=False, compare=False)
    _counts: PerLook = field(init=False, compare=False)

    def __post_init__(self) -> None:
        plan = Plan(self.max_events, self.alpha, self.min_events)
        chance = 1 / (1 + positive(self.control_ratio, "control_ratio"))
        _require_a_test(plan, chance)
        groups = _checked_groups(self.groups, plan.max_events)
        looks = _Looks(_totals(groups, plan.max_events), chance, plan.min_events)
        value, counts = looks.boundary(plan.alpha)
        settings = {"max_events": plan.max_events, "min_events": plan.min_events, "groups": groups}
        results = {"critical_value": value, "type_1_error": looks.error(counts), "_looks": looks, "_counts": counts}
        for name, found in (settings | results).items():
            object.__setattr__(self, name, found)

    def power(self, ratio: float) -> float:
        """The chance of a signal.

        Args:
            ratio: The true relative incidence in the risk window.

        Returns:
            The exact chance that some look signals.

        Raises:
            InputError: The ratio is not a positive number.
        """
        return min(float(self._signals(ratio).sum()), 1.0)

    def events_to_signal(self, ratio: float) -> float:
        """How soon a signal comes, if there is one.

        Args:
            ratio: The true relative incidence in the risk window.

        Returns:
            The mean number of events, in both windows, at the look that signals.

        Raises:
            InputError: The ratio is not a positive number.
        """
        signals = self._signals(ratio)
        return float(signals @ self._looks.events / signals.sum()) if signals.any() else math.nan

    def expected_events(self, ratio: float) -> float:
        """How long the test runs, with a signal or without.

        Args:
            ratio: The true relative incidence in the risk window.

        Returns:
            The mean number of events watched, which is `max_events` when no look signals.

        Raises:
            InputError: The ratio is not a positive number.
        """
        return float(self.max_events - self._signals(ratio) @ (self.max_events - self._looks.events))

    def table(self) -> pd.DataFrame:
        """The boundary in whole numbers, which no rounding can move.

        Returns:
            A row for each `look`, with the `events` so far and the `critical_count`: the fewest of them in the risk
            window that signal. It is NaN where even all of them would not.
        """
        events = self._looks.events
        counts = np.where(self._counts <= events, self._counts, np.nan)
        return pd.DataFrame({"look": np.arange(len(events)) + 1, "events": events, "critical_count": counts})

    def _signals(self, ratio: float) -> Float[np.ndarray, " looks"]:
        ratio = positive(ratio, "ratio")
        return self._looks.signals(self._counts, ratio / (ratio + self.control_ratio))

    def _blocks(self) -> list[Block]:
        looks, value = len(self._counts), self.critical_value
        when = "a look after each" if looks == self.max_events else f"in {looks:,} look{'s' * (looks > 1)}"
        floor = f" and at least {self.min_events} events are in the risk window" * (self.min_events > 1)
        lines = [
            f"Control ratio {self.control_ratio:g}. One-sided alpha {self.alpha:g}; exactly {self.type_1_error:.6g}.",
            f"Signal when the log-likelihood ratio is above {self._looks.printed(value, self._counts)}{floor}.",
            "That figure is rounded up from the critical value, so that no possible ratio equals it.",
        ]
        return [Heading(f"Binomial MaxSPRT of up to {self.max_events:,} events, {when}"), Lines(lines)]


class _Looks(NamedTuple):
    events: PerLook
    """So far."""
    chance: float
    """Of the risk window, under the null."""
    min_events: int

    def log_likelihood_ratio(self, count: PerLook) -> Float[np.ndarray, " looks"]:
        """Infinite for more than all the events."""
        from scipy.special import rel_entr

        expected = self.events * self.chance
        divergence = rel_entr(count, expected) + rel_entr(self.events - count, self.events - expected)
        return np.where(count > expected, divergence, 0)

    def counts_above(self, value: float) -> PerLook:
        """The least count at each look whose log-likelihood ratio is above `value`, by bisection."""
        quiet, above = np.zeros_like(self.events), self.events + 1
        while (above - quiet > 1).any():
            middle = (quiet + above) // 2
            is_above = self.log_likelihood_ratio(middle) > value + _TIE
            quiet, above = np.where(is_above, quiet, middle), np.where(is_above, middle, above)
        return above

    def signals(self, counts: PerLook, chance: float) -> Float[np.ndarray, " looks"]:
        """The chance that each look is the first to reach its count."""
        paths, signals = Paths(), []
        for new, count in zip(np.diff(self.events, prepend=0).tolist(), counts.tolist(), strict=True):
            paths.add([chance] * new)
            signals.append(paths.signal_from(max(count, self.min_events)))
        return np.array(signals)

    def error(self, counts: PerLook) -> float:
        return float(self.signals(counts, self.chance).sum())

    def boundary(self, alpha: float) -> tuple[float, PerLook]:
        """The least attainable value whose error is at most alpha, and its counts. Each end moves to such a value."""
        # By Chernoff's bound, one look passes v with a chance of at most exp(-v).
        low, counts = 0.0, self.counts_above(math.log(len(self.events)) - math.log(alpha))
        while (high := float(self.log_likelihood_ratio(counts - 1).max())) > low + 4 * _TIE:
            tried = self.counts_above((low + high) / 2)
            if self.error(tried) <= alpha * (1 + ROUNDING):
                counts = tried
            else:
                low = float(self.log_likelihood_ratio(tried).min())
        return high, np.maximum(counts, self.min_events)

    def printed(self, value: float, counts: PerLook) -> str:
        """A short number between the value and the next that is attainable, which is right with > and with >=."""
        following = self.log_likelihood_ratio(counts).min()
        raised = (f"{math.ceil((value + _TIE / 2) * 10**digits) / 10**digits:.{digits}f}" for digits in range(5, 13))
        return next((text for text in raised if float(text) < following), repr(value + _TIE / 2))


def _require_a_test(plan: Plan, chance: float) -> None:
    if (least := chance**plan.max_events) > plan.alpha * (1 + ROUNDING):
        raise InputError(
            f"no test is possible: even all {plan.max_events:,} events fall in the risk window with a chance of "
            f"{least:.3g}, which is above alpha = {plan.alpha:g}. Raise max_events, control_ratio or alpha."
        )


def _checked_groups(groups: object, max_events: int) -> int | tuple[int, ...]:
    sizes = tuple(whole_number(size, 1, "each of groups") for size in listed(groups))
    is_one = np.isscalar(groups)
    if sum(sizes) > max_events or (sum(sizes) < max_events and not is_one):
        raise InputError(f"groups has {sum(sizes):,} events, but max_events is {max_events:,}. Make them agree.")
    return sizes[0] if is_one else sizes


def _totals(groups: int | tuple[int, ...], max_events: int) -> PerLook:
    return np.r_[groups:max_events:groups, max_events] if isinstance(groups, int) else np.cumsum(groups)
