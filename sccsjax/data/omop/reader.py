"""One reading of a database, which all the outcomes of a study share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sccsjax.data.exclusions import Excluded
from sccsjax.data.linked import Linked
from sccsjax.data.omop.cases import Surroundings
from sccsjax.data.omop.rules import CLOCK, CaseRules
from sccsjax.data.periods import take
from sccsjax.data.restrictions import Exclusion
from sccsjax.errors import InputError
from sccsjax.io.omop.database import Database
from sccsjax.io.omop.queries import days_in_use, read_cases, read_eras
from sccsjax.io.omop.rows import CaseRows, Code, Selection, Stretches
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source
from sccsjax.io.table import Table


@dataclass(frozen=True)
class OmopReader:
    database: Database
    rules: CaseRules
    selection: Selection
    rows: CaseRows
    surroundings: Surroundings
    known_eras: dict[Code, Stretches] = field(default_factory=dict)

    @classmethod
    def read(
        cls, database: Database, rules: CaseRules, outcomes: Sequence[Code], exclude: Source | None, reading: Reading
    ) -> "OmopReader":
        selection, exclusion, excluded = rules.selection(outcomes), rules.restrictions.exclusion, None
        if exclusion and exclude is not None:
            excluded = _stays(Table(exclude, "person_id", reading=reading), exclusion)
        rows = read_cases(database, selection)
        if exclusion and exclusion.cohort is not None:
            stays = [Code("cohort", exclusion.cohort)]
            (excluded,) = read_eras(database, selection, stays, people=rows.periods.person).values()
        in_use = None if rules.in_use is None else days_in_use(database, rules.in_use)
        return cls(database, rules, selection, rows, Surroundings(rows.database_end, in_use, excluded))

    def eras(self, codes: Iterable[Code]) -> dict[Code, Stretches]:
        """Those that are not yet known are read together."""
        wanted = list(dict.fromkeys(codes))
        if new := [code for code in wanted if code not in self.known_eras]:
            self.known_eras.update(read_eras(self.database, self.selection, new, people=self.rows.periods.person))
        return {code: self.known_eras[code] for code in wanted}


def _stays(table: Table, exclusion: Exclusion) -> Stretches:
    """The periods to leave out, of anybody in the database."""
    rows = Linked.of(table)
    try:
        people = np.array([int(person) for person in rows.ids.tolist()], np.int64)
    except (ValueError, OverflowError):
        raise InputError(
            f"column 'person_id' of {table.name} must have the database's ids, which are numbers."
        ) from None
    case, start, stop = Excluded.read(rows, CLOCK, exclusion).periods
    return take(Stretches(people[case], start, stop - 1), np.argsort(people[case], kind="stable"))
