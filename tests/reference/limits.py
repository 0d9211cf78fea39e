"""Episodes and the limits on observation, day by day, by the rules of docs/input.md."""

from dataclasses import replace

from tests.reference.times import day_number, first_day_of_age


def episodes(records, gap):
    return [day for day in sorted(set(records)) if not any(0 < day - earlier <= gap for earlier in records)]


def stays_of(case, events, keep_admissions):
    if not keep_admissions:
        return case.stays
    return [(first + 1, last) for first, last in case.stays if first not in events]


def runs(days):
    firsts, lasts = [day for day in days if day - 1 not in days], [day for day in days if day + 1 not in days]
    return list(zip(sorted(firsts), sorted(lasts), strict=True))


def limited(case, limits, first_only):
    """The case as a careful user would prepare it by hand. One that is left out has no spells."""
    given = case.days.tolist()
    events = [day for day in episodes(case.events, limits.get("episode_gap", 0)) if day in given]
    stays = stays_of(case, events, limits.get("keep_admissions"))
    ranges = [[day_number(day) for day in pair] for pair in limits.get("period", [(given[0], given[-1])])]
    youngest, oldest = limits.get("ages", (-1000, 1000))
    first_aged, too_old = (case.birth + first_day_of_age(age, "years") for age in (youngest, oldest + 1))

    days = {
        day
        for day in given
        if day >= given[0] + limits.get("run_in", 0)
        and any(first <= day <= last for first, last in ranges)
        and first_aged <= day < too_old
        and not any(first <= day <= last for first, last in stays)
    }
    if first_only and events and events[0] not in days and events[0] < max(days, default=0):
        days = set()
    end = min(given[-1], max(last for _, last in ranges), too_old - 1)
    return replace(
        case,
        spells=runs(days),
        events=[day for day in events[: 1 if first_only else None] if day in days],
        censored=case.censored and end == given[-1],
        end=end,
    )
