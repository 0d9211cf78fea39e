"""OHDSI's cases, one person and one step at a time, by the rules of docs/omop.md."""

from dataclasses import replace

from tests.reference.limits import episodes, runs, stays_of
from tests.reference.times import day_number, first_day_of_age


def _shared(pieces, ranges):
    cut = [(max(a, first), min(b, last)) for a, b in pieces for first, last in ranges]
    return [(a, b) for a, b in cut if a <= b]


def omop_cases(people, nesting, rules):
    """A person's spells are the observation periods, and `nesting` has each person's rows. The rest is [data]."""
    database_end = max(last for person in people for _, last in person.spells)
    drug = [dose for person in people for dose in person.doses["v"] if dose.brand == "a"]
    in_use = (min(dose.start for dose in drug), max(dose.last for dose in drug)) if "in_use" in rules else None
    cases = []
    for person, rows in zip(people, nesting, strict=True):
        if "gender" in rules and person.sex != rules["gender"][0]:
            continue
        found = []
        for period in person.spells:
            pieces = [period]
            if "period" in rules:
                pieces = _shared(pieces, [tuple(map(day_number, pair)) for pair in rules["period"]])
            if "nesting" in rules:
                pieces = _shared(pieces, rows)
            found += [(piece, _case(person, period, piece, rules, database_end, in_use)) for piece in pieces]
        cases += [case for _, case in sorted(found, key=lambda pair: pair[0]) if case]
    return cases


def _case(person, period, piece, rules, database_end, in_use):
    (opened, closed), (a, b) = period, piece
    birth = min(person.birth, opened)
    all_events = episodes(person.events, rules.get("episode_gap", 0))
    events = seen = [day for day in all_events if opened <= day <= b]
    doses = {name: [d for d in doses if d.last >= opened and d.start <= b] for name, doses in person.doses.items()}
    stays = stays_of(person, [day for day in events if day >= a], rules.get("keep_admissions"))
    if rules.get("first_event_only"):
        events = events[:1]
    a = max(a, opened + rules.get("run_in", 0))
    if "ages" in rules:
        youngest, oldest = rules["ages"]
        a = max(a, birth + first_day_of_age(youngest, "years"))
        b = min(b, birth + first_day_of_age(oldest + 1, "years") - 1)
    censored = b == closed and closed < database_end
    if in_use:
        a, b = max(a, in_use[0]), min(b, in_use[1])
    if a >= b and {"run_in", "ages", "in_use"} & set(rules):
        return None
    days = {day for day in range(a, b + 1) if "exclude" not in rules or not any(x <= day <= y for x, y in stays)}
    events = [day for day in events if day in days]
    if not events or (rules.get("needs_first_event") and events[0] != seen[0]):
        return None
    return replace(person, spells=runs(days), events=events, doses=doses, birth=birth, censored=censored, end=b)
