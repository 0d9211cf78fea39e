"""`sccsjax init`: write a first study file."""

import argparse
import os
import shlex
from pathlib import Path

from sccsjax.data.roles import suggest
from sccsjax.errors import InputError
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table
from sccsjax.io.writing import expanded, replacing
from sccsjax.output.study_draft import CHOOSE, draft_study, toml_string


def run(options: argparse.Namespace) -> None:
    output, data = expanded(options.output), expanded(options.data)
    if os.path.lexists(output):
        raise InputError(f"{output} exists, and is never overwritten. Name another file with --output.")
    settings = {name: value for name in ("date_format", "encoding", "sheet") if (value := getattr(options, name))}
    table = Table(data, "case", reading=Reading(**settings))
    if not len(table):
        raise InputError(f"{table.name} has no rows.")
    roles = suggest(table)
    text = draft_study(table, roles, {"file": _relative(data, output)} | settings)
    with replacing(output, overwrite=False) as draft:
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote {output}. Review each line marked SUGGESTED, above all the risk windows.")
    if CHOOSE in text:
        print(f'Replace each "{CHOOSE}".')
    if roles.unclear_dates:
        print(f"The dates in {', '.join(map(toml_string, roles.unclear_dates))} need a date_format: see --date-format.")
    print(f"Then run: sccsjax check {shlex.quote(str(output))}")


def _relative(data: Path, output: Path) -> str:
    """Paths in a study file start from its own folder."""
    data = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(data, output.parent.resolve())).as_posix()
    except ValueError:  # on another drive
        return data.as_posix()
