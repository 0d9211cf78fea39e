"""A cohort too large for memory: parts on disk, which are read one at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sccsjax.data.attrition import Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Cohort, Levels, NothingLeftError
from sccsjax.errors import InputError
from sccsjax.io.spill import Spill
from sccsjax.io.values import warn_of_spellings


@dataclass(frozen=True)
class StoredCohort:
    """It has those members of `Cohort` that do not need all cases at once."""

    stored: Sequence[Callable[[], Cohort]]
    clock: Clock
    attrition: Attrition
    levels: Levels

    @classmethod
    def of(cls, makers: Iterable[Callable[[], Cohort]], before: Attrition | None, levels: Levels) -> "StoredCohort":
        """A part that is left without cases is dropped. `before` is the account up to the parts' own."""
        spill, stored, accounts, clocks, emptied = Spill(), [], [], set(), None
        for make in makers:
            try:
                part = make()
            except NothingLeftError as error:
                emptied = error
                accounts.append(error.attrition)
                continue
            stored.append(_put(part, spill))
            accounts.append(part.attrition)
            clocks.add(part.clock)
        if not stored and emptied:
            raise emptied
        if len(clocks) > 1:
            raise InputError("some cases' times are dates and others' are day numbers. Use one kind for all.")
        return cls(stored, clocks.pop(), Attrition.merged(accounts, before), levels)

    @property
    def has_dates(self) -> bool:
        return self.clock.dates or self.clock.birth_dates

    def parts(self) -> Iterator[Cohort]:
        return (get() for get in self.stored)

    def per_part(self, query: Callable[[Cohort], Any]) -> list[Any]:
        return list(map(query, self.parts()))

    def map(self, change: Callable[[Cohort], Cohort]) -> "StoredCohort":
        makers = (lambda part=part: change(part) for part in self.parts())
        return StoredCohort.of(makers, self.attrition, self.levels)

    def with_common_levels(self, names: Sequence[Sequence[Sequence[str]]]) -> tuple["StoredCohort", list[list[str]]]:
        """Given each part's `by` levels for each exposure, numbers them alike in all parts."""
        merged = [merged_levels(own) for own in zip(*names, strict=True)]

        def renumbered(k: int) -> Cohort:
            part = self.stored[k]()
            pairs = zip(part.eras, merged, strict=True)
            eras = [
                own if own.level is None else own._replace(level=places[k][own.level]) for own, (places, _) in pairs
            ]
            return replace(part, eras=tuple(eras))

        stored = [partial(renumbered, k) for k in range(len(self.stored))]
        return replace(self, stored=stored), [levels for _, levels in merged]


AnyCohort = Cohort | StoredCohort


def _put(part: Cohort, spill: Spill) -> Callable[[], Cohort]:
    ids = part.cases.id
    cases = part.cases._replace(id=ids.astype(str) if ids.dtype == object else ids)
    get, clock = spill.put((cases, part.spells, part.events, part.eras)), part.clock
    account = replace(part.attrition, steps=part.attrition.steps[-1:])

    def load() -> Cohort:
        cases, spells, events, eras = get()
        return Cohort(cases, spells, events, clock, account, eras)

    return load


def merged_levels(names: Sequence[Sequence[str]]) -> tuple[list[np.ndarray], list[str]]:
    """For each part's level names, their places among the names of all parts; and those names, sorted."""
    everything = list(dict.fromkeys(name for own in names for name in own))
    if any(list(own) != everything for own in names):
        warn_of_spellings(everything, "a `by` column")
        try:
            everything.sort(key=float)
        except ValueError:
            everything.sort()
    place = {name: k for k, name in enumerate(everything)}
    return [np.array([place[name] for name in own], np.int64) for own in names], everything
