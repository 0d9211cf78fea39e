"""The command that writes a first study file."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from sccsjax.cli.commands import add_command
from sccsjax.data.roles import Exposed, Roles, suggest
from sccsjax.errors import InputError
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table
from sccsjax.io.writing import expanded, replacing

_CHOOSE = "CHOOSE A COLUMN"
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


def add_commands(commands: Any) -> None:
    about = "Write a commented study file for a case series, with suggestions from the data's columns."
    init = add_command(commands, "init", _init, "write a first study file for your data", about)
    init.add_argument("data", metavar="DATA", help="the file of cases: CSV, Parquet, Excel, Stata, SAS, SPSS or R")
    about = "the file to write, which must not exist (default: study.toml)"
    init.add_argument("--output", metavar="STUDY.toml", default="study.toml", help=about)
    about = "for dates that do not show their order, such as %%d/%%m/%%Y"
    init.add_argument("--date-format", metavar="FORMAT", help=about)
    init.add_argument("--encoding", metavar="NAME", help="the code page of text that is not UTF-8, such as cp1251")
    init.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")


def _init(options: argparse.Namespace) -> None:
    output, data = expanded(options.output), expanded(options.data)
    if os.path.lexists(output):
        raise InputError(f"{output} exists, and is never overwritten. Name another file with --output.")
    settings = {name: value for name in ("date_format", "encoding", "sheet") if (value := getattr(options, name))}
    table = Table(data, "case", reading=Reading(**settings))
    if not len(table):
        raise InputError(f"{table.name} has no rows.")
    roles = suggest(table)
    sections = [
        _HEAD,
        _columns(table, roles),
        _data({"file": _relative(data, output)} | settings, roles),
        *map(_exposure, roles.exposures or [Exposed("exposure", [_CHOOSE], None)]),
        _time_effects(roles),
        "[model]\n# firth = true  # finite estimates when a window has no events",
    ]
    text = "\n\n".join(sections) + "\n"
    with replacing(output, overwrite=False) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {output}. Review each line marked SUGGESTED, above all the risk windows.")
    if _CHOOSE in text:
        print(f'Replace each "{_CHOOSE}".')
    if roles.unclear_dates:
        print(f"The dates in {', '.join(map(_quoted, roles.unclear_dates))} need a date_format: see --date-format.")
    print(f"Then run: sccsjax check {shlex.quote(str(output))}")


def _relative(data: Path, output: Path) -> str:
    """Paths in a study file start from its own folder."""
    data = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(data, output.parent.resolve())).as_posix()
    except ValueError:  # on another drive
        return data.as_posix()


def _quoted(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'


def _columns(table: Table, roles: Roles) -> str:
    """No values are shown, since a study file is often shared where the data may not be."""
    kinds = dict.fromkeys(roles.unclear_dates, "dates that need a date_format")
    kinds |= {name: {True: "dates", False: "numbers", None: "blank"}[t.dates] for name, t in roles.times.items()}
    return "\n".join(["# The columns:", *(f"#   {_quoted(name)}: {kinds.get(name, 'text')}" for name in table.columns)])


def _data(settings: dict[str, str], roles: Roles) -> str:
    lines = ["[data]", *(f"{key} = {_quoted(value)}" for key, value in settings.items())]
    named = {key: _quoted(name) for key, name in roles.columns.items()}
    lines += [f"{key} = {named.get(key, _quoted(_CHOOSE))}  # SUGGESTED: {about}" for key, about in _REQUIRED.items()]
    if _has_births(roles):
        lines.append(f"birth = {named['birth']}  # SUGGESTED: the date of birth")
    else:
        lines.append(f"# birth = {named.get('birth', _quoted('...'))}  # the date of birth")
    lines.append(f"# censored = {named.get('censored', _quoted('...'))}  # 1 if observation ended early")
    if "date_format" not in settings:
        lines.append('# date_format = "%d/%m/%Y"  # for dates that do not show their order')
    return "\n".join([*lines, "# first_event_only = true  # if one event makes another more likely"])


def _has_births(roles: Roles) -> bool:
    return (birth := roles.columns.get("birth")) in roles.times and bool(roles.times[birth].dates)


def _exposure(exposure: Exposed) -> str:
    name, start, end = exposure
    doses = len(start) > 1
    lines = ["[[exposure]]  # SUGGESTED: delete this section if it is not an exposure", f"name = {_quoted(name)}"]
    if doses:
        lines.append(f"start = [{', '.join(map(_quoted, start))}]  # SUGGESTED: the day of each dose")
    else:
        lines.append(f"start = {_quoted(start[0])}  # SUGGESTED: the day of the dose, or an era's first day")
    if end:
        lines.append(f"end = {_quoted(end)}  # SUGGESTED: the era's last day")
    lines += [
        "# [first, last] days from the start. Take them from your protocol, before you see any result.",
        "# Add a window such as [-14, -1] if an event delays exposure.",
        f"windows = [[0, {_quoted('end') if end else 28}]]  # SUGGESTED: only a placeholder",
    ]
    lines.append('overlap = "risk_first"  # SUGGESTED: a window before a dose takes no days from an earlier dose')
    lines += ["# washout = [[1, 30]]  # days after the era's last"] if end else []
    lines += ["# by_dose = true  # a separate effect for each dose"] if doses else []
    return "\n".join([*lines, '# by = "..."  # a column, such as sex or brand, with an effect for each level'])


def _time_effects(roles: Roles) -> str:
    start = roles.columns.get("start", "")
    dates = start in roles.unclear_dates or (start in roles.times and roles.times[start].dates)
    groups = "quantiles = 4  # SUGGESTED: groups with about as many events in each. Or give cuts, every or spline."
    lines = ["[calendar]  # an age effect needs birth" if dates and not _has_births(roles) else "[age]", groups]
    if dates or _has_births(roles):
        lines += ["", "# [season]", '# cuts = ["01-01", "04-01", "07-01", "10-01"]']
    return "\n".join(lines)
