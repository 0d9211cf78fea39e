"""A cohort too large for memory: parts on disk, which are read one at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sccsjax.data.attrition import Attrition
from sccsjax.data.clock import Clock
from sccsjax.data.cohort import Answer, Cohort, Levels, NothingLeftError
from sccsjax.errors import InputError
from sccsjax.io.labels import warn_of_spellings
from sccsjax.io.spill import Spill


@dataclass(frozen=True)
class StoredCohort:
    """It has those members of `Cohort` that do not need all cases at once."""

    loaders: Sequence[Callable[[], Cohort]]
    """Each reads one part from disk."""
    clock: Clock
    attrition: Attrition
    levels: Levels

    @classmethod
    def of(cls, makers: Iterable[Callable[[], Cohort]], so_far: Attrition | None, levels: Levels) -> "StoredCohort":
        """A part that is left without cases is dropped. `so_far` is the account up to the parts' own."""
        spill = Spill()
        loaders, accounts, clocks = [], [], set()
        emptied: NothingLeftError | None = None
        for make in makers:
            try:
                part = make()
            except NothingLeftError as error:
                emptied = error
                accounts.append(error.attrition)
                continue
            loaders.append(_put(part, spill))
            accounts.append(part.attrition)
            clocks.add(part.clock)
        if not loaders and emptied:
            raise emptied
        if len(clocks) > 1:
            raise InputError("some cases' times are dates and others' are day numbers. Use one kind for all.")
        return cls(loaders, clocks.pop(), Attrition.merged(accounts, so_far), levels)

    @property
    def has_dates(self) -> bool:
        return self.clock.has_dates

    def parts(self) -> Iterator[Cohort]:
        return (load() for load in self.loaders)

    def per_part(self, query: Callable[[Cohort], Answer]) -> list[Answer]:
        return list(map(query, self.parts()))

    def map(self, change: Callable[[Cohort], Cohort]) -> "StoredCohort":
        makers = (partial(change, part) for part in self.parts())
        return StoredCohort.of(makers, self.attrition, self.levels)

    def with_common_levels(self, names: Sequence[Sequence[Sequence[str]]]) -> tuple["StoredCohort", list[list[str]]]:
        """Given each part's `by` levels for each exposure, numbers them alike in all parts."""
        merged = [merged_levels(of_exposure) for of_exposure in zip(*names, strict=True)]

        def renumbered(part_number: int) -> Cohort:
            part = self.loaders[part_number]()
            all_eras = [
                eras if eras.level is None else eras._replace(level=places[part_number][eras.level])
                for eras, (places, _) in zip(part.eras, merged, strict=True)
            ]
            return replace(part, eras=tuple(all_eras))

        loaders = [partial(renumbered, part_number) for part_number in range(len(self.loaders))]
        return replace(self, loaders=loaders), [levels for _, levels in merged]


AnyCohort = Cohort | StoredCohort


def _put(part: Cohort, spill: Spill) -> Callable[[], Cohort]:
    ids = part.cases.id
    cases = part.cases._replace(id=ids.astype(str) if ids.dtype == object else ids)
    read_back = spill.put((cases, part.spells, part.events, part.eras))
    clock = part.clock  # `load` must not keep the part itself in memory
    account = replace(part.attrition, steps=part.attrition.steps[-1:])

    def load() -> Cohort:
        cases, spells, events, eras = read_back()
        return Cohort(cases, spells, events, clock, account, eras)

    return load


def merged_levels(names: Sequence[Sequence[str]]) -> tuple[list[np.ndarray], list[str]]:
    """For each part's level names, their places among the names of all parts; and those names, sorted."""
    everything = list(dict.fromkeys(name for of_part in names for name in of_part))
    if any(list(of_part) != everything for of_part in names):
        warn_of_spellings(everything, "a `by` column")
        try:
            everything.sort(key=float)
        except ValueError:
            everything.sort()
    place = {name: k for k, name in enumerate(everything)}
    return [np.array([place[name] for name in of_part], np.int64) for of_part in names], everything
