"""What is asked of a database, and the rows that come back. Dates are whole days since 1970, and ids have 64 bits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

CodedTable = Literal["condition_era", "condition_occurrence", "drug_era", "cohort"]


class Code(NamedTuple):
    """A concept in one of the model's tables, or a cohort in the table of cohorts."""

    table: CodedTable
    id: int


@dataclass(frozen=True)
class Selection:
    """A person is selected for an outcome by one of its records that meets all of these, within observation."""

    outcomes: tuple[Code, ...]
    genders: tuple[int, ...] = ()
    """Concepts. With none, anybody."""
    period: tuple[tuple[int, int], ...] = ()
    """The first and last day of each range. With none, any day."""
    nesting: int | None = None
    """A cohort, one of whose rows must hold the record."""


class Stretches(NamedTuple):
    """Eras or a cohort's rows, sorted by all three columns."""

    person: Int[np.ndarray, " rows"]
    first: Int[np.ndarray, " rows"]
    last: Int[np.ndarray, " rows"]


class ObservationPeriods(NamedTuple):
    """Sorted by person and first day, with the columns of `person`."""

    id: Int[np.ndarray, " periods"]
    person: Int[np.ndarray, " periods"]
    first: Int[np.ndarray, " periods"]
    last: Int[np.ndarray, " periods"]
    birth: Int[np.ndarray, " periods"]
    """A blank month or day is 1."""
    gender: Int[np.ndarray, " periods"]
    """0 if blank."""


class Tally(NamedTuple):
    people: int
    events: int
    """Their distinct days with a record of the outcome, in observation or not."""


class Funnel(NamedTuple):
    """The people with a record of one outcome whom the database did not select, each under the first reason."""

    no_person_row: Tally
    never_observed: Tally
    other_gender: Tally
    outside_period_or_nesting: Tally


class OutcomeRows(NamedTuple):
    """All distinct days of the people selected for this outcome, in observation or not, sorted by person and day."""

    person: Int[np.ndarray, " events"]
    day: Int[np.ndarray, " events"]
    records: Int[np.ndarray, " events"]
    """How many rows the table has for that person and day."""
    funnel: Funnel


@dataclass(frozen=True)
class CaseRows:
    """Of the people who are selected for any of the outcomes."""

    outcomes: Mapping[Code, OutcomeRows]
    """An outcome with no record has no rows."""
    periods: ObservationPeriods
    nesting: Stretches | None
    database_end: int
    """The last day of anybody's observation."""
    names: Mapping[Code, str]
    """Of the outcomes that the table `concept` has, if there is one."""
    unknown: frozenset[Code] = frozenset()
    """The outcomes that `concept` lacks. Empty if there is no such table to ask, and never a cohort."""
