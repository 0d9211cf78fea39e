"""Attributable events: the share (R - 1) / R of each event, where R is its combined ratio in a row's windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.design.exposure import Exposure
from sccsjax.design.terms import Term
from sccsjax.errors import InputError, NotApplicableError
from sccsjax.inference import tables, variances
from sccsjax.inference.excess import Excess
from sccsjax.inference.solved import Solved
from sccsjax.inference.tables import Interval
from sccsjax.inference.wald import critical_value
from sccsjax.models.model import Model
from sccsjax.packing.event_patterns import EventPatterns
from sccsjax.settings import one_of, positive

Doses = float | Mapping[str, float]
_BOUNDS = ("", "_lower", "_upper")
_TOTAL = "all windows"


class _Row(NamedTuple):
    effect: str
    label: str
    windows: list[int]
    doses: float
    parts: tuple["_Row", ...] = ()
    """Of a total."""


class Attribution(NamedTuple):
    table: pd.DataFrame
    windows: list[list[int]]
    """For each row, its terms."""
    parts: list[list[float]]
    """For each row that is a total, the events of its parts."""


def attributable(
    solved: Solved, exposures: Sequence[Exposure], doses: Doses | None, level: float, interval: Interval | None
) -> Attribution:
    groups = _dose_groups(solved.model.terms, exposures)
    if not groups or solved.model.event_patterns is None:
        raise NotApplicableError("attributable events need an exposure with risk windows, and this fit has none.")
    given, interval = _doses_given(list(groups), doses), tables.chosen_interval(solved, interval)
    terms, plain = tables.terms(solved, level, interval), variances.covariance(solved, "wald")
    covariance = variances.covariance(solved, "sandwich") if interval == "sandwich" else plain
    patterns = solved.model.event_patterns()
    patterns = patterns._replace(terms=patterns.terms.tocsc())
    shares = _Shares(solved.model, terms, patterns, covariance, plain, critical_value(level))
    rows = shares.rows(groups, given)
    unasked = [] if given else ["doses", *(f"per_million{bound}" for bound in _BOUNDS)]
    table = pd.DataFrame(map(shares.record, rows)).drop(columns=unasked)
    return Attribution(table, [row.windows for row in rows], [list(map(shares.events, row.parts)) for row in rows])


@dataclass(frozen=True)
class _Shares:
    model: Model
    terms: pd.DataFrame
    patterns: EventPatterns
    covariance: np.ndarray
    plain_covariance: np.ndarray
    """The model's own, beside which the sandwich shows how much events cluster in cases."""
    z: float

    def rows(self, groups: dict[tuple[str, str], list[int]], given: dict[tuple[str, str], float]) -> list[_Row]:
        """Each group of windows has a total. Groups get one too if they share events, and so cannot be added up."""
        rows: list[_Row] = []
        by_exposure: dict[str, list[_Row]] = {}
        for (effect, group), windows in groups.items():
            doses = given.get((effect, group), np.nan)
            singles = [_Row(effect, self.terms.label[j], [j], doses) for j in windows]
            total = _total(effect, f"{group}, {_TOTAL}".removeprefix(", "), singles, doses)
            rows += singles + [total] * (len(singles) > 1)
            by_exposure.setdefault(effect, []).append(total)
        exposures = [
            _total(effect, _TOTAL, parts, sum(part.doses for part in parts)) for effect, parts in by_exposure.items()
        ]
        totals = [*exposures, _total("all exposures", _TOTAL, exposures, np.nan)]
        return rows + [total for total in totals if self._shared(total)]

    def record(self, row: _Row) -> dict[str, object]:
        # A dose that nobody had changes no total.
        windows = [j for j in row.windows if self.model.time_at_risk[j] > 0] or row.windows
        terms = self.terms.iloc[windows]
        excess = Excess.of(self._patterns(windows), terms.estimate.to_numpy())
        caused, mean = self._figures(excess, windows)
        ratio = np.nan if row.parts else terms.ratio.iloc[0]
        return (
            {"effect": row.effect, "label": row.label, "events": excess.observed, "ratio": ratio}
            | {f"attributable{bound}": figure for bound, figure in zip(_BOUNDS, caused, strict=True)}
            | {"doses": row.doses}
            | {f"per_million{bound}": 1e6 * figure / row.doses for bound, figure in zip(_BOUNDS, mean, strict=True)}
            | {"status": self._status(row, windows)}
        )

    def _figures(self, excess: Excess, windows: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The excess with its bounds: as the events caused in this study, and as the mean of their number."""
        estimate = self.terms.estimate.to_numpy()[windows]
        if (self.model.events[windows] == 0).any() or not (estimate > -np.inf).all():
            return np.full(3, np.nan), np.full(3, np.nan)
        point = excess.observed - excess.expected
        if np.isfinite(estimate).all():
            caused, mean = self._bounds(excess, windows)
        elif len(windows) == 1:
            caused, mean = self._bounds_if_infinite(excess, windows)
        else:
            caused = mean = np.full(2, np.nan)
        return np.r_[point, caused], np.r_[point, mean]

    def _bounds(self, excess: Excess, windows: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of log E come from the windows' own intervals, of whatever kind, and their correlation."""
        terms, block = self.terms.iloc[windows], np.ix_(windows, windows)
        with np.errstate(divide="ignore"):
            distances = np.abs(np.log([terms.lower, terms.upper]) - terms.estimate.to_numpy())
        if not np.isfinite(distances).all():
            return np.full(2, np.nan), np.full(2, np.nan)
        covariance, shares = self.covariance[block], excess.shares
        variance = shares @ covariance @ shares
        clustering = max(variance / (shares @ self.plain_covariance[block] @ shares), 1)
        slopes = shares * distances / np.sqrt(np.diag(covariance))
        factors = np.exp(np.sqrt((slopes @ covariance * slopes).sum(1)) * [1, -1])
        caused = excess.caused(np.outer(factors, excess.background), self.z, clustering)
        return caused, excess.in_population(variance, self.z, clustering)

    def _bounds_if_infinite(self, excess: Excess, windows: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """No event was expected, or at most as many as the ratio's one bound gives."""
        lower = self.terms.lower.to_numpy()[windows]
        if not lower[0] > 0:
            return np.full(2, np.nan), np.full(2, np.nan)
        most = Excess.of(self._patterns(windows), np.log(lower)).background
        at_bounds = np.array([most, np.zeros_like(most)])
        return excess.caused(at_bounds, self.z, 1), excess.with_poisson_count(at_bounds @ excess.events, self.z, 1)

    def _status(self, row: _Row, windows: list[int]) -> str:
        statuses = self.terms.status.iloc[windows]
        empty = (self.model.events[windows] == 0) & np.isfinite(self.terms.estimate.iloc[windows])
        statuses = statuses.mask(empty, "no events to take a share of")
        if not row.parts:
            return str(statuses.iloc[0])
        return "ok" if (statuses == "ok").all() else "a window has no ordinary estimate"

    def _shared(self, total: _Row) -> bool:
        return len(total.parts) > 1 and sum(map(self.events, total.parts)) > self.events(total)

    def events(self, row: _Row) -> float:
        events, terms = self._patterns(row.windows)
        return float(events[terms.sum(1) > 0].sum())

    def _patterns(self, windows: list[int]) -> EventPatterns:
        return self.patterns._replace(terms=self.patterns.terms[:, windows])


def _total(effect: str, label: str, parts: list[_Row], doses: float) -> _Row:
    return _Row(effect, label, [j for part in parts for j in part.windows], doses, tuple(parts))


def _dose_groups(terms: Sequence[Term], exposures: Sequence[Exposure]) -> dict[tuple[str, str], list[int]]:
    """The rows of the windows that follow the same doses, by exposure and by a label such as "brand A, dose 2"."""
    groups: dict[tuple[str, str], list[int]] = {}
    names = {exposure.name for exposure in exposures if not exposure.spline and not exposure.adjust_only}
    for j, term in enumerate(terms):
        if term.effect in names and term.kind == "window" and term.follows is not None:
            groups.setdefault((term.effect, term.follows), []).append(j)
    return groups


def _doses_given(groups: list[tuple[str, str]], doses: Doses | None) -> dict[tuple[str, str], float]:
    if doses is None:
        return {}
    names = {f"{effect}: {group}".removesuffix(": "): (effect, group) for effect, group in groups}
    if not isinstance(doses, Mapping):
        if len(groups) == 1:
            return {groups[0]: positive(doses, "doses")}
        raise InputError(f"these windows follow different doses. Give a number for each of {list(names)}.")
    for name in doses:
        one_of(name, names, "a name in doses")
    if missing := [name for name in names if name not in doses]:
        raise InputError(f"doses has no number for {missing}.")
    return {group: positive(doses[name], f"doses of {name!r}") for name, group in names.items()}
