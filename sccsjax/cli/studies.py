"""The commands that check a study's assumptions, and that fit it to many outcomes or subgroups."""

import argparse
import json
from typing import Any

from sccsjax.api.each import fit_each
from sccsjax.api.study import Study, fit_study
from sccsjax.cli.commands import add_command
from sccsjax.cli.fitting import add_output_options, add_study_options, add_table_options
from sccsjax.errors import InputError
from sccsjax.io.writing import refuse_inputs, write_csv, write_text
from sccsjax.output.destinations import check_writable
from sccsjax.output.each_table import each_text
from sccsjax.output.masking.messages import masked_crashes
from sccsjax.output.text import FORMAT_VERSION, records


def add_commands(commands: Any) -> None:
    about = "Check the assumptions of a case series. A failed check is no error."
    diagnose = add_command(commands, "diagnose", _diagnose, "check the assumptions of a case series", about)
    about = "Fit a study to each of many outcomes or subgroups, and print one table."
    each = add_command(commands, "each", _each, "fit a study to each of many outcomes or subgroups", about)
    for command in (diagnose, each):
        add_study_options(command)
        add_output_options(command)
    diagnose.add_argument("--incidence", type=float, help="the share of people who have the event during observation")
    diagnose.add_argument("--population", type=float, help="instead, the number of people that the cases come from")
    each.add_argument("--outcomes", nargs="+", metavar="COLUMN", help="columns that are each the event in turn")
    each.add_argument("--by", nargs="+", metavar="COLUMN", help="columns whose levels make the subgroups")
    each.add_argument("--output", metavar="FILE", help="also save the table (.csv), or what --json prints (.json)")
    add_table_options(each)


def _diagnose(options: argparse.Namespace) -> None:
    with masked_crashes(options.mask):
        fit = fit_study(options.study, options.data, mask=options.mask)
        result = fit.diagnose(incidence=options.incidence, population=options.population)
    record = {"format_version": FORMAT_VERSION, "method": fit.method, "mask": fit.mask}
    print(json.dumps(record | {"checks": records(result.table())}, indent=2) if options.json else result)


def _each(options: argparse.Namespace) -> None:
    if options.output:
        refuse_inputs(options.output, [options.study, options.data, *Study.read(options.study).files])
        check_writable(options.output)
    settings = {name: getattr(options, name) for name in ("outcomes", "by", "level", "interval", "mask")}
    with masked_crashes(options.mask):
        table = fit_each(options.study, options.data, **settings)
    record = {"format_version": FORMAT_VERSION, "level": options.level, "mask": options.mask, "terms": records(table)}
    as_json = json.dumps(record, indent=2, default=str)
    # The file comes first, since printing ends the run if its reader, such as `head`, has gone.
    if options.output and options.output.lower().endswith(".json"):
        write_text(as_json + "\n", options.output)
    elif options.output:
        write_csv(table, options.output)
    print(as_json if options.json else each_text(table, options.level, options.mask))
    if (table.effect == "").all():
        raise InputError("no outcome or subgroup could be fitted. The table says why.")
