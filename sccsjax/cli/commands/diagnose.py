"""`sccsjax diagnose`: check the assumptions of a case series."""

import argparse
import json

from sccsjax.api.study import fit_study
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.output.masking.messages import masked_crashes


def run(options: argparse.Namespace) -> None:
    with masked_crashes(options.mask):
        fit = fit_study(options.study, options.data, mask=options.mask)
        result = fit.diagnose(incidence=options.incidence, population=options.population)
    record = {"format_version": FORMAT_VERSION, "method": fit.method, "mask": fit.mask}
    print(json.dumps(record | {"checks": records(result.table())}, indent=2) if options.json else result)
