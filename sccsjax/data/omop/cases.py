"""From candidate cases to a cohort: first events, the run-in, ages, a drug's years in use, and excluded periods."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sccsjax.data.age_units import first_day
from sccsjax.data.attrition import FIRST_EVENT_CUT, KEPT, LATER_EVENTS, OTHER_AGES, RUN_IN
from sccsjax.data.cohort import Cases, Cohort
from sccsjax.data.exclusions import Excluded
from sccsjax.data.omop.pieces import Candidates, PerPiece
from sccsjax.data.omop.rules import CLOCK, CaseRules
from sccsjax.data.periods import FOREVER, Periods, axis_position, changes, rows_of_cases, take
from sccsjax.data.restricting import restricted
from sccsjax.data.restrictions import Restrictions
from sccsjax.errors import warn
from sccsjax.io.omop.rows import Stretches

NOT_IN_USE = "time before or after the drug was in use"
ONE_DAY = "cases with a single day left"


class Surroundings(NamedTuple):
    """What the rules need beyond the people's own periods and events."""

    database_end: int
    in_use: tuple[int, int] | None
    excluded: Stretches | None


def cohort_from(found: Candidates, rules: CaseRules, around: Surroundings) -> Cohort:
    """The `subject` of each case is its place among the candidates."""
    pieces, periods, restrictions = found.pieces, found.periods, rules.restrictions
    piece = np.arange(len(pieces.first))
    birth = np.minimum(periods.birth, periods.first)
    youngest, too_old = _ages_in_days(restrictions)
    # An end is as planned if it is the database's, or if the study made it.
    is_censored = (np.minimum(pieces.last, birth + too_old - 1) == periods.last) & (periods.last < around.database_end)
    cases = Cases(piece, np.ones(len(piece)), birth, is_censored.astype(float), piece)
    cases = cases._replace(eras_seen=np.c_[periods.first, pieces.last])
    cohort = Cohort(cases, Periods(piece, pieces.first, pieces.last + 1), found.events, CLOCK, found.attrition)

    if rules.first_event_only:
        cohort = cohort.with_cases(found.first_event >= pieces.first, FIRST_EVENT_CUT)
        cohort = cohort.with_events(changes(cohort.events.case), LATER_EVENTS)
    if restrictions.run_in:
        cohort = _within(cohort, periods.first + CLOCK.tick(restrictions.run_in, "run_in"), pieces.last, RUN_IN)
    if restrictions.ages:
        cohort = _within(cohort, birth + youngest, birth + too_old - 1, OTHER_AGES)
    if around.in_use:
        first, last = (np.full(len(piece), day) for day in around.in_use)
        cohort = _within(cohort, first, last, NOT_IN_USE)
    if restrictions.run_in or restrictions.ages or around.in_use:
        cohort = cohort.with_cases(cohort.spells.stop - cohort.spells.start > 1, ONE_DAY)
    cohort = replace(cohort, cases=cohort.cases._replace(end=cohort.spells.last_days()))
    if around.excluded is not None:
        cohort = _without_excluded(cohort, found, around.excluded, restrictions)

    is_cut = cohort.events.day[changes(cohort.events.case)] > found.first_event[cohort.cases.subject]
    return _with_doubts(replace(cohort, cases=cohort.cases._replace(first_event_cut=is_cut)), found, rules)


def _ages_in_days(restrictions: Restrictions) -> tuple[int, int]:
    """The first that is studied, and the first that no longer is."""
    if restrictions.ages is None:
        return 0, FOREVER
    youngest, oldest = restrictions.ages
    return int(first_day(youngest, "years")), int(first_day(oldest + 1, "years"))


def _within(cohort: Cohort, first: PerPiece, last: PerPiece, step: str) -> Cohort:
    """Each case has one spell, which is cut to these days."""
    (case, start, stop), events, piece = cohort.spells, cohort.events, cohort.cases.subject
    start, stop = np.maximum(start, first[piece]), np.minimum(stop, last[piece] + 1)
    inside = (start[events.case] <= events.day) & (events.day < stop[events.case])
    cohort = replace(cohort, spells=Periods(case, start, stop), events=take(events, inside))
    has_event = cohort.event_counts() > 0
    return cohort.noted(step) if has_event.all() else cohort.with_cases(has_event, step)


def _without_excluded(cohort: Cohort, found: Candidates, stays: Stretches, restrictions: Restrictions) -> Cohort:
    """OHDSI has no such step. A case stays one case across the gaps, as in any other series."""
    piece, row = rows_of_cases(stays.person, found.periods.person)
    excluded = Excluded(Periods(piece, stays.first[row], stays.last[row] + 1), len(found.first_event))
    assert restrictions.exclusion is not None
    if restrictions.exclusion.keep_admissions:
        excluded = excluded.after_admission(found.events)
    return restricted(cohort, Restrictions(exclusion=restrictions.exclusion), excluded, cases_only=True)


def _with_doubts(cohort: Cohort, found: Candidates, rules: CaseRules) -> Cohort:
    """The attrition counts what OHDSI's rules keep, and a reader may not expect."""
    piece, attrition = cohort.cases.subject, cohort.attrition
    person = found.pieces.person[piece]
    shared = len(cohort.events.day) - len(np.unique(axis_position(person[cohort.events.case], cohort.events.day)))
    late = (found.periods.birth > found.periods.first)[piece].sum()
    doubts = {
        "cases that are further periods or pieces of the same people": (~changes(person)).sum(),
        "first events that follow one before the observation period": found.has_unseen_event[piece].sum()
        * rules.first_event_only,
        "events that another case has too": shared,
        "cases born after the observation period began": late,
    }
    for doubt, count in doubts.items():
        attrition = attrition.note(f"{KEPT}{doubt} ({count:,})") if count else attrition
    if shared:
        warn(
            f"{shared:,} events count again in another case, as they do in OHDSI's package, since observation periods "
            "or rows of the nesting cohort overlap. The intervals are then too narrow. Merge those rows."
        )
    if late:
        warn(f"{late:,} cases were born after their observation period began. Their age is counted from its start.")
    return replace(cohort, attrition=attrition)
