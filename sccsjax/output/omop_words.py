"""How a study takes its cases from an OMOP database, in words. The database itself is never named."""

from sccsjax.data.omop.rules import GENDERS, CaseRules, code_words
from sccsjax.io.omop.rows import Code
from sccsjax.settings import in_words


def describe_outcome(outcome: Code) -> str:
    table = "" if outcome.table == "cohort" else f" in the table {outcome.table}"
    return f"The outcome is {code_words(outcome)}{table} of an OMOP database."


def describe_cases(rules: CaseRules) -> list[str]:
    names = {concept: name for name, concept in GENDERS.items()}
    genders = " or ".join(names.get(concept, f"concept {concept}") for concept in rules.genders)
    cutters = ["a range of the study period"] * (len(rules.ranges) > 1)
    cutters += ["a row of the nesting cohort"] * (rules.nesting is not None)
    pieces = f", and so is each piece of it within {in_words(cutters)}" if cutters else ""
    sentences = [
        f"Each observation period is a case of its own{pieces}. Only the eras that reach that period count.",
        f"Only people whose gender is {genders} count." if genders else "",
        f"Only the time in cohort {rules.nesting} is observed." if rules.nesting is not None else "",
        f"Only the time when {code_words(rules.in_use)} was in use in the database is observed."
        if rules.in_use
        else "",
    ]
    return list(filter(None, sentences))
