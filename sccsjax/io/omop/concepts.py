"""What the table `concept` says of a few codes. It only labels, so a study does not need it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sccsjax.errors import InputError, warn
from sccsjax.io.omop.rows import Code
from sccsjax.io.omop.tables import Tables


class Concept(NamedTuple):
    name: str
    domain: str
    kind: str


def look_up(tables: Tables, codes: Iterable[Code]) -> dict[int, Concept] | None:
    """Those that it knows. None if there is no table to ask, or only cohorts to ask about."""
    ids = [int(code.id) for code in codes if code.table != "cohort"]
    try:
        if not ids or not tables.has("concept"):
            return None
        rows = tables.read("concept", codes=ids)
        found = tables.connection.fetch(rows.filter(rows.code.isin(ids))).to_pylist()
    except InputError as error:
        if tables.connection.is_lost:
            raise
        warn(f"Concepts are shown without their names, since the table concept cannot be read: {error}")
        return None
    return {row["code"]: Concept(*(row[field] or "" for field in Concept._fields)) for row in found}


def refuse_absent(tables: Tables, codes: Sequence[Code], *, unless_a_drug: bool = False) -> None:
    """For exposures and nesting cohorts that have no row in their whole table.

    With `unless_a_drug`, an ingredient that the vocabulary knows gets a warning: sites share a list of drugs, and
    not each is sold in every country.
    """
    known = look_up(tables, codes)
    untaken = [code for code in codes if unless_a_drug and _is_ingredient(code, known)]
    if faults := [_absence(tables, code, known) for code in codes if code not in untaken]:
        raise InputError(*faults)
    for code in untaken:
        warn(f"One of the study's drugs has no era in this database: {_absence(tables, code, known)}")


def _is_ingredient(code: Code, known: dict[int, Concept] | None) -> bool:
    concept = (known or {}).get(code.id) if code.table != "cohort" else None
    return concept is not None and (concept.domain.lower(), concept.kind.lower()) == ("drug", "ingredient")


def _absence(tables: Tables, code: Code, known: dict[int, Concept] | None) -> str:
    if code.table == "cohort":
        return f"cohort {code.id} has no row in {tables.name_of('cohort')}. Check its id, and that it was generated."
    absent = f"concept {code.id} has no row in {code.table}"
    if known is None:
        return f"{absent}. Check its id."
    if code.id not in known:
        return f"{absent}, and is unknown to the table concept too. Check its id."
    name, domain, kind = known[code.id]
    if domain and domain.lower() != "drug":
        return f"{absent}. It is {name!r}, of the domain {domain}, and not a drug."
    if kind and kind.lower() != "ingredient":
        return f"{absent}. It is {name!r}, of the class {kind}, and eras are of ingredients. Use its ingredient."
    return f"{absent}. It is {name!r}, which nobody in this database took."
