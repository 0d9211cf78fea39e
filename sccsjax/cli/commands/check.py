"""`sccsjax check`: check a study file and its data without fitting."""

import argparse
import json

from sccsjax.api.study_check import check_study
from sccsjax.errors import InputError
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.study_check import check_text


def run(options: argparse.Namespace) -> None:
    mask = checked_mask(options.mask)
    try:
        found = check_study(options.study, options.data, mask)
    except InputError as error:
        if options.json:
            print(json.dumps({"format_version": FORMAT_VERSION, "faults": error.faults}, indent=2))
        raise
    print(json.dumps(found, indent=2, default=records) if options.json else check_text(found))
