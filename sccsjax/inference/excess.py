"""The events in some windows less those expected without exposure, with intervals.

An event whose combined ratio is R would have happened anyway with probability 1 / R, so E = sum 1 / R events were
expected. The intervals join two sources of error by the squares of the distances to their own bounds (Zou and Donner's
method of variance estimates recovery), which keeps the skew of each.
"""

from typing import NamedTuple

import numpy as np

from sccsjax.packing.event_patterns import EventPatterns


class Excess(NamedTuple):
    events: np.ndarray
    """For each pattern."""
    background: np.ndarray
    """For each pattern, 1 / R."""
    shares: np.ndarray
    """For each window, the slope of -log E in its log ratio."""

    @classmethod
    def of(cls, patterns: EventPatterns, log_ratios: np.ndarray) -> "Excess":
        """`patterns` has a column for each window. A log ratio may be infinite."""
        inside = patterns.terms.sum(1) > 0
        events, terms = patterns.events[inside], patterns.terms[inside]
        background = np.exp(-(terms @ np.clip(log_ratios, -100, 100)))
        expected = events * background
        return cls(events, background, expected @ terms / expected.sum() if len(events) else np.nan * log_ratios)

    @property
    def observed(self) -> float:
        return float(self.events.sum())

    @property
    def expected(self) -> float:
        return float(self.events @ self.background)

    def caused(self, at_bounds: np.ndarray, z: float, clustering: float) -> np.ndarray:
        """The bounds for the events really caused in this study, given `background` at E's upper and lower bound.

        Even with R known, it is chance how many of the events are background: binomial, or where R is under 1, a
        Poisson number of events prevented. That variance is taken at each bound, as in a score interval. Half an
        event is added on each side, since the count is whole.
        """
        chance = (np.minimum(at_bounds, 1) * np.abs(1 - at_bounds)) @ self.events
        margins = np.hypot(at_bounds @ self.events - self.expected, z * np.sqrt(clustering * chance)) + 0.5
        return np.minimum(self.observed - self.expected + margins * [-1, 1], self.observed)

    def in_population(self, log_variance: float, z: float, clustering: float) -> np.ndarray:
        """The bounds for the mean of the excess, given the variance of log E with the events held fixed.

        The ratios rise with the events, which cancels that part of the variance. What is left is the error of the
        baseline, which is independent of the Poisson count of events.
        """
        from_events = clustering * (self.events @ self.background**2) / self.expected**2
        spread = z * np.sqrt(max(log_variance - from_events, 0))
        return self.with_poisson_count(self.expected * np.exp([spread, -spread]), z, clustering)

    def with_poisson_count(self, expected_bounds: np.ndarray, z: float, clustering: float) -> np.ndarray:
        """Joins E's upper and lower bound, and Jeffreys' bounds for the mean of the count."""
        from scipy.special import gammaincinv, ndtr

        means = clustering * gammaincinv(self.observed / clustering + 0.5, ndtr([-z, z]))
        margins = np.hypot(expected_bounds - self.expected, means - self.observed)
        return self.observed - self.expected + margins * [-1, 1]
