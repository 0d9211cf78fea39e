"""The conditional likelihood of a case series, from a row for each day of each case."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2


@dataclass(frozen=True)
class Days:
    """Each case's matrix of days by terms, its count of events on each day, and its weight."""

    x: list[np.ndarray]
    y: list[np.ndarray]
    weight: np.ndarray
    offset: list[np.ndarray] | None = None
    """Logs of known factors of each day's rate."""

    @property
    def terms(self):
        return self.x[0].shape[1]

    @property
    def n_events(self):
        return self.weight @ [y.sum() for y in self.y]

    @property
    def events(self):
        return self.weight @ [y @ x for x, y in zip(self.x, self.y, strict=True)]

    @property
    def time_at_risk(self):
        return self.weight @ [x.sum(0) for x in self.x]

    @cached_property
    def _stacked(self):
        lengths = np.array([len(y) for y in self.y])
        case = np.repeat(np.arange(len(lengths)), lengths)
        return np.vstack(self.x), np.concatenate(self.y), case, np.cumsum(lengths) - lengths

    def _shares(self, theta):
        """The log of each day's share of its case's rate, and its terms less their mean under those shares."""
        x, _, case, first = self._stacked
        eta = x @ theta + (np.concatenate(self.offset) if self.offset else 0)
        log_share = eta - np.logaddexp.reduceat(eta, first)[case]
        return log_share, x - np.add.reduceat(x * np.exp(log_share)[:, None], first)[case]

    def derivatives(self, theta):
        """The log-likelihood, score and information."""
        (_, y, case, first), (log_share, centred) = self._stacked, self._shares(theta)
        observed = self.weight[case] * y
        expected = np.add.reduceat(observed, first)[case] * np.exp(log_share)
        return observed @ log_share, observed @ centred, (centred.T * expected) @ centred

    def centred(self, theta):
        """Each day's expected events, and its terms less their mean in its case."""
        (_, y, case, first), (log_share, centred) = self._stacked, self._shares(theta)
        return np.add.reduceat(self.weight[case] * y, first)[case] * np.exp(log_share), centred

    def log_likelihood(self, theta):
        return self.derivatives(theta)[0]

    def score(self, theta):
        return self.derivatives(theta)[1]

    def information(self, theta):
        return self.derivatives(theta)[2]

    def case_scores(self, theta):
        _, y, _, first = self._stacked
        return np.add.reduceat(y[:, None] * self._shares(theta)[1], first)

    def sandwich(self, theta):
        bread, scores = np.linalg.inv(self.information(theta)), self.case_scores(theta)
        return bread @ (scores.T * self.weight) @ scores @ bread

    def fit(self, held=None):
        """Newton's method with `held` {term: value} fixed. An infinite term ends far out."""
        theta, free = np.zeros(self.terms), np.ones(self.terms, bool)
        for j, value in (held or {}).items():
            theta[j], free[j] = value, False
        value, score, information = self.derivatives(theta)
        for _ in range(200):
            if np.abs(score[free]).max(initial=0) < 1e-9:
                return theta
            step = np.zeros(self.terms)
            step[free] = np.linalg.solve(information[np.ix_(free, free)] + 1e-11 * np.eye(free.sum()), score[free])
            step /= max(1, np.abs(step).max() / 2)
            while (trial := self.derivatives(theta + step))[0] < value - 1e-9:
                step /= 2
            theta, (value, score, information) = theta + step, trial
        raise AssertionError("the reference fit did not converge")

    def profile_bound(self, j, between, level=0.95):
        """The log ratio in `between` at which the profile of term j has dropped to the interval's edge."""
        edge = self.log_likelihood(self.fit()) - chi2.ppf(level, 1) / 2
        return brentq(lambda value: self.log_likelihood(self.fit({j: value})) - edge, *between, xtol=1e-7)
