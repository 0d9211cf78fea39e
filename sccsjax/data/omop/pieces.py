"""From people to candidate cases. Each piece of an observation period that holds an event is a case of its own."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sccsjax.data.attrition import EVENTLESS, OTHER_DATES, OUTSIDE, SAME_EPISODE, Attrition
from sccsjax.data.omop.rules import CLOCK, CaseRules
from sccsjax.data.periods import Days, axis_position, changes, ranges, rows_of_cases, take
from sccsjax.data.restricting import opens_episode
from sccsjax.io.omop.rows import CaseRows, Funnel, ObservationPeriods, OutcomeRows

PerPiece = Int[np.ndarray, " pieces"]

OUTSIDE_NESTING = "time outside the nesting cohort"
_LEFT_IN_DATABASE = {
    "no_person_row": "people with no row in the table person",
    "never_observed": "people with no event in observation",
    "other_gender": "people of another gender",
    "outside_period_or_nesting": "people with no event in the study period and nesting cohort",
}


class Pieces(NamedTuple):
    period: PerPiece
    """The row of its observation period."""
    person: PerPiece
    """The place among the people with the outcome."""
    first: PerPiece
    last: PerPiece

    def within(self, piece: np.ndarray, first: np.ndarray, last: np.ndarray) -> "Pieces":
        """What each of these pieces shares with its own range of days."""
        whole = take(self, piece)
        cut = whole._replace(first=np.maximum(whole.first, first), last=np.minimum(whole.last, last))
        return take(cut, cut.first <= cut.last)

    def rows_of(self, events: Days, since: PerPiece | None = None) -> tuple[PerPiece, PerPiece]:
        """The first row of each piece's events, and their number. The `case` of an event is its person."""
        positions = axis_position(*events)
        first = np.searchsorted(positions, axis_position(self.person, self.first if since is None else since))
        return first, np.searchsorted(positions, axis_position(self.person, self.last), "right") - first

    def holding(self, events: Days) -> Int[np.ndarray, " events"]:
        """How many pieces hold each event."""
        return np.bincount(ranges(*self.rows_of(events))[1], minlength=len(events.case))


class Candidates(NamedTuple):
    pieces: Pieces
    """Those with an event, by person and first day."""
    periods: ObservationPeriods
    """For each piece, the one that it is part of."""
    events: Days
    """By piece."""
    first_event: PerPiece
    """The earliest since its observation period began, which may be before the piece does."""
    has_unseen_event: Bool[np.ndarray, " pieces"]
    """Whether the person has one from before the observation period."""
    attrition: Attrition


def candidates(rows: CaseRows, outcome: OutcomeRows, rules: CaseRules) -> Candidates:
    people, person = np.unique(outcome.person, return_inverse=True)
    records, gap = Days(person, outcome.day), rules.restrictions.episode_gap
    events = take(records, opens_episode(records, CLOCK.tick(gap, "episode_gap")))
    stages = _stages(rows, people, rules)
    pieces = list(stages.values())[-1]
    pieces = take(pieces, pieces.rows_of(events)[1] > 0)
    pieces = take(pieces, np.lexsort((pieces.last, pieces.first, pieces.person)))
    periods = take(rows.periods, pieces.period)

    # So that no count rises from step to step, a person counts from the start as all the cases that they will give.
    copies = np.maximum(pieces.holding(events), 1)
    cases = np.maximum(np.bincount(pieces.person, minlength=len(people)), 1).sum()
    attrition = _funnel(outcome.funnel, cases, len(records.day) + (copies - 1).sum())
    if repeats := int(outcome.records.sum()) - len(records.day):
        attrition = attrition.note(f"{repeats:,} further records on the day of an event")
    if gap:
        attrition = attrition.after(SAME_EPISODE, cases, copies.sum())
    for step, observed in stages.items():
        attrition = attrition.after(step, cases, copies[observed.holding(events) > 0].sum())
    attrition = attrition.after(EVENTLESS, len(pieces.first), attrition.events)

    piece, row = ranges(*pieces.rows_of(events))
    earliest, _ = pieces.rows_of(events, since=periods.first)
    unseen = ~changes(events.case)[earliest]
    return Candidates(pieces, periods, Days(piece, events.day[row]), events.day[earliest], unseen, attrition)


def _stages(rows: CaseRows, people: np.ndarray, rules: CaseRules) -> dict[str, Pieces]:
    """What is left of observation after each step."""
    person, period = rows_of_cases(rows.periods.person, people)
    pieces = Pieces(period, person, rows.periods.first[period], rows.periods.last[period])
    stages = {OUTSIDE: pieces}
    if rules.ranges:
        piece, part = np.divmod(np.arange(len(period) * len(rules.ranges)), len(rules.ranges))
        pieces = stages[OTHER_DATES] = pieces.within(piece, *np.array(rules.ranges)[part].T)
    if rows.nesting is not None:
        piece, row = rows_of_cases(rows.nesting.person, people[pieces.person])
        stages[OUTSIDE_NESTING] = pieces.within(piece, rows.nesting.first[row], rows.nesting.last[row])
    return stages


def _funnel(funnel: Funnel, cases: int, events: int) -> Attrition:
    """From all who have a record of the outcome to the `cases` and `events` that left the database."""
    cases, events = cases + sum(lost.people for lost in funnel), events + sum(lost.events for lost in funnel)
    attrition = Attrition().after("in the database", cases, events)
    for reason, step in _LEFT_IN_DATABASE.items():
        lost = getattr(funnel, reason)
        attrition = attrition.after(step, attrition.cases - lost.people, attrition.events - lost.events)
    return attrition
