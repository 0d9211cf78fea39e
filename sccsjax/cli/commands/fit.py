"""`sccsjax fit`: fit a study file."""

import argparse

from sccsjax.api.study import Study
from sccsjax.cli.results import check_options, save_and_print
from sccsjax.output.masking.messages import masked_crashes


def run(options: argparse.Namespace) -> None:
    study = Study.read_masked(options.study, options.mask)
    check_options(options, [options.study, *study.files(options.data)])
    with masked_crashes(options.mask):
        save_and_print(study.fit(options.data, options.mask), options)
