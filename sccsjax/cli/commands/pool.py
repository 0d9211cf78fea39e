"""`sccsjax pool`: pool the sites' files, or tables of profiles."""

import argparse

from sccsjax.errors import InputError
from sccsjax.evidence.network import check_pooled_destination
from sccsjax.evidence.network_results import check_destination, findings_of
from sccsjax.evidence.pool import pool
from sccsjax.output import findings, page
from sccsjax.settings import probability


def run(options: argparse.Namespace) -> None:
    probability(options.level, "--level")
    if options.output is not None:
        check_pooled_destination(options.output, options.files)
    if options.report is not None:
        check_destination(options.report, page.SUFFIXES, options.files)
    result = pool(
        options.files,
        options.term,
        effects="random" if options.random else "fixed",
        level=options.level,
        where=_where(options.where or []),
        drop_failed=options.drop_failed,
    )
    # Files come first, since printing ends the run if its reader, such as `head`, has gone.
    if options.output is not None:
        result.save(options.output)
    if options.report is not None:
        result.report(options.report)
    print(findings.dumps(findings_of(result), effects=result.effects) if options.json else result)


def _where(written: list[str]) -> dict[str, list[str]]:
    """A column that is named twice may have either value."""
    where: dict[str, list[str]] = {}
    for text in written:
        column, equals, value = text.partition("=")
        if not (column and equals):
            raise InputError(f"--where takes a column and a value, as in analysis_id=1, not {text!r}.")
        where.setdefault(column, []).append(value)
    return where
