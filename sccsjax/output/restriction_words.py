"""A study's restrictions in words, in the order in which they apply."""

from collections.abc import Iterator

from sccsjax.data.restrictions import Exclusion, Moment, Restrictions
from sccsjax.settings import is_number, number_text


def describe_restrictions(restrictions: Restrictions, fractional: bool) -> list[str]:
    def length(value: float) -> str:
        return number_text(value) + ("" if fractional else " day" if value == 1 else " days")

    def sentences() -> Iterator[str]:
        if restrictions.episode_gap:
            yield (
                f"A record at most {length(restrictions.episode_gap)} after the one before it is part of the same "
                "event, and the time between them stays in observation."
            )
        if restrictions.run_in:
            yield f"Each case's observation opens with a run-in of {length(restrictions.run_in)}, which is left out."
        if restrictions.period:
            yield describe_period(restrictions, fractional)
        if restrictions.ages:
            ages = " to ".join(map(str, dict.fromkeys(restrictions.ages)))
            yield f"Cases are observed only while aged {ages} in whole years."
        if restrictions.exclusion:
            yield _exclusion(restrictions.exclusion)
        if restrictions.cut_observation:
            yield "Exposures in the time left out still count."

    return list(sentences())


def describe_period(restrictions: Restrictions, fractional: bool) -> str:
    def time(moment: Moment) -> str:
        return f"{'time' if fractional else 'day'} {number_text(moment)}" if is_number(moment) else str(moment)[:10]

    ranges = [f"from {time(first)} to {time(last)}" for first, last in restrictions.period]
    return f"The study period runs {', and '.join(ranges)}."


def _exclusion(exclusion: Exclusion) -> str:
    periods = f"The periods from column “{exclusion.start}” to column “{exclusion.end}” of a further table are left out"
    if exclusion.cohort is not None:
        periods = f"The periods in cohort {exclusion.cohort} are left out"
    if exclusion.keep_admissions:
        return f"{periods}, except for their first days and for those that begin with an event."
    return f"{periods}, with any events in them."
