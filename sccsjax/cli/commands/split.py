"""`sccsjax split`: write a case series as split rows."""

import argparse

from sccsjax.api.fit import fit_call
from sccsjax.api.study import Study
from sccsjax.io.writing import refuse_inputs, write_csv


def run(options: argparse.Namespace) -> None:
    study = Study.read(options.study)
    refuse_inputs(options.output, [options.study, *study.files(options.data)])
    write_csv(fit_call(study.call(options.data)).split_rows(), options.output)
