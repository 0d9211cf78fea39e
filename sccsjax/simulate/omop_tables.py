"""A simulated population as the tables of the OMOP common data model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sccsjax.io.omop.columns import COLUMNS
from sccsjax.io.omop.rows import Stretches
from sccsjax.simulate.omop_people import Population

# The model keeps ids above two billion for a site's own concepts, so these are no real drug or disease.
DRUG, OUTCOME = 2_000_000_001, 2_000_001_001
"""The negative controls follow the outcome."""
OTHER_DRUGS, OTHER_CONDITIONS, OTHERS = 2_000_000_101, 2_000_000_501, 200
"""The first of each, and how many there are of each."""
ON_DRUG, WITH_OUTCOME, WITH_INDICATION = 1, 2, 3
_MALE, _FEMALE = 8507, 8532
_PEOPLE_IN_A_PART = 50_000


class Records(NamedTuple):
    code: np.ndarray
    person: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, code: int, stretches: Stretches) -> "Records":
        return cls(np.full(len(stretches.person), code), *stretches)

    @classmethod
    def joined(cls, *parts: "Records") -> "Records":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, which: np.ndarray) -> "Records":
        return Records(*(column[which] for column in self))


def person_table(random: np.random.Generator, size: int) -> pa.Table:
    columns = {
        "person": np.arange(size) + 1,
        "gender": random.choice([_MALE, _FEMALE], size),
        "year": random.integers(1935, 1995, size),
        "month": random.integers(1, 13, size),
        "day": pa.array(random.integers(1, 29, size), mask=random.random(size) < 0.2),
    }
    return pa.table(columns).rename_columns([*COLUMNS["person"].values()])


def period_table(periods: Stretches) -> pa.Table:
    columns = [np.arange(len(periods.person)) + 1, periods.person + 1, _dates(periods.first), _dates(periods.last)]
    return pa.table(columns, names=[*COLUMNS["observation_period"].values()])


def cohort_table(random: np.random.Generator, population: Population, conditions: Records) -> pa.Table:
    """The indication starts in the first half of a period, whatever else happens in it, and lasts to its end."""
    periods, outcomes = population.periods, conditions.rows(conditions.code == OUTCOME)
    diagnosed = random.integers(periods.first, (periods.first + periods.last) // 2)
    indication = Records.of(WITH_INDICATION, periods._replace(first=diagnosed))
    rows = Records.joined(
        Records.of(ON_DRUG, population.on_drug.stretches),
        Records.of(WITH_OUTCOME, Stretches(*outcomes[1:])),
        indication.rows(random.random(len(diagnosed)) < 0.6),
    )
    columns = [rows.code, rows.person + 1, _dates(rows.first), _dates(rows.last)]
    return pa.table(columns, names=[*COLUMNS["cohort"].values()])


def concept_table(negative_controls: int) -> pa.Table:
    drug, condition = ("Drug", "Ingredient"), ("Condition", "Disorder")
    rows = [
        (DRUG, "Simulated drug", *drug),
        *((OTHER_DRUGS + place, f"Other drug {place + 1}", *drug) for place in range(OTHERS)),
        *((OTHER_CONDITIONS + place, f"Other condition {place + 1}", *condition) for place in range(OTHERS)),
        (OUTCOME, "Simulated outcome", *condition),
        *((OUTCOME + place, f"Negative control {place}", *condition) for place in range(1, negative_controls + 1)),
    ]
    return pa.table([*map(list, zip(*rows, strict=True))], names=[*COLUMNS["concept"].values()])


def era_tables(
    random: np.random.Generator, population: Population, domain: str, studied: Records, others: int
) -> Iterator[pa.Table]:
    """In parts and in order of person, mixed with this many eras of other concepts."""
    edges = np.r_[0 : population.size : _PEOPLE_IN_A_PART, population.size]
    periods = np.asarray(np.searchsorted(population.periods.person, edges))
    written = 0
    for part, count in enumerate(np.diff(others * edges // population.size)):
        period = random.integers(periods[part], periods[part + 1], count)
        person, opens, closes = (column[period] for column in population.periods)
        first = random.integers(opens, closes + 1)
        code = (OTHER_DRUGS if domain == "drug" else OTHER_CONDITIONS) + random.integers(OTHERS, size=count)
        other = Records(code, person, first, np.minimum(first + random.integers(60, size=count), closes))
        rows = Records.joined(studied.rows(studied.person // _PEOPLE_IN_A_PART == part), other)
        rows = rows.rows(np.lexsort([rows.first, rows.person]))
        yield pa.table(
            {
                f"{domain}_era_id": written + 1 + np.arange(len(rows.code)),
                "person_id": rows.person + 1,
                f"{domain}_concept_id": rows.code,
                f"{domain}_era_start_date": _dates(rows.first),
                f"{domain}_era_end_date": _dates(rows.last),
            }
        )
        written += len(rows.code)


def _dates(days: np.ndarray) -> pa.Array:
    return pa.array(days.astype(np.int32), pa.date32())
