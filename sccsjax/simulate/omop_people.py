"""The people of a simulated OMOP database: when they are observed, take the drug and fall ill. Days count from 1970."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sccsjax.io.omop.rows import Stretches

OPENS, CLOSES = (int(np.datetime64(day).astype(np.int64)) for day in ("2012-01-01", "2021-12-31"))
_SHORTEST_PERIOD = 540
_RETURNING, _TREATED = 0.3, 0.7
_MOST_ERAS = 3
"""In one period."""
_DAYS_OF_AN_ERA = (28, 120)
_RECURRENCES = 0.2
"""For each case, on average."""


class _Days(NamedTuple):
    """A set of each person's days, numbered through all people."""

    stretches: Stretches
    before: np.ndarray
    """How many days lie before each stretch."""
    own: np.ndarray
    """How many lie before each person's first, and last how many there are."""

    @classmethod
    def of(cls, stretches: Stretches, people: int) -> "_Days":
        before = np.r_[0, np.cumsum(stretches.last - stretches.first + 1)]
        return cls(stretches, before, before[np.searchsorted(stretches.person, np.arange(people + 1))])

    def how_many(self, person: np.ndarray) -> np.ndarray:
        return self.own[person + 1] - self.own[person]

    def draw(self, random: np.random.Generator, person: np.ndarray) -> np.ndarray:
        number = random.integers(self.own[person], self.own[person + 1])
        stretch = np.searchsorted(self.before, number, side="right") - 1
        return self.stretches.first[stretch] + number - self.before[stretch]


@dataclass(frozen=True)
class Population:
    """People are numbered from 0."""

    size: int
    periods: Stretches
    on_drug: _Days
    off_drug: _Days

    @classmethod
    def draw(cls, random: np.random.Generator, size: int) -> "Population":
        periods = _periods(random, size)
        on_drug, off_drug = _treatment(random, periods, random.random(size) < _TREATED)
        return cls(size, periods, _Days.of(on_drug, size), _Days.of(off_drug, size))

    def events(self, random: np.random.Generator, cases: int, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """People and days. Given their number, a case's events fall as those of a Poisson process would."""
        person = np.repeat(random.choice(self.size, cases, replace=False), 1 + random.poisson(_RECURRENCES, cases))
        at_risk = ratio * self.on_drug.how_many(person)
        is_on_drug = random.random(len(person)) < at_risk / (at_risk + self.off_drug.how_many(person))
        day = np.empty_like(person)
        day[is_on_drug] = self.on_drug.draw(random, person[is_on_drug])
        day[~is_on_drug] = self.off_drug.draw(random, person[~is_on_drug])
        return person, day


def _periods(random: np.random.Generator, size: int) -> Stretches:
    """Some people leave and come back. Many stay until the database closes."""
    first = random.integers(OPENS, OPENS + 5 * 365, size)
    last = np.minimum(first + random.integers(_SHORTEST_PERIOD, 7 * 365, size), CLOSES)
    back = last + random.integers(60, 365, size)
    returns = np.flatnonzero((random.random(size) < _RETURNING) & (back + _SHORTEST_PERIOD <= CLOSES))
    again = Stretches(returns, back[returns], np.full(len(returns), CLOSES))
    return _merged(Stretches(np.arange(size), first, last), again)


def _treatment(random: np.random.Generator, periods: Stretches, is_treated: np.ndarray) -> tuple[Stretches, Stretches]:
    """The days on the drug and off it. A period is cut into equal slots, each with one era or, if untreated, none."""
    slots = random.integers(1, _MOST_ERAS + 1, len(periods.person))
    period = np.repeat(np.arange(len(slots)), slots)
    place = np.arange(len(period)) - (np.cumsum(slots) - slots)[period]
    person, days = periods.person[period], (periods.last - periods.first + 1)[period]
    opens, next_opens = (periods.first[period] + days * edge // slots[period] for edge in (place, place + 1))
    treated = is_treated[person]
    length = random.integers(*_DAYS_OF_AN_ERA, len(period), endpoint=True) * treated
    start = random.integers(opens + 1, next_opens - length)
    on_drug = Stretches(person[treated], start[treated], (start + length - 1)[treated])
    return on_drug, _merged(Stretches(person, opens, start - 1), Stretches(person, start + length, next_opens - 1))


def _merged(*parts: Stretches) -> Stretches:
    person, first, last = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort([first, person])
    return Stretches(person[order], first[order], last[order])
