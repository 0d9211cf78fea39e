"""A first study file, as commented TOML."""

from sccsjax.data.age_units import first_day
from sccsjax.data.roles import Exposed, Roles
from sccsjax.io.table import Table

CHOOSE = "CHOOSE A COLUMN"
_ADULT = first_day(18, "years")
_REQUIRED = {
    "case": "the person's identifier",
    "start": "the first day observed",
    "end": "the last day observed",
    "event": "the day of the event",
}
_HEAD = """\
# A first draft, by `sccsjax init`. Each line marked SUGGESTED is a guess or a placeholder, not a finding:
# confirm it or change it. Times are day numbers or dates, and every period includes both of its ends.

# For events that stop later doses use "event_dependent_exposure", and for those that may end observation
# "event_dependent_observation". The manual's page "Which model to use" has the others.
method = "standard"  # SUGGESTED"""


def draft_study(table: Table, roles: Roles, data_settings: dict[str, str]) -> str:
    """`data_settings` are the keys of [data] that are known, and not guessed."""
    sections = [
        _HEAD,
        _columns(table, roles),
        _data(data_settings, roles),
        *map(_exposure, roles.exposures or [Exposed("exposure", [CHOOSE], None)]),
        _time_effects(roles),
        "[model]\n# firth = true  # finite estimates when a window has no events",
    ]
    return "\n\n".join(sections) + "\n"


def toml_string(text: str) -> str:
    def escaped(character: str) -> str:
        is_plain = character.isprintable() and character not in '"\\'
        return character if is_plain else f"\\U{ord(character):08X}"

    return '"' + "".join(map(escaped, text)) + '"'


def _columns(table: Table, roles: Roles) -> str:
    """No values are shown, since a study file is often shared where the data may not be."""
    kinds = dict.fromkeys(roles.unclear_dates, "dates that need a date_format")
    kind_of_times = {True: "dates", False: "numbers", None: "blank"}
    kinds |= {name: kind_of_times[times.dates] for name, times in roles.times.items()}
    return "\n".join(
        ["# The columns:", *(f"#   {toml_string(name)}: {kinds.get(name, 'text')}" for name in table.columns)]
    )


def _data(settings: dict[str, str], roles: Roles) -> str:
    lines = ["[data]", *(f"{key} = {toml_string(value)}" for key, value in settings.items())]
    named = {key: toml_string(name) for key, name in roles.columns.items()}
    lines += [
        f"{key} = {named.get(key, toml_string(CHOOSE))}  # SUGGESTED: {about}" for key, about in _REQUIRED.items()
    ]
    if _has_births(roles):
        lines.append(f"birth = {named['birth']}  # SUGGESTED: the date of birth")
    else:
        lines.append(f"# birth = {named.get('birth', toml_string('...'))}  # the date of birth")
    lines.append(f"# censored = {named.get('censored', toml_string('...'))}  # 1 if observation ended early")
    if "date_format" not in settings:
        lines.append('# date_format = "%d/%m/%Y"  # for dates that do not show their order')
    lines += [
        "# first_event_only = true  # if one event makes another more likely",
        "# episode_gap = 30  # records at most this many days apart are one event",
        "# run_in = 365  # days to drop from the start of each case's observation",
    ]
    lines += ["# period = [2021-01-01, 2022-12-31]  # the study period"] if _has_dates(roles) else []
    lines += ["# ages = [18, 64]  # the youngest and oldest to observe, in years"] if _has_births(roles) else []
    return "\n".join(lines)


def _has_births(roles: Roles) -> bool:
    return (birth := roles.columns.get("birth")) in roles.times and bool(roles.times[birth].dates)


def _exposure(exposure: Exposed) -> str:
    name, start, end = exposure
    doses = len(start) > 1
    lines = ["[[exposure]]  # SUGGESTED: delete this section if it is not an exposure", f"name = {toml_string(name)}"]
    if doses:
        lines.append(f"start = [{', '.join(map(toml_string, start))}]  # SUGGESTED: the day of each dose")
    else:
        lines.append(f"start = {toml_string(start[0])}  # SUGGESTED: the day of the dose, or an era's first day")
    if end:
        lines.append(f"end = {toml_string(end)}  # SUGGESTED: the era's last day")
    lines += [
        "# [first, last] days from the start. Take them from your protocol, before you see any result.",
        "# Add a window such as [-14, -1] if an event delays exposure.",
        f"windows = [[0, {toml_string('end') if end else 28}]]  # SUGGESTED: only a placeholder",
    ]
    lines.append('overlap = "risk_first"  # SUGGESTED: a window before a dose takes no days from an earlier dose')
    lines += ["# washout = [[1, 30]]  # days after the era's last"] if end else []
    lines += ["# by_dose = true  # a separate effect for each dose"] if doses else []
    return "\n".join([*lines, '# by = "..."  # a column, such as sex or brand, with an effect for each level'])


def _has_dates(roles: Roles) -> bool:
    start = roles.columns.get("start", "")
    return (
        start in roles.unclear_dates or (start in roles.times and bool(roles.times[start].dates)) or _has_births(roles)
    )


def _has_adults(roles: Roles) -> bool:
    """Whether most rows start at an adult's age. Numbers beside dates of birth are ages already."""
    if not _has_births(roles) or roles.columns.get("start") not in roles.times:
        return False
    start, birth = (roles.times[roles.columns[role]] for role in ("start", "birth"))
    age = start.values - birth.values if start.dates else start.values
    return bool((age >= _ADULT).sum() > (age < _ADULT).sum())


def _time_effects(roles: Roles) -> str:
    groups = "quantiles = 4  # SUGGESTED: groups with about as many events in each. Or give cuts, every or spline."
    if _has_adults(roles):
        lines = ["[calendar]  # in adults, rates change more with the date than with age", groups]
        lines += ["", "# [age]  # as well, if cases are observed for years", '# unit = "years"', "# every = 5"]
    else:
        lines = [
            "[calendar]  # an age effect needs birth" if _has_dates(roles) and not _has_births(roles) else "[age]",
            groups,
        ]
    if _has_dates(roles):
        lines += ["", "# [season]", '# cuts = ["01-01", "04-01", "07-01", "10-01"]']
    return "\n".join(lines)
