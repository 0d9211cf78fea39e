"""`sccsjax each`: fit a study to each of many outcomes or subgroups."""

import argparse
import json

from sccsjax.api.each import fit_each
from sccsjax.api.study import Study
from sccsjax.errors import InputError
from sccsjax.io.writing import refuse_inputs, write_csv, write_text
from sccsjax.output.destinations import check_writable
from sccsjax.output.each_table import each_text
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.masking.messages import masked_crashes


def run(options: argparse.Namespace) -> None:
    if options.output:
        study = Study.read_masked(options.study, options.mask)
        refuse_inputs(options.output, [options.study, *study.files(options.data)])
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
