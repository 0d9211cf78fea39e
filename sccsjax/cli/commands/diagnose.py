"""`sccsjax diagnose`: check the assumptions of a case series."""

import argparse
import json
from dataclasses import replace

from sccsjax.api.study import Study
from sccsjax.api.study_sections import NegativeControls
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.masking.messages import masked_crashes


def run(options: argparse.Namespace) -> None:
    with masked_crashes(options.mask):
        study = Study.read_masked(options.study, checked_mask(options.mask))
        fit = replace(study, variants=(), negative_controls=NegativeControls()).fit(options.data, options.mask)
        result = fit.diagnose(incidence=options.incidence, population=options.population)
    record = {"format_version": FORMAT_VERSION, "method": fit.method, "mask": fit.mask}
    print(json.dumps(record | {"checks": records(result.table())}, indent=2) if options.json else result)
