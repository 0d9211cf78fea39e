"""What a study reads from an OMOP database. Each call opens it, reads, and closes it."""

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from sccsjax.errors import InputError
from sccsjax.io.omop.database import Database
from sccsjax.io.omop.opening import opened
from sccsjax.io.omop.rows import CaseRows, Code, Selection, Stretches
from sccsjax.io.omop.spellings import LARGEST_ID, UNREADABLE
from sccsjax.settings import one_of

_OF_ERAS = ("drug_era", "cohort")
_OF_OUTCOMES = ("condition_era", "condition_occurrence", *_OF_ERAS)


def read_cases(database: Database, selection: Selection) -> CaseRows:
    """The outcomes, observation periods and nesting rows of the people selected.

    Raises:
        InputError: The database cannot be read, a row that is needed is faulty, or the nesting cohort has no row.
    """
    _check_selection(selection)
    with opened(database) as tables:
        from sccsjax.io.omop import reading

        return reading.cases(tables, selection)


def read_eras(
    database: Database, selection: Selection, codes: Iterable[Code], *, people: np.ndarray | None = None
) -> dict[Code, Stretches]:
    """All eras of these drugs or cohorts, uncut, of the people selected for any outcome.

    Args:
        people: `periods.person` of `read_cases` for this selection. It saves selecting them again.

    Raises:
        InputError: The database cannot be read, a row that is needed is faulty, or a code has no row in its table.
    """
    _check_selection(selection)
    _check_codes(wanted := list(codes), _OF_ERAS)
    if not wanted:
        return {}
    with opened(database) as tables:
        from sccsjax.io.omop import reading

        return reading.eras(tables, selection, wanted, None if people is None else np.asarray(people, np.int64))


def days_in_use(database: Database, code: Code) -> tuple[int, int]:
    """The first start and the last end of a drug or cohort in its whole table.

    Raises:
        InputError: The database cannot be read, or the code has no row or a faulty one.
    """
    _check_codes([code], _OF_ERAS)
    with opened(database) as tables:
        from sccsjax.io.omop import reading

        return reading.days_in_use(tables, code)


def _check_selection(selection: Selection) -> None:
    if not selection.outcomes:
        raise InputError("no outcome is named.")
    nesting = [] if selection.nesting is None else [Code("cohort", selection.nesting)]
    _check_codes([*selection.outcomes, *nesting], _OF_OUTCOMES)


def _check_codes(codes: Iterable[Code], tables: Sequence[str]) -> None:
    for table, number in codes:
        one_of(table, tables, "the table")
        if isinstance(number, bool) or not isinstance(number, Integral) or not UNREADABLE < int(number) <= LARGEST_ID:
            raise InputError(f"the id of a concept or cohort must be a whole number of 64 bits, not {number!r}.")
        if number == 0 and table != "cohort":
            raise InputError("concept 0 stands for every record that was not mapped, so it cannot be studied.")
