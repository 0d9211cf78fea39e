"""What a study on an OMOP database says of its cases, checked as far as it can be without the database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sccsjax.data.clock import Clock, day_of
from sccsjax.data.restrictions import Restrictions
from sccsjax.errors import InputError
from sccsjax.io.omop.rows import Code, CodedTable, Selection
from sccsjax.settings import identifiers, listed, quoted

CodeSetting = int | Mapping[str, int]
"""A concept's id, or `{"cohort": id}`."""
GenderSetting = int | str | Sequence[int | str]
ConditionTable = Literal["condition_era", "condition_occurrence"]

CLOCK = Clock(dates=True, birth_dates=True)
GENDERS = {"male": 8507, "female": 8532}


@dataclass(frozen=True)
class CaseRules:
    """They are the same for an outcome and its negative controls."""

    restrictions: Restrictions
    first_event_only: bool
    nesting: int | None
    genders: tuple[int, ...]
    in_use: Code | None

    @property
    def ranges(self) -> tuple[tuple[int, int], ...]:
        """The first and last days of the study period's ranges. Two that touch stay two, and give two cases."""
        days = ((day_of(first, "period"), day_of(last, "period")) for first, last in self.restrictions.period)
        return tuple(sorted(days))

    def selection(self, outcomes: Sequence[Code]) -> Selection:
        return Selection(tuple(outcomes), self.genders, self.ranges, self.nesting)


def code_of(setting: object, table: CodedTable, name: str) -> Code:
    """A plain number is a concept of this table."""
    if isinstance(setting, Mapping) and list(setting) == ["cohort"]:
        setting, table = setting["cohort"], "cohort"
    if isinstance(setting, Mapping) or len(listed(setting)) != 1:
        raise InputError(
            f"{name} must be one id, or a cohort as in {{ cohort = 3 }}, not {quoted(setting)}. To combine several "
            "concepts, make a cohort of them."
        )
    return Code(table, *identifiers(setting, name))


def genders_of(setting: object) -> tuple[int, ...]:
    def concept(gender: object) -> object:
        if isinstance(gender, str) and gender.lower() not in GENDERS:
            raise InputError(f'gender must be "male", "female" or the id of a concept, not {quoted(gender)}.')
        return GENDERS[gender.lower()] if isinstance(gender, str) else gender

    return identifiers(list(map(concept, listed(setting))), "gender")


def code_words(code: Code) -> str:
    return f"cohort {code.id}" if code.table == "cohort" else f"concept {code.id}"
